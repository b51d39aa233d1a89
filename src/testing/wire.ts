import type { SyncError } from "../model/errors.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import type { Connection, Replica } from "../replica/types.js";

/** What the test tools need of a replica, whatever its app. */
export type AnyReplica = Pick<Replica, "id" | "connect" | "flush">;

export type End = 0 | 1;

/** An in-process connection whose frames move only when they are told to. */
export class Wire {
  /** The frames on their way to each end. */
  readonly inbox: readonly [Uint8Array[], Uint8Array[]] = [[], []];
  readonly ends: readonly [Connection, Connection];
  /** Why the first end to close did so. */
  cause: SyncError | undefined;
  private readonly hungUp = [false, false];

  /** The restriction is what the first replica applies to the second. */
  constructor(
    readonly replicas: readonly [AnyReplica, AnyReplica],
    restriction?: Restriction,
    onSend?: (frame: Uint8Array) => void,
  ) {
    const connect = (end: End): Connection =>
      replicas[end].connect(
        {
          send: (frame) => {
            onSend?.(frame);
            return this.inbox[end === 0 ? 1 : 0].push(frame) > 0;
          },
          close: (cause) => {
            this.hungUp[end] = true;
            this.cause ??= cause;
          },
        },
        end === 0 ? restriction : undefined,
      );
    this.ends = [connect(0), connect(1)];
  }

  get isClosed(): boolean {
    return this.hungUp.includes(true);
  }

  /** Hands an end all that waits for it, and says whether anything did. */
  deliver(end: End, passes: (frame: Uint8Array) => boolean = () => true): boolean {
    const frames = this.inbox[end].splice(0);
    for (const frame of frames) if (passes(frame)) this.ends[end].receive(frame);
    return frames.length > 0;
  }

  cut(): void {
    for (const end of this.ends) end.close();
  }
}

export function isIdle(replica: AnyReplica): boolean {
  return (replica as { isIdle?: boolean }).isIdle ?? true;
}

/** Resolves once the replicas have nothing left to store, send or announce. */
export async function idle(replicas: readonly AnyReplica[]): Promise<void> {
  while (!replicas.every(isIdle)) await Promise.all(replicas.map((replica) => replica.flush()));
}
