// Replicas for the inspector to look at. Each is closed when its test ends.
import { defineApp, openReplica, table, value } from "noop-sync";
import { listen, type ListenOptions } from "noop-sync/middleware";
import { exchange, send } from "noop-sync/testing";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { group, SAM } from "../transport/peers.js";

export async function inspected(replica: any, options: ListenOptions<any> = {}): Promise<string> {
  return (await listen(replica, { inspector: true, ...options })).url;
}

export async function alone(app: any): Promise<any> {
  const replica = await openReplica(app, { id: "A" });
  onTestFinished(() => replica.close());
  return replica;
}

/** The paper's Figure 3 as A has it. C is away, so all five calls are tentative; A:3 blocks B:2. */
export async function figure3(artist = SAM.artist) {
  const [a, b, c] = await group("A", "B", "C");
  a.call.addArtist({ ...SAM, artist });
  await exchange(a, b);
  a.call.addAlbum({ album: "A1", artist, genre: "rock", tracks: ["One", "Two"] });
  b.call.addAlbum({ album: "A2", artist, genre: "jazz", tracks: ["Three"] });
  await exchange(a, b);
  a.call.updArtist({ artist, country: "PT" });
  b.call.rmvArtist({ artist });
  await exchange(a, b);
  return { a, b, c };
}

export function keyOf(row: number): string {
  return `k${String(row).padStart(6, "0")}`;
}

export function notes(rows: number) {
  const initial = Object.fromEntries(Array.from({ length: rows }, (_, at) => [keyOf(at), { text: `note ${at}` }]));
  return defineApp({
    name: "notes",
    state: { notes: table(z.object({ text: z.string() }), { initial }), title: value(z.string(), "Notes") },
    operations: (op) => ({
      write: op({
        args: z.object({ key: z.string(), text: z.string() }),
        effect: (s, a) => s.notes.set(a.key, { text: a.text }),
      }),
    }),
    policies: (p) => [p.lastWriterWins({ of: "write", on: "key" })],
  });
}

/** 100,000 rows and 10,000 tentative calls. All of B's come after A's, and B:1 blocks A:5000, B:1001 A:4000, and so on. */
export async function crowded() {
  const app = notes(100_000);
  const opened = (id: string, at: number) => openReplica(app, { id, members: ["A", "B", "C"], clock: () => at });
  const [a, b] = await Promise.all([opened("A", 1000), opened("B", 2000)]);
  onTestFinished(async () => void (await Promise.all([a.close(), b.close()])));
  for (let at = 0; at < 5000; at++) {
    a.call.write({ key: keyOf(at), text: "by A" });
    b.call.write({ key: keyOf(at % 1000 === 0 ? 4999 - at : 5000 + at), text: "by B" });
  }
  await send(b, a);
  return a;
}

export const MONDAY = Date.UTC(2025, 2, 3, 9, 30);
const DAY_MS = 86_400_000;

/**
 * B edits two notes on Monday and is evicted. A's edit of one of them on Tuesday is final before B returns. With
 * `isHeld`, a third member keeps all that follows the eviction tentative.
 */
export async function returned(isHeld: boolean) {
  let now = MONDAY;
  const members = isHeld ? ["A", "B", "C"] : ["A", "B"];
  const all = await Promise.all(members.map((id) => openReplica(notes(0), { id, members, clock: () => now })));
  onTestFinished(async () => void (await Promise.all(all.map((each) => each.close()))));
  const [a, b, ...others] = all;
  const url = await inspected(a);
  const lost = b.call.write({ key: "plan", text: "Monday" });
  b.call.write({ key: "memo", text: "Monday" });
  now += DAY_MS;
  const winner = a.call.write({ key: "plan", text: "Tuesday" });
  a.evict("B");
  if (isHeld) await exchange(a, ...others);
  await winner.final;
  await exchange(a, b);
  return { url, lostId: b.explain(lost.id).id };
}

/** Lets a replica meet B, whose clock is three days ahead. */
export async function meetFastClock(a: any): Promise<void> {
  const b = await openReplica(a.app, { id: "B", join: true, clock: () => Date.now() + 3 * DAY_MS });
  onTestFinished(() => b.close());
  b.on("error", () => undefined);
  await exchange(a, b);
}
