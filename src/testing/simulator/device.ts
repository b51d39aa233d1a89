import type { RunningClient } from "../../client/client.js";
import type { Data } from "../../model/data.js";
import type { MemoryStore } from "../../storage/memory.js";
import type { Wire } from "../wire.js";
import type { SimStore } from "./disk.js";
import type { Machine } from "./machine.js";
import type { Witness } from "./witness.js";

/** One simulated client. */
export interface Device {
  readonly id: string;
  actor: Data;
  clockErrorMs: number;
  disk: MemoryStore;
  store: SimStore;
  client: RunningClient;
  /** Its connection. The member is the wire's first end. */
  line: { readonly wire: Wire; readonly machine: Machine; readonly witness: Witness } | undefined;
}
