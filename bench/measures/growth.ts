import type { Connection, Replica } from "noop-sync";
import { defineApp, openReplica, table } from "noop-sync";
import { sqliteStore } from "noop-sync/sqlite";
import { exchange } from "noop-sync/testing";
import { z } from "zod";
import { apply, clock, contentsOf, open } from "../systems/noop.js";
import { Catalogue, churn, type WorkloadStep } from "../work.js";
import { ensure, type Figures, heapBytes, inFolder, percentile, timed } from "./tools.js";

/** C never turns up, so every call stays tentative, which is when there is most to keep. */
const TRIO = ["A", "B", "C"];

/** Replicas of earlier runs are kept. If they were collected, so would be the compiled code that refers to them. */
const kept: Replica[] = [];

function connect(one: Replica, other: Replica, carry: (deliver: () => void) => unknown): void {
  const ends: Connection[] = [one, other].map((replica, at) =>
    replica.connect({ send: (frame) => void carry(() => ends[1 - at]?.receive(frame)), close: () => undefined }),
  );
}

/** Two replicas that have each made `size` calls apart, taking turns. */
async function apart(size: number, onOneKey: boolean, maxFrameBytes?: number): Promise<[Replica, Replica]> {
  const [one, other] = [await open("A", TRIO, { maxFrameBytes }), await open("B", TRIO, { maxFrameBytes })];
  const shared = onOneKey ? churn(1, 0) : new Catalogue(1, "s").steps(size / 5);
  apply(one, shared);
  await exchange(one, other);
  const work = (seed: number, tag: string): WorkloadStep[] =>
    onOneKey ? churn(1, size).slice(1) : new Catalogue(seed, tag, shared).steps(size);
  const others = work(3, "b");
  work(2, "a").forEach((step, at) => {
    apply(one, [step]);
    apply(other, [others[at] as WorkloadStep]);
  });
  await Promise.all([one.flush(), other.flush()]);
  return [one, other];
}

async function merged(size: number, onOneKey: boolean, inChunks: boolean): Promise<Figures> {
  const before = heapBytes();
  const pair = await apart(size, onOneKey, inChunks ? 16 * 1024 : undefined);
  const [one, other] = pair;
  kept.push(one, other);
  const tokens = pair.map((replica) => replica.sessionToken());
  const ms = await timed(async () => {
    // Each frame arrives in a turn of the event loop of its own, and the app listens for changes.
    if (inChunks) {
      let arrived = Promise.resolve();
      for (const replica of pair) replica.on("change", () => undefined);
      connect(one, other, (deliver) => (arrived = arrived.then(() => new Promise<void>(setImmediate)).then(deliver)));
      await Promise.all(pair.flatMap((replica) => tokens.map((token) => replica.caughtUp(token))));
    } else await exchange(one, other);
    pair.forEach(contentsOf);
  });
  const bytes = heapBytes() - before;
  ensure(
    one.status().tentative === other.status().tentative && one.status().tentative > 2 * size,
    "both have all calls",
  );
  return { ms, bytes };
}

function restarted(size: number): Promise<Figures> {
  return inFolder(async (folder) => {
    await (async () => {
      const replica = await open("A", TRIO, { store: sqliteStore(folder) });
      apply(replica, new Catalogue(1, "a").steps(size));
      await replica.close();
    })();
    const before = heapBytes();
    let replica: Replica | undefined;
    const ms = await timed(async () => contentsOf((replica = await open("A", TRIO, { store: sqliteStore(folder) }))));
    const bytes = heapBytes() - before;
    ensure(replica?.status().tentative === size, "the backlog is there");
    await replica.close();
    kept.push(replica);
    return { ms, bytes };
  });
}

/** The small size is run until the code is warm, or compiling it would hide the growth. */
async function tenfold(size: number, run: (size: number) => Promise<Figures>): Promise<Figures> {
  const runs: Figures[] = [];
  for (let round = 0; round < 5; round++) runs.push(await run(size / 10));
  const small = (name: string): number =>
    percentile(
      runs.slice(2).map((figures) => figures[name] ?? NaN),
      0.5,
    );
  const { ms = NaN, bytes = NaN } = await run(size);
  return { time: ms / small("ms"), memory: bytes / small("bytes"), ms };
}

