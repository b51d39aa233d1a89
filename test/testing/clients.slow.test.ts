import type { App } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { courseware } from "noop-sync/apps/courseware";
import { simulate } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { Receipts } from "../../src/protocol/log/receipts.js";
import { Grace } from "../../src/protocol/membership/grace.js";
import { Carrier } from "../../src/serving/carrier.js";
import { Checkpoints, cursorOf } from "../../src/serving/checkpoints.js";
import { Comparison } from "../../src/serving/comparison.js";
import { Outbox } from "../../src/serving/outbox.js";
import { clinic } from "../policy/clinic.js";
import { teams } from "./teams.js";

const SEEDS = Number(process.env.SIMULATOR_SEEDS ?? 240);
const apps = [teams, courseware("privilege", { access: true }), teams, albums("remove-wins")] as App[];
const runs = Math.ceil(SEEDS / apps.length);
const options = { clients: 3, lifecycle: true };

test.each(apps.map((app, at) => ({ app, name: app.name, seed: 1 + at * runs })))(
  `$name holds with clients for ${runs} seeds from $seed`,
  async ({ app, seed }) => {
    const report = await simulate(app, { ...options, seed, runs });
    console.log(`${app.name}: ${JSON.stringify(report)}`);
    expect(Math.min(report.applied, report.blocked, report.invalidated, report.late)).toBeGreaterThan(0);
  },
  24 * 3_600_000,
);

test("relations, text and escrow hold with clients, for 10 seeds from 1", async () => {
  const report = await simulate(clinic, {
    ...options,
    runs: 10,
    nextCall: (random, _state, id) =>
      random.pick([
        { operation: "db.patients.insert", args: { id: random.pick(["a", "b"]), name: id } },
        {
          operation: "db.visits.insert",
          args: { id: random.int(1, 5), patient: random.pick(["a", "b"]), doctor: "", slot: random.int(1, 3) },
        },
        { operation: "notes.splice", args: { key: random.pick(["a", "b"]), index: 0, insert: id } },
        { operation: random.pick(["hire", "fire"]), args: { user: random.pick(["a", "b"]) } },
        { operation: random.pick(["stock.increment", "stock.decrement"]), args: { by: 1 } },
      ]),
  });
  expect(Math.min(report.applied, report.late)).toBeGreaterThan(0);
});

describe("with a safeguard taken out, the fault is found", () => {
  const run = () => simulate(teams, { ...options, restores: false, runs: 200 });

  test("a member forgets which calls it has carried", async () => {
    vi.spyOn(Receipts.prototype, "noteFinal").mockReturnValue();
    await expect(run()).rejects.toThrow(/unsettled|running each final call once|was final as/);
  });

  test("a member sends a row that it should delete", async () => {
    const { owe } = Outbox.prototype;
    vi.spyOn(Outbox.prototype, "owe").mockImplementation(function (this: Outbox, version) {
      owe.call(this, { ...version, row: version.row ?? "stale" }, true);
    });
    await expect(run()).rejects.toThrow(/sent c\d the row/);
  });

  test("a member names a row that the client never held", async () => {
    const { owe } = Outbox.prototype;
    vi.spyOn(Outbox.prototype, "owe").mockImplementation(function (this: Outbox, version) {
      owe.call(this, { ...version, key: version.row === undefined ? "other" : version.key }, true);
    });
    await expect(run()).rejects.toThrow(/sent c\d the key/);
  });

  test("a returning client is not told what it has missed", async () => {
    const { answer } = Comparison.prototype;
    vi.spyOn(Comparison.prototype, "answer").mockImplementation(function (this: Comparison, bucket, hashes) {
      return answer.call(this, bucket, hashes).slice(1);
    });
    await expect(run()).rejects.toThrow(/no state that|ends with the rows/);
  });

  test("a carrier takes everything for acknowledged", async () => {
    vi.spyOn(Grace.prototype, "acked", "get").mockReturnValue(undefined);
    await expect(run()).rejects.toThrow(/which came within the grace/);
  });

  test("a carrier credits a client with calls that came after its own", async () => {
    const { take } = Checkpoints.prototype;
    let latest: ReturnType<typeof cursorOf> | undefined;
    vi.spyOn(Checkpoints.prototype, "take").mockImplementation(function (this: Checkpoints, log) {
      latest = cursorOf(log);
      return take.call(this, log);
    });
    vi.spyOn(Checkpoints.prototype, "seenBefore").mockImplementation(() => ({ before: 0, lasts: latest?.[2] ?? [] }));
    await expect(run()).rejects.toThrow(/claims to have seen/);
  });

  test("a denial is taken for final although another member may have the call", async () => {
    const { carry } = Carrier.prototype;
    vi.spyOn(Carrier.prototype, "carry").mockImplementation(function (this: Carrier, delivery) {
      return carry.call(this, { ...delivery, sent: { ...delivery.sent, sentAfter: null } });
    });
    await expect(run()).rejects.toThrow(/was final as/);
  });
});
