import { type Fate, uidOf, type Verdict } from "../graph/call.js";
import type { Data } from "../model/data.js";
import { seeThroughProxies, TARGET } from "../model/proxies.js";
import type { CallHandle } from "../replica/types.js";
import type { Pending } from "./own-call.js";
import type { Reporter } from "./reporter.js";

export class ClientHandle implements CallHandle<Data | undefined> {
  static {
    seeThroughProxies(this, (value) => #pending in value);
  }

  readonly #pending: Pending;
  readonly #reporter: Reporter;
  #final: Promise<Fate> | undefined;

  constructor(pending: Pending, reporter: Reporter) {
    (this as { [TARGET]?: ClientHandle })[TARGET] = this;
    this.#pending = pending;
    this.#reporter = reporter;
  }

  get id(): string {
    return this.#pending.id;
  }

  get uid(): string {
    return uidOf(this.#pending.call);
  }

  get prepared(): Data | undefined {
    return this.#pending.call.prepared;
  }

  get verdict(): Verdict {
    return this.#pending.fate.verdict;
  }

  get durable(): Promise<void> {
    return this.#reporter.durable(this.#pending);
  }

  get final(): Promise<Fate> {
    return (this.#final ??= this.#reporter.final(this.#pending));
  }

  toJSON(): { id: string; verdict: Verdict } {
    return { id: this.id, verdict: this.verdict };
  }
}
