import { hashData } from "../../model/data.js";
import { Random } from "../../testing/random.js";

/** What one machine's clock says, and where its first random number falls. */
export interface Circumstances {
  readonly nowMs: number;
  readonly firstDraw?: number;
}

export const USUAL: Circumstances = { nowMs: Date.UTC(2025, 0, 1) };

/** Far apart, so that a comparison with any date or probability comes out both ways. */
export const EXTREMES: readonly Circumstances[] = [
  { nowMs: Date.UTC(2200, 6, 15, 13, 31, 7, 123), firstDraw: 1 - 2 ** -30 },
  { nowMs: 1, firstDraw: 2 ** -30 },
];

function replace(owner: object, name: string, value: unknown): () => void {
  const before = Object.getOwnPropertyDescriptor(owner, name);
  Reflect.defineProperty(owner, name, { value, configurable: true, writable: true });
  return () => void (before ? Reflect.defineProperty(owner, name, before) : Reflect.deleteProperty(owner, name));
}

/** Stands in for the clock and for chance, so that a search repeats, and code that depends on either gives itself away. */
export class Ambient {
  /** The last source that was read since `reset`, such as `Date.now()`. */
  read: string | undefined;
  private circumstances = USUAL;
  private label = "";
  private random: Random | undefined;

  /** One label and one set of circumstances give one sequence of numbers. */
  reset(label: string, circumstances: Circumstances): void {
    this.label = label;
    this.circumstances = circumstances;
    this.read = this.random = undefined;
  }

  /** Runs `work` with the globals replaced. It is synchronous, so no other code ever sees them. */
  during<T>(work: () => T): T {
    const now = (source: string): number => ((this.read = source), this.circumstances.nowMs);
    const hex = (length: number): string =>
      Array.from({ length }, () => Math.floor(this.draw("crypto.randomUUID()") * 16).toString(16)).join("");
    const fill = (array: ArrayBufferView): ArrayBufferView => {
      const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
      bytes.forEach((_, at) => (bytes[at] = this.draw("crypto.getRandomValues()") * 256));
      return array;
    };
    const date = new Proxy(Date, {
      construct: (real, args, target) =>
        Reflect.construct(real, args.length > 0 ? args : [now("new Date()")], target) as object,
    });
    const undo = [
      replace(Math, "random", () => this.draw("Math.random()")),
      replace(Date, "now", () => now("Date.now()")),
      replace(globalThis, "Date", date),
      replace(performance, "now", () => now("performance.now()")),
      replace(crypto, "randomUUID", () => `${hex(8)}-${hex(4)}-4${hex(3)}-8${hex(3)}-${hex(12)}`),
      replace(crypto, "getRandomValues", fill),
    ];
    try {
      return work();
    } finally {
      for (const restore of undo) restore();
    }
  }

  private draw(source: string): number {
    this.read = source;
    if (this.random !== undefined) return this.random.next();
    this.random = new Random(hashData([this.label, this.circumstances.nowMs]));
    return this.circumstances.firstDraw ?? this.random.next();
  }
}
