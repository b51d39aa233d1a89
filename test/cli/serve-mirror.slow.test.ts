import { join } from "node:path";
import Database from "libsql";
import { expect, test } from "vitest";
import { ask, failure } from "../middleware/client.js";
import { until } from "../transport/peers.js";
import { run, scratchFolder, serve } from "./process.js";

test("the tournament is served, and another process reads its mirror, across a SIGKILL", async () => {
  const folder = scratchFolder();
  const flags = ["--app", "tournament", "--id", "A", "--data", join(folder, "data")];
  const mirror = ["--mirror", join(folder, "reports.db")];
  const first = await serve([...flags, ...mirror]);
  const post = (operation: string, body: object) => ask(`${first.url}/calls/${operation}`, { body });
  await post("db.players.insert", { player: "ann", email: "ann@example.com" });
  await post("db.tournaments.insert", { tournament: "cup" });
  expect(await post("db.enrolments.insert", {})).toMatchObject(failure(404, "unknown-operation"));
  const sql = new Database(mirror[1]);
  await until(() => sql.prepare("SELECT * FROM db_tournaments").all().length > 0);
  await post("enrol", { player: "ann", tournament: "cup" });
  await first.stop("SIGKILL");
  await (await serve([...flags, ...mirror])).stop();
  const query =
    "SELECT email, budget FROM db_enrolments JOIN db_players USING (player) JOIN db_accounts USING (player)";
  expect(sql.prepare(query).all()).toEqual([{ email: "ann@example.com", budget: 1 }]);

  const onItsOwnStore = await run(["serve", "--port", "0", ...flags, "--mirror", join(folder, "data/store.db")]);
  expect(onItsOwnStore).toMatchObject({ code: 2, stderr: expect.stringContaining("is not a mirror") });
});
