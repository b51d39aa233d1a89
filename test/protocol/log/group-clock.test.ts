// One replica's clock is wrong. The hub's and the desk's are right.
import { defineApp, table } from "noop-sync";
import { exchange, MemoryStore } from "noop-sync/testing";
import { bucket, lastWriterWinsRegister } from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { heard, openAs } from "../../testing/network.js";
import { DAY_MS } from "../membership/team.js";

const TEN_YEARS_MS = 3650 * DAY_MS;

const app = defineApp({
  name: "office",
  state: {
    stamps: table(z.number()),
    logins: bucket(z.string(), { ttlMs: 3_600_000 }),
    title: lastWriterWinsRegister(z.string(), ""),
  },
  operations: (op) => ({
    stamp: op({ args: z.object({}), effect: (s, _a, call) => s.stamps.set(call.uid, call.time) }),
  }),
});

/** The tablet has made one call, which all three have. */
async function office(errorMs: number) {
  const time = { nowMs: Date.UTC(2026, 0, 1), errorMs };
  const [store, clock] = [new MemoryStore(), () => time.nowMs];
  const hub = await openAs(app, { id: "hub", store, clock });
  const desk = await openAs(app, { id: "desk", join: true, clock });
  const tablet = await openAs(app, { id: "tablet", join: true, clock: () => time.nowMs + time.errorMs });
  const errors = { hub: heard(hub, "error"), desk: heard(desk, "error"), tablet: heard(tablet, "error") };
  for (const peer of [desk, tablet, desk]) await exchange(hub, peer);
  tablet.call.stamp({});
  for (const peer of [tablet, desk, tablet]) await exchange(hub, peer);
  /** How far off the time is that an operation sees, in whole seconds. */
  const offAt = (replica: typeof hub) => {
    const { uid } = replica.call.stamp({});
    return Math.round((replica.state.stamps.get(uid)! / 1000 - time.nowMs) / 1000);
  };
  return { hub, desk, tablet, time, errors, offAt, store, clock };
}

const skew = (words: string) => ({ code: "clock-skew", message: expect.stringContaining(words) });

describe("a clock that is ten years ahead", () => {
  /** A month after the tablet's eviction. */
  async function afterwards() {
    const all = await office(TEN_YEARS_MS);
    all.hub.evict("tablet");
    await exchange(all.hub, all.desk);
    all.time.nowMs += 29 * DAY_MS;
    return all;
  }

  test("is reported once on each replica, by name, and stops no sync", async () => {
    const { hub, desk, tablet, errors } = await office(TEN_YEARS_MS);
    await exchange(hub, desk, tablet);
    expect(errors.hub).toMatchObject([skew("tablet is 3650 days ahead of that of hub")]);
    expect(errors.desk).toMatchObject([skew("tablet is 3650 days ahead of that of desk")]);
    expect(errors.tablet).toMatchObject([skew("hub is 3650 days behind"), skew("desk is 3650 days behind")]);
    for (const replica of [hub, desk, tablet])
      expect([replica.stableState.stamps.size, replica.status().refusals]).toEqual([1, []]);
  });

  test("sets the pace while its replica is a member", async () => {
    const { hub, offAt } = await office(TEN_YEARS_MS);
    expect(offAt(hub)).toBe(TEN_YEARS_MS / 1000);
  });

  test("no longer sets the time of calls once it is evicted", async () => {
    const { hub, desk, time, offAt } = await afterwards();
    expect([offAt(hub), offAt(desk)]).toEqual([0, 0]);
    await exchange(hub, desk);
    time.nowMs += DAY_MS;
    expect([offAt(hub), offAt(desk)]).toEqual([0, 0]);
  });

  test("nor after a restart, nor for a newcomer", async () => {
    const { hub: old, time, offAt, store, clock } = await afterwards();
    await old.close();
    const [hub, newcomer] = [
      await openAs(app, { id: "hub", store, clock }),
      await openAs(app, { id: "new", join: true, clock }),
    ];
    expect(offAt(hub)).toBe(0);
    await exchange(hub, newcomer);
    time.nowMs += DAY_MS;
    expect(offAt(newcomer)).toBe(0);
  });

  test("no longer keeps entries from expiring", async () => {
    const { hub, time } = await afterwards();
    hub.call.logins.put({ key: "session", value: "kit" });
    const isAlive = (ms: number) => hub.state.logins.get("session", time.nowMs + ms) !== undefined;
    expect([isAlive(3_500_000), isAlive(3_700_000)]).toEqual([true, false]);
  });

  test.each(["before", "after"])("lets Tuesday's write beat Monday's, %s the time is set back", async (when) => {
    const { hub, desk, time } = await afterwards();
    if (when === "after") hub.call.stamp({});
    await exchange(hub, desk);
    for (const value of ["monday, draft", "monday"]) hub.call.title.set({ value });
    time.nowMs += DAY_MS;
    desk.call.title.set({ value: "tuesday" });
    await exchange(hub, desk);
    expect([hub, desk].map(({ stableState }) => stableState.title.get())).toEqual(["tuesday", "tuesday"]);
  });

  test("does not keep the record of its own departure for ten years", async () => {
    const { hub, desk, time, store } = await afterwards();
    const isRecorded = async () => {
      hub.call.stamp({});
      await exchange(hub, desk);
      return store.records().some(({ space, key }) => space === "departed" && key.startsWith("tablet"));
    };
    expect(await isRecorded()).toBe(true);
    time.nowMs += 31 * DAY_MS;
    expect(await isRecorded()).toBe(false);
  });

  test("no longer sets it once it is put right", async () => {
    const { hub, desk, tablet, time, offAt } = await office(TEN_YEARS_MS);
    time.errorMs = 0;
    time.nowMs += DAY_MS;
    expect(offAt(tablet)).toBe(0);
    await exchange(hub, desk, tablet);
    expect([offAt(hub), offAt(desk)]).toEqual([0, 0]);
  });

  test("nor once it connects with its clock put right, though it makes no call", async () => {
    const { hub, tablet, time, offAt } = await office(TEN_YEARS_MS);
    time.errorMs = 0;
    time.nowMs += DAY_MS;
    await exchange(hub, tablet);
    expect(offAt(hub)).toBe(0);
  });

  test("does not move it again by a late call, once it is put right", async () => {
    const { hub, desk, tablet, time, offAt } = await afterwards();
    tablet.call.title.set({ value: "from the future" });
    time.errorMs = 0;
    hub.call.stamp({});
    await exchange(hub, desk, tablet);
    time.nowMs += DAY_MS;
    expect([offAt(hub), offAt(tablet), hub.status().tentative]).toEqual([0, 0, 1]);
  });
});

