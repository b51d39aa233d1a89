import type { HistoryEntry, Replica, ReplicaOptions } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { simulate } from "noop-sync/testing";
import { expect, test, vi } from "vitest";
import { compiled } from "../../src/policy/app.js";
import { Random } from "../../src/testing/random.js";
import { Sampler } from "../../src/testing/samples.js";
import { Sandbox } from "../../src/testing/sandbox.js";
import { stressApp } from "../reference/stress-app.js";

const RUNS = Number(process.env.HISTORY_RUNS ?? 8);
const next = vi.hoisted(() => ({ history: (): ReplicaOptions["history"] => true }));

// The simulator opens its replicas itself.
vi.mock("../../src/replica/open.js", async (original) => {
  const real = await original<typeof import("../../src/replica/open.js")>();
  const open: typeof real.open = (app, options, ...rest) =>
    real.open(app, { ...options, history: next.history() }, ...rest);
  return { ...real, open };
});

/** The stress app's effects throw on purpose. They may do so in a replay, but not where the call is made. */
function callsOf(app: unknown) {
  const checked = compiled(app as never);
  const sampler = new Sampler(checked);
  return (random: Random, state: any) => {
    for (;;) {
      const call = sampler.draw(random, state);
      const trial = { id: "", uid: "", origin: "", time: 0, actor: null, prepared: undefined, ...call };
      if (
        !Sandbox.of(checked.model, state)
          .run(trial as never)
          ?.startsWith("it threw")
      )
        return call;
    }
  };
}

/** One opening of a replica, and what was seen of it from outside. */
interface Life {
  readonly replica: Replica;
  /** Its stable states, by how many calls were final. */
  readonly states: Map<number, Set<string>>;
  /** The number of rejoins, after which calls may be folded twice. */
  rejoins: number;
  hasCrashed: boolean;
}

function follow(replica: Replica): Life {
  const life: Life = { replica, states: new Map(), rejoins: 0, hasCrashed: false };
  const look = () => {
    const { final } = replica.status();
    life.states.set(final, (life.states.get(final) ?? new Set<string>()).add(JSON.stringify(replica.stableState)));
  };
  look();
  replica.on("status", look);
  replica.on("rejoin", () => life.rejoins++);
  replica.on("error", ({ code }) => (life.hasCrashed ||= code === "store-failed"));
  return life;
}

/** Gives the entries, having held each to a run of its call on one machine, and to what `stableState` was. */
function audit({ replica, states, rejoins, hasCrashed }: Life, earlier: number): HistoryEntry[] {
  const entries = replica.history({ limit: 1e6 });
  const stateAt = (cursor: number) => JSON.stringify(replica.stateAt(cursor));
  // Backwards first, so that states are reached from both sides.
  const texts = new Map(
    entries
      .slice(1)
      .reverse()
      .map(({ cursor }) => [cursor, stateAt(cursor)]),
  );
  for (const [at, entry] of entries.entries()) {
    const previous = entries[at - 1];
    expect(entry.finalCount).toBe((previous?.finalCount ?? 0) + (entry.type === "gap" ? entry.missed : 1));
    if (entry.type === "gap" && entry.cause === "forgotten") continue;
    const seen = entry.cursor > earlier && rejoins === 0 ? states.get(entry.finalCount) : undefined;
    if (seen !== undefined) expect([...seen]).toContain(stateAt(entry.cursor));
    if (entry.type === "gap" || (previous?.type === "gap" && previous.cause === "forgotten")) continue;
    const machine = Sandbox.of(compiled(replica.app).model, previous && replica.stateAt(previous.cursor));
    // The second copy of a call that was submitted twice does nothing.
    const runs = entry.verdict === "applied" && (entry.formerId === undefined || entry.changes.length > 0);
    if (runs) expect(machine.run({ ...entry, origin: entry.id.replace(/:\d+$/, "") })).toBeUndefined();
    expect(texts.get(entry.cursor) ?? stateAt(entry.cursor)).toBe(JSON.stringify(machine.state));
  }
  const last = entries.at(-1);
  // A crash in a commit leaves memory ahead of the store.
  if (!hasCrashed) {
    expect(last?.finalCount ?? 0).toBe(replica.status().final);
    if (last !== undefined) expect(stateAt(last.cursor)).toBe(JSON.stringify(replica.stableState));
  }
  return entries;
}

test.each([albums(), stressApp])("$name: through crashes and rejoins, nothing is lost or repeated", async (app) => {
  next.history = () => true;
  const nextCall = callsOf(app);
  const causes = new Set<string>();
  for (let seed = 1; seed <= RUNS; seed++) {
    const lives: Life[] = [];
    const onOpen = (replica: Replica) => void lives.push(follow(replica));
    await simulate(app as never, { seed, lifecycle: true, restores: false, steps: 200, onOpen, nextCall });
    const kept = new Map<string, HistoryEntry[]>();
    const calls = new Map<number, string>();
    for (const life of lives) {
      const before = kept.get(life.replica.id) ?? [];
      const entries = inRun(seed, () => audit(life, before.length + 1));
      const brief = (entry: HistoryEntry) => JSON.stringify({ ...entry, local: null });
      expect(entries.slice(0, before.length).map(brief), `seed ${seed}`).toEqual(before.map(brief));
      kept.set(life.replica.id, entries);
      for (const entry of entries) {
        causes.add(entry.type === "gap" ? entry.cause : entry.verdict);
        if (entry.type === "gap") continue;
        const text = JSON.stringify([entry.id, entry.verdict, entry.changes]);
        expect(text, `seed ${seed}`).toBe(calls.get(entry.finalCount) ?? text);
        calls.set(entry.finalCount, text);
      }
    }
  }
  expect([...causes].sort()).toEqual(["applied", "blocked", "invalidated", "snapshot"]);
});

test("turned on, off and bounded at random, with restores, every state is right", async () => {
  const causes = new Set<string>();
  for (let seed = 1; seed <= 2 * RUNS; seed++) {
    const random = new Random(seed);
    const lives: Life[] = [];
    let history: ReplicaOptions["history"];
    next.history = () => (history = random.pick([false, true, true, { maxEntries: random.int(1, 20) }]));
    const onOpen = (replica: Replica) => void (history && lives.push(follow(replica)));
    await simulate(stressApp as never, { seed, lifecycle: true, steps: 200, onOpen, nextCall: callsOf(stressApp) });
    for (const life of lives)
      for (const entry of inRun(seed, () => audit(life, Infinity))) if (entry.type === "gap") causes.add(entry.cause);
  }
  expect([...causes].sort()).toEqual(["forgotten", "off", "snapshot"]);
});

function inRun<T>(seed: number, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    throw new Error(`with seed ${seed}`, { cause });
  }
}
