import { type Call, microsOf } from "../../graph/call.js";
import type { Engine } from "../../graph/engine.js";
import type { Whereabouts } from "../../graph/late.js";
import type { Environment } from "../environment.js";
import type { Roster } from "../membership/roster.js";
import type { BlockMemory } from "./block-memory.js";
import type { Receipts } from "./receipts.js";

/** Keeps blocks and receipts for as long as a departed member or a client may still bring a late call, and no longer. */
export class Retention {
  /** The turn from which blocks are needed. */
  #from: number;
  #isServing: boolean;

  constructor(
    private readonly engine: Engine,
    private readonly roster: Roster,
    private readonly memory: { readonly blocks: BlockMemory; readonly receipts: Receipts },
    private readonly environment: Environment,
  ) {
    this.#isServing = roster.servedUntilMs > 0;
    this.#from = this.#isServing ? 0 : roster.blocksNeededFrom;
  }

  get keepsBlocks(): boolean {
    return this.#from < Infinity;
  }

  /** Whether the time in which a client could return is over, by a new call's clock and by this replica's. */
  hasLapsedAt({ time }: Call): boolean {
    const { servedUntilMs } = this.roster;
    return this.#isServing && time / 1000 > servedUntilMs && this.environment.clock() > servedUntilMs;
  }

  /** To be told when a call has changed the roster. */
  review(call: Call): void {
    const { engine, roster } = this;
    const { blocks, receipts } = this.memory;
    const [keptFrom, wasServing] = [this.#from, this.#isServing];
    this.#isServing = roster.servedUntilMs > 0;
    const from = (this.#from = this.#isServing ? 0 : roster.blocksNeededFrom);
    if (this.#isServing && !wasServing) blocks.setHorizon(this.#lastUnkept(call, keptFrom));
    // A call that is concurrent with an absent member's is not stable before that member's departure has arrived.
    if (keptFrom === Infinity && from < Infinity) for (const entry of engine.dag.entries()) blocks.add(entry);
    else if (from > keptFrom) blocks.forget(({ turn }) => turn < from);
    if (call.operation !== "$serve" && (this.#isServing || !wasServing)) return;
    // Another's wrong clock can make turns leap, so this replica's clock must agree.
    const spanUs = this.environment.maxAbsenceMs * 1000;
    const beforeTurn = Math.min(call.turn - spanUs, engine.finalTurn);
    const beforeTime = microsOf(this.environment.clock()) - spanUs;
    const isOld = ({ turn, time }: Pick<Call, "turn" | "time">): boolean => turn < beforeTurn && time < beforeTime;
    receipts.forget(isOld);
    blocks.forget((block) => isOld(block) && block.turn < roster.blocksNeededFrom);
  }

  /** As the group starts to serve clients: the last calls that have left no blocks. */
  #lastUnkept({ origin, seq }: Call, keptFrom: number): Whereabouts[] {
    const { dag, finalTurn } = this.engine;
    if (keptFrom < Infinity) return keptFrom === 0 ? [] : [{ origin, seq, turn: keptFrom - 1, was: undefined }];
    return Array.from(dag.finalHeads, ([{ origin }, seq]) => ({ origin, seq, turn: finalTurn, was: undefined }));
  }
}
