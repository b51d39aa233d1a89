import { dial } from "noop-sync/websocket";
import { expect, test } from "vitest";
import { ask } from "../middleware/client.js";
import { copyOf } from "../storage/sample.js";
import { heard, open, stableArtists } from "../testing/network.js";
import { QUICK, until } from "../transport/peers.js";
import { run, scratchFolder, serve } from "./process.js";

const hubIn = (data: string, ...flags: string[]) => serve(["--app", "albums", "--id", "hub", "--data", data, ...flags]);

test("--accept-data-loss makes a restored server's history stand, and need not be given again", async () => {
  const [data, follower] = [scratchFolder(), await open("F", { follow: true })];
  const [errors, rejoins] = [heard(follower, "error"), heard(follower, "rejoin")];
  const write = (url: string, artist: string) => ask(`${url}/calls/addArtist`, { body: { artist, country: "UK" } });
  /** Runs the server, with the follower dialling it, for as long as `work` takes. */
  async function running(directory: string, work: (url: string) => Promise<unknown>): Promise<void> {
    const hub = await hubIn(directory);
    const dialer = dial(follower, hub.url, QUICK);
    await work(hub.url);
    await dialer.close();
    await hub.stop();
  }
  const has = (artist: string) => until(() => stableArtists(follower).includes(artist));

  await running(data, (url) => write(url, "Old").then(() => has("Old")));
  const backup = copyOf(data);
  await running(data, (url) => write(url, "Sam").then(() => has("Sam")));
  await running(backup, () => until(() => errors.some(({ message }) => message.includes("acceptDataLoss() on hub"))));
  expect(stableArtists(follower)).toEqual(["Old", "Sam"]);

  const accepted = await (await hubIn(backup, "--accept-data-loss")).stop();
  expect(accepted).toMatchObject({ code: 0, stderr: expect.stringContaining("take --accept-data-loss off") });
  await running(backup, (url) => write(url, "New").then(() => has("New")));
  expect(stableArtists(follower)).toEqual(["New", "Old"]);
  expect(rejoins.at(-1)).toMatchObject({ lost: { missing: { hub: 1 } } });
});

test("--accept-data-loss is refused for a follower", async () => {
  const exit = await run(["serve", "--app", "albums", "--id", "F", "--port", "0", "--follow", "--accept-data-loss"]);
  expect(exit.stderr).toContain("cannot accept a data loss");
  expect(exit.code).not.toBe(0);
});
