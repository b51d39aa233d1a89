import type { ReplicaOptions } from "../../replica/options.js";
import type { Replica } from "../../replica/types.js";
import type { MemoryStore } from "../../storage/memory.js";
import type { SimStore } from "./disk.js";

/** How a machine is set up. */
export interface MachineSetup {
  readonly id: string;
  readonly start: Pick<ReplicaOptions, "members" | "join" | "follow">;
  /** Its peers hold it to a restriction, and it never meets another that is held to one. */
  readonly isRestricted: boolean;
  readonly hasDisk: boolean;
  readonly clockErrorMs: number;
  /** For its identities and sessions. */
  readonly random: () => number;
}

/** One simulated machine. */
export interface Machine extends MachineSetup {
  disk: MemoryStore | undefined;
  store: SimStore | undefined;
  replica: Replica;
  clockErrorMs: number;
}
