import { SyncError } from "../../model/errors.js";
import type { StoreRecord } from "../../replica/store.js";
import type { CallHandle } from "../../replica/types.js";
import { MemoryStore } from "../../storage/memory.js";
import type { Checks, Knowledge } from "./checks.js";
import type { Cluster } from "./cluster.js";
import type { Machine } from "./machine.js";

/**
 * Crashes, restores and changes of membership. Any of them may happen at any time, in any order. Each method gives
 * what it did, or `undefined` if the replica refused.
 */
export class Lifecycle {
  readonly #backups = new Map<Machine, { readonly records: StoreRecord[]; readonly knowledge: Knowledge }>();

  constructor(
    private readonly cluster: Cluster,
    private readonly checks: Checks,
  ) {}

  toggleDisk({ id, store }: Machine): string | undefined {
    if (store === undefined) return undefined;
    if (store.isSlow) store.release();
    else store.isSlow = true;
    return `${id}'s disk ${store.isSlow ? "stalls" : "catches up"}`;
  }

  async crash(machine: Machine, endsCommit: boolean): Promise<string> {
    await this.cluster.kill(machine, endsCommit);
    await this.cluster.open(machine);
    return `${machine.id} crashes and restarts`;
  }

  evict({ id, replica }: Machine, member: string): string | undefined {
    return this.#change(`${id} evicts ${member}`, () => replica.evict(member));
  }

  appoint({ id, replica }: Machine, member: string): string | undefined {
    return this.#change(`${id} makes ${member} the steward`, () => replica.appointSteward(member));
  }

  force({ id, replica }: Machine, member: string): string | undefined {
    const done = this.#change(`${id} makes ${member} the steward by force`, () =>
      replica.appointSteward(member, { force: true }),
    );
    this.checks.mayHaveSplit ||= done !== undefined;
    return done;
  }

  leave({ id, replica }: Machine): string | undefined {
    const { role } = replica.status();
    this.checks.awaits(`${id}.leave()`, replica.leave());
    return replica.status().role === role ? undefined : `${id} leaves`;
  }

  async backUp(machine: Machine): Promise<string> {
    await this.cluster.settle();
    this.#backups.set(machine, {
      records: machine.disk?.records() ?? [],
      knowledge: this.checks.knowledgeOf(machine.id),
    });
    return `${machine.id} is backed up`;
  }

  /** Goes back to the machine's backup, or with `wipes` or no backup to an empty disk. */
  async restore(machine: Machine, wipes: boolean): Promise<string> {
    const backup = wipes ? undefined : this.#backups.get(machine);
    await this.cluster.kill(machine, false);
    this.checks.onStoreLost(machine.id, backup?.knowledge);
    machine.disk = new MemoryStore(backup?.records);
    await this.cluster.open(machine);
    return `${machine.id} is ${backup === undefined ? "wiped" : "restored from its backup"}`;
  }

  #change(what: string, make: () => CallHandle): string | undefined {
    try {
      this.checks.awaits(`of "${what}"`, make().final);
      return what;
    } catch (error) {
      if (error instanceof SyncError && ["forbidden", "bad-arguments"].includes(error.code)) return undefined;
      throw error;
    }
  }
}