export const growthOfMerge = (size: number): Promise<Figures> => tenfold(size, (n) => merged(n, false, false));
export const growthOnOneKey = (size: number): Promise<Figures> => tenfold(size, (n) => merged(n, true, false));
export const growthInChunks = (size: number): Promise<Figures> => tenfold(size, (n) => merged(n, false, true));
export const growthOfRestart = (size: number): Promise<Figures> => tenfold(size, restarted);

/** Microseconds for a call to be made and become final, in rounds of 200 on a catalogue that is then put back. */
async function costAt(rows: number): Promise<number> {
  const replica = await open("A", ["A"]);
  const catalogue = new Catalogue(1, "a");
  for (let made = 0; made < rows; made += 1000) {
    apply(replica, catalogue.rows(1000));
    await replica.flush();
  }
  const costs: number[] = [];
  for (let round = 0; round < 200; round++) {
    const steps = catalogue.steps(200);
    const start = performance.now();
    for (const step of steps) {
      apply(replica, [step]);
      await replica.flush();
    }
    costs.push(((performance.now() - start) * 1000) / steps.length);
    apply(replica, catalogue.shrinkTo(rows));
    await replica.flush();
  }
  return percentile(costs.slice(50), 0.5);
}

export async function costByRows(size: number): Promise<Figures> {
  const smallUs = await costAt(1000);
  const largeUs = await costAt(size);
  return { smallUs, largeUs, growth: largeUs / smallUs };
}

/** The second late call is timed too, since the first also pays for filing the blocks of all the others. */
export async function lateCall(size: number): Promise<Figures> {
  let runs = 0;
  const counting = defineApp({
    name: "counting",
    state: { rows: table(z.int()) },
    operations: (op) => ({
      put: op({ args: z.object({ key: z.string() }), effect: (s, a) => s.rows.set(a.key, ++runs && 1) }),
    }),
    policies: (p) => [p.lastWriterWins({ of: "put", on: "key" })],
  });
  const busy = await openReplica(counting, { id: "A", members: TRIO, clock });
  const late = await openReplica(counting, { id: "B", members: TRIO, clock: () => 1 });
  for (let at = 0; at < size; at++) busy.call.put({ key: `row-${at}` });
  // Only the late replica's frames get through, after the handshake.
  const toBusy: Connection = busy.connect({
    send: (frame) => frame.length < 1000 && void toLate.receive(frame),
    close: () => undefined,
  });
  const toLate = late.connect({ send: (frame) => void toBusy.receive(frame), close: () => undefined });
  await new Promise(setImmediate);
  const arrive = (key: string): Promise<number> =>
    timed(async () => {
      late.call.put({ key });
      await busy.caughtUp(late.sessionToken());
      ensure(busy.state.rows.has(key), "the late call has arrived");
    });
  ensure(busy.state.rows.size === size, "the calls were made");
  runs = 0;
  const [firstMs, nextMs] = [await arrive("first"), await arrive("second")];
  return { replayed: runs - 4, firstMs, nextMs };
}

export async function memoryPerCall(size: number): Promise<Figures> {
  const replica = await open("A", TRIO);
  const before = heapBytes();
  apply(replica, new Catalogue(1, "a").steps(size));
  await replica.flush();
  contentsOf(replica);
  const bytesPerCall = (heapBytes() - before) / size;
  ensure(replica.status().tentative === size, "all calls are tentative");
  return { bytesPerCall };
}

/** Three connected replicas update 1,000 rows. The heap is read after each tenth of the calls. */
export async function steadyHeap(size: number): Promise<Figures> {
  const group = await Promise.all(TRIO.map((id) => open(id, TRIO)));
  const [first, second, third] = group as [Replica, Replica, Replica];
  for (const other of [first, third]) connect(second, other, queueMicrotask);
  apply(first, churn(1000, 0));
  await new Promise(setImmediate);
  const heaps: number[] = [];
  for (let made = 1; made <= size; made++) {
    group[made % 3]?.submit("updArtist", { artist: `artist-${(made * 7) % 1000}`, country: String(made) });
    if (made % 50 === 0) await new Promise(setImmediate);
    if (made % (size / 10) === 0) heaps.push(heapBytes());
  }
  ensure(
    group.every((replica) => replica.status().final === size + 1000),
    "all calls are final",
  );
  return { firstBytes: heaps[0] ?? NaN, lastBytes: heaps[9] ?? NaN };
}
