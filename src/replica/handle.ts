import { type Fate, idOf, uidOf, type Verdict } from "../graph/call.js";
import type { Entry } from "../graph/entry.js";
import type { Data } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import { seeThroughProxies, TARGET } from "../model/proxies.js";
import type { Loop } from "./driver.js";
import type { Fates } from "./fates.js";
import type { CallHandle } from "./types.js";

/** What the handles of one replica ask their questions of. */
export interface Registry {
  readonly driver: Loop;
  readonly fates: Fates;
}

/** It makes no promise until one is asked for, since most calls are never awaited. */
export class Handle implements CallHandle<Data | undefined> {
  static {
    seeThroughProxies(this, (value) => #call in value);
  }

  readonly #registry: Registry;
  /** An id alone stands for a call that was made earlier. */
  readonly #call: Entry | string;
  readonly #batch: number;
  #final: Promise<Fate> | undefined;

  constructor(registry: Registry, call: Entry | string) {
    // Hiding the mark would cost more than the rest of the handle.
    (this as { [TARGET]?: Handle })[TARGET] = this;
    this.#registry = registry;
    this.#call = call;
    this.#batch = registry.driver.nextBatch;
  }

  get id(): string {
    return typeof this.#call === "string" ? this.#call : idOf(this.#call.call);
  }

  get uid(): string {
    const uid = typeof this.#call === "string" ? this.#registry.fates.explain(this.#call)?.uid : uidOf(this.#call.call);
    if (uid !== undefined) return uid;
    throw new SyncError("outcome-unknown", `Call ${this.id} was final too long ago for its uid to be known.`);
  }

  get prepared(): Data | undefined {
    return typeof this.#call === "string"
      ? this.#registry.fates.explain(this.#call)?.prepared
      : this.#call.call.prepared;
  }

  get verdict(): Verdict {
    return (
      (this.#finalFate() ?? this.#registry.fates.fateOf(typeof this.#call === "string" ? this.#call : this.#call.call))
        ?.verdict ?? "applied"
    );
  }

  get durable(): Promise<void> {
    const { driver } = this.#registry;
    return driver.storedBatch >= this.#batch ? Promise.resolve() : driver.flush();
  }

  get final(): Promise<Fate> {
    return (this.#final ??= this.#awaitFinal());
  }

  toJSON(): { id: string; verdict: Verdict } {
    return { id: this.id, verdict: this.verdict };
  }

  [Symbol.for("nodejs.util.inspect.custom")](): object {
    return this.toJSON();
  }

  #awaitFinal(): Promise<Fate> {
    const { fates } = this.#registry;
    if (typeof this.#call === "string") return fates.final(this.#call);
    return this.#call.isFinal ? fates.onceStored(this.#call.fate) : fates.finalOf(this.#call.call);
  }

  #finalFate(): Fate | undefined {
    return typeof this.#call !== "string" && this.#call.isFinal ? this.#call.fate : undefined;
  }
}
