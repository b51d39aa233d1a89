import type { WorkloadStep } from "../work.js";
import { type Batch, type Contents, type Copy, perform, type System } from "./system.js";

/** A call with its vector clock, and its place in the order of arrival at its origin. */
interface Call {
  readonly step: WorkloadStep;
  readonly origin: string;
  readonly clock: Record<string, number>;
  readonly time: number;
}

let now = 0;

function precedes(one: Call, other: Call): boolean {
  return (other.clock[one.origin] ?? 0) >= (one.clock[one.origin] ?? 0);
}

/** The album app's add-wins policies, for the operations of the benchmark. */
function blocks({ step, time }: Call, { step: other, time: otherTime }: Call): boolean {
  if (other.operation === "rmvAlbum") return step.operation === "addAlbum" && step.args.album === other.args.album;
  if (step.operation === "rmvAlbum" || step.operation === "rmvArtist" || step.args.artist !== other.args.artist)
    return false;
  if (step.operation === "addArtist" && other.operation === "addArtist") return time < otherTime;
  return (
    other.operation === "rmvArtist" ||
    (step.operation === "updArtist" && other.operation === "updArtist" && time > otherTime)
  );
}

/**
 * The paper's Algorithm 2 as it is written, as a baseline: each call is compared with every other, and each reading
 * of the state, which includes each precondition, replays them all. The order of arrival is a topological order, so it
 * is spared keeping the edges.
 */
class LiteralCopy implements Copy {
  private readonly calls: Call[] = [];
  private readonly noops = new Set<Call>();
  private readonly clock: Record<string, number> = {};
  private send: ((message: Uint8Array) => void) | undefined;

  constructor(private readonly id: string) {}

  apply(step: WorkloadStep): void {
    const { artists } = this.read();
    if (step.operation === "updArtist" && artists[step.args.artist] === undefined) throw new Error("refused");
    const call = {
      step,
      origin: this.id,
      clock: { ...this.clock, [this.id]: (this.clock[this.id] ?? 0) + 1 },
      time: now++,
    };
    this.effect(call);
    this.send?.(Buffer.from(JSON.stringify(call)));
  }

  broadcast(send: (message: Uint8Array) => void): void {
    this.send = send;
  }

  batch(): Batch {
    return () => JSON.stringify(this.calls).length;
  }

  receive(message: Uint8Array): void {
    this.effect(JSON.parse(Buffer.from(message).toString()) as Call);
  }

  merge(other: this): void {
    const missing = (from: LiteralCopy, to: LiteralCopy): Call[] =>
      from.calls.filter(({ origin, clock }) => (clock[origin] ?? 0) > (to.clock[origin] ?? 0));
    const [forOther, forThis] = [missing(this, other), missing(other, this)];
    for (const call of forThis) this.receive(Buffer.from(JSON.stringify(call)));
    for (const call of forOther) other.receive(Buffer.from(JSON.stringify(call)));
  }

  read(): Contents {
    const state: Record<keyof Contents, Record<string, object>> = { artists: {}, albums: {} };
    const tables: Parameters<typeof perform>[1] = {
      put: (table, key, row) => (state[table][key] = row),
      setCountry: (artist, country) => (state.artists[artist] = { country }),
      delete: (table, key) => delete state[table][key],
    };
    for (const call of this.calls) if (!this.noops.has(call)) perform(call.step, tables);
    return state as Contents;
  }

  private effect(call: Call): void {
    for (const other of this.calls) {
      if (precedes(other, call)) continue;
      if (blocks(other, call)) this.noops.add(call);
      if (blocks(call, other)) this.noops.add(other);
    }
    this.calls.push(call);
    this.clock[call.origin] = call.clock[call.origin] ?? 0;
  }
}

export default (): System => {
  const unsupported = (): never => {
    throw new Error("Algorithm 2 has no store");
  };
  return { open: (id) => new LiteralCopy(id), save: unsupported, firstRead: unsupported };
};