describe("a clock that is ten years behind", () => {
  test("is reported on both sides, and stops no sync", async () => {
    const { hub, errors } = await office(-TEN_YEARS_MS);
    expect(errors.hub).toMatchObject([skew("tablet is 3650 days behind that of hub")]);
    expect(errors.tablet).toMatchObject([skew("hub is 3650 days ahead of that of tablet")]);
    expect([hub.stableState.stamps.size, errors.desk]).toEqual([1, []]);
  });

  test("does not set the group's time back", async () => {
    const { hub, tablet, offAt } = await office(-TEN_YEARS_MS);
    expect(offAt(tablet)).toBe(0);
    await exchange(hub, tablet);
    expect(offAt(hub)).toBe(0);
  });

  test("nor once the member who was the first to write after a pause has gone", async () => {
    const { hub, desk, tablet, time, offAt } = await office(-TEN_YEARS_MS);
    time.nowMs += DAY_MS;
    desk.call.stamp({});
    await exchange(hub, desk, tablet);
    hub.evict("desk");
    await exchange(hub, tablet);
    expect(offAt(tablet)).toBe(0);
  });
});

test.each([
  ["ahead", TEN_YEARS_MS],
  ["behind", -TEN_YEARS_MS],
])("a clock that is ten years %s does not cut short the absence of another member", async (_side, errorMs) => {
  const { hub, desk, tablet, time } = await office(0);
  time.nowMs += DAY_MS;
  desk.call.stamp({});
  await exchange(hub, desk, tablet);
  const late = desk.call.title.set({ value: "offline" });
  hub.evict("desk");
  time.errorMs = errorMs;
  await exchange(hub, tablet);
  tablet.call.stamp({});
  await exchange(hub, tablet);
  hub.evict("tablet");
  for (let hour = 0; hour < 3; hour++) {
    time.nowMs += 3_600_000;
    await hub.call.stamp({}).final;
  }
  await exchange(hub, desk);
  expect(await late.final).toEqual({ verdict: "applied" });
});

test("a clock that is a few minutes off is not reported", async () => {
  const { errors } = await office(9 * 60_000);
  expect(Object.values(errors).flat()).toEqual([]);
});
