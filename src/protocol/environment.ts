/** The sizes of a replica's bounded memories. docs/limits.md says what happens past each. */
export const BOUNDS = {
  /** How many openings of one replica the group tells apart among the final calls. */
  sessions: 1000,
  /** How many final No-Ops the group remembers. Any other final call is known to have been applied. */
  losses: 10_000,
  /** How many of its own final calls a replica keeps whole, beside those that a consumer has yet to take. */
  outcomes: 1000,
  /** Past this many outcomes that a consumer has not taken, new calls are refused, so that none is skipped. */
  unconsumedOutcomes: 1_000_000,
  /** How many final calls of any origin `explain` can give with their arguments. */
  recentCalls: 10_000,
  /** For how many resubmitted calls a replica remembers the id that they have now. */
  forwards: 100_000,
  idempotencyKeys: 100_000,
  /** How many earlier identities, and sponsors, a replica remembers. */
  lineage: 16,
  /** Up to this size every member hears every acknowledgement. Beyond it, a leaf is only told what is stable. */
  smallGroup: 16,
};

export type Bounds = Readonly<typeof BOUNDS>;

/** All that a node needs of the outside, as plain inputs. */
export interface Environment {
  /** Milliseconds since 1970. It may be wrong, and may jump. */
  readonly clock: () => number;
  /** Whole milliseconds since the replica opened. It never jumps. */
  readonly uptime: () => number;
  /** 32 random bits. */
  readonly random: () => number;
  readonly hasStore: boolean;
  /** A host has opened it, for a group whose name alone says which group it is. */
  readonly isHosted: boolean;
  readonly maxFrameBytes: number;
  readonly maxWaitingCalls: number;
  readonly evictAfterMs: number | undefined;
  readonly maxAbsenceMs: number;
  readonly graceMs: number;
  /** With 0, it keeps no history. */
  readonly maxHistoryEntries: number;
  /** {@link BOUNDS}, except in the simulator, which shrinks them so that a short run crosses them. */
  readonly bounds: Bounds;
}

/** A suffix that makes an identity or a founding unique. */
export function randomToken({ random }: Pick<Environment, "random">): string {
  return (random() * 512 + (random() % 512)).toString(36);
}
