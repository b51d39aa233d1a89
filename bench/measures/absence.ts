// Devices that come and go: how long finality waits for them, and what they leave behind.
import { fork } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { listen } from "noop-sync/middleware";
import { sqliteStore } from "noop-sync/sqlite";
import { exchange, MemoryStore } from "noop-sync/testing";
import type { Crowd } from "./absence-devices.js";
import { ensure, type Figures, inFolder, percentile } from "./tools.js";

/** With less, one process cannot take the snapshots of 200 devices, and most visits end before they sync. */
const EVICT_AFTER_MS = 20_000;
const RUN_MS = 10 * EVICT_AFTER_MS;
const SAMPLE_MS = 25;
const DAY_MS = 86_400_000;
const VISITORS_A_DAY = 10;

/** A hub with SQLite, and its devices in one other process. A wait runs from a call's arrival at the hub until it is final there. */
function churn(devices: number, trusted: boolean): Promise<Figures> {
  return inFolder(async (folder) => {
    const hub = await openReplica(albums(), { id: "hub", store: sqliteStore(folder), evictAfterMs: EVICT_AFTER_MS });
    const { url } = await listen(hub, {
      authenticate: (_request, id) => (trusted ? { trusted } : { replica: id, mayActAs: () => true }),
    });
    // Each call writes a country that no other does.
    const [arrivals, waits] = [new Map<string, number>(), new Map<string, number>()];
    hub.on("change", ({ state, previous }) => {
      for (const { after } of state.artists.changesSince(previous.artists))
        if (after !== undefined && !arrivals.has(after.country)) arrivals.set(after.country, performance.now());
    });
    let late = 0;
    hub.on("final", (call) => {
      ensure(call.verdict === "applied" && "country" in call.args, "every call is applied");
      ensure(!waits.has(call.args.country), "no call is final twice");
      waits.set(call.args.country, performance.now() - (arrivals.get(call.args.country) ?? performance.now()));
      if (call.late !== undefined) late++;
    });

    const child = fork(new URL("absence-devices.js", import.meta.url));
    const tentative: [number[], number[]] = [[], []];
    const visits: boolean[] = [];
    child.on("message", (hasSynced: boolean) => visits.push(hasSynced));
    try {
      child.send({ url, devices, evictAfterMs: EVICT_AFTER_MS } satisfies Crowd);
      for (const half of tentative) {
        for (const end = performance.now() + RUN_MS / 2; performance.now() < end; await sleep(SAMPLE_MS))
          half.push(hub.status().tentative);
      }
      ensure(child.exitCode === null, "the devices ran to the end");
    } finally {
      child.kill();
    }
    // The last calls count too, with every device gone at once.
    const deadline = performance.now() + 10 * EVICT_AFTER_MS;
    while (hub.status().tentative > 0 && performance.now() < deadline) await sleep(SAMPLE_MS);
    ensure(hub.status().tentative === 0 && waits.size > devices, "every call became final");
    await hub.close();
    const ratios = [...waits.values()].map((ms) => ms / EVICT_AFTER_MS);
    return {
      visits: visits.length,
      synced: visits.filter(Boolean).length,
      calls: waits.size,
      late,
      longestWait: percentile(ratios, 1),
      medianWait: percentile(ratios, 0.5),
      firstHalf: Math.max(...tentative[0]),
      secondHalf: Math.max(...tentative[1]),
    };
  });
}

export const untrustedChurn = (devices: number): Promise<Figures> => churn(devices, false);
export const trustedChurn = (devices: number): Promise<Figures> => churn(devices, true);

function bytesOf(store: MemoryStore): number {
  return store.records().reduce((sum, { key, value }) => sum + key.length + value.length, 0);
}

/** Each visitor joins, writes once, and is evicted. The hub's clock moves on with each, and `maxAbsenceMs` is a day. */
export async function visitors(count: number): Promise<Figures> {
  let nowMs = Date.UTC(2026, 0, 1);
  const [app, store, clock] = [albums(), new MemoryStore(), (): number => nowMs];
  const hub = await openReplica(app, { id: "hub", store, clock, maxAbsenceMs: DAY_MS });
  hub.call.addArtist({ artist: "Sam", country: "UK" });
  const figures: Figures = {};
  for (let at = 1; at <= count; at++) {
    nowMs += DAY_MS / VISITORS_A_DAY;
    const visitor = await openReplica(app, { id: `v${at}`, join: true, clock });
    await exchange(hub, visitor);
    visitor.call.updArtist({ artist: "Sam", country: visitor.id });
    await exchange(hub, visitor);
    await Promise.all([visitor.close(), hub.evict(visitor.id).final]);
    if (at !== count / 100 && at !== count) continue;
    const when = at === count ? "last" : "first";
    figures[`${when}StoreBytes`] = bytesOf(store);
    // A follower stores the snapshot that it is sent, and little else.
    const copy = new MemoryStore();
    const follower = await openReplica(app, { id: "follower", follow: true, store: copy, clock });
    await exchange(hub, follower);
    await follower.close();
    figures[`${when}SnapshotBytes`] = bytesOf(copy);
  }
  ensure(hub.stableState.artists.get("Sam")?.country === `v${count}`, "the last visitor's call is final");
  return figures;
}
