import { SyncError } from "../model/errors.js";
import { typeOf } from "../protocol/wire/messages.js";
import { checkReplica } from "../replica/misuse.js";
import { type AnyReplica, type End, idle, Wire } from "./wire.js";

const MAX_RECONNECTS = 100;

async function pump(pairs: [AnyReplica, AnyReplica][], passes: (frame: Uint8Array, to: End) => boolean): Promise<void> {
  const replicas = [...new Set(pairs.flat())];
  for (const replica of replicas) checkReplica(replica, "An exchange");
  const wires = pairs.map((pair) => new Wire(pair));
  let reconnects = 0;
  try {
    for (let moved = true; moved;) {
      await idle(replicas);
      moved = false;
      for (const [at, wire] of wires.entries()) {
        for (const end of [0, 1] as const) moved = wire.deliver(end, (frame) => passes(frame, end)) || moved;
        if (!wire.isClosed) continue;
        // A replica that has just joined, or is joining through another, closes its links and is dialled again.
        const isPassing = wire.cause?.code === "rejoined" || wire.cause?.code === "unreachable";
        if (!isPassing || ++reconnects > MAX_RECONNECTS * wires.length) {
          throw wire.cause ?? new SyncError("closed", "The connection was closed.");
        }
        wire.cut();
        wires[at] = new Wire(wire.replicas);
        moved = true;
      }
    }
  } finally {
    for (const wire of wires) wire.cut();
    await idle(replicas);
  }
}

/**
 * Connects the replicas to each other through the real protocol and encoding, lets them talk until they are quiet,
 * and disconnects them. Rejects with the reason if one refuses another.
 */
export function exchange(...replicas: readonly AnyReplica[]): Promise<void> {
  const pairs = replicas.flatMap((one, at) =>
    replicas.slice(at + 1).map((other): [AnyReplica, AnyReplica] => [one, other]),
  );
  return pump(pairs, () => true);
}

/** `to` receives all that `from` has, and `from` learns nothing. */
export function send(from: AnyReplica, to: AnyReplica): Promise<void> {
  return pump([[from, to]], (frame, end) => end === 1 || !["calls", "chunk", "status"].includes(typeOf(frame) ?? ""));
}
