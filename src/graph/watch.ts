import type { KeyRange } from "../model/state.js";
import { inRange } from "../model/tree.js";
import { type Call, compareTurns } from "./call.js";
import { Chain, type Step, type Turn } from "./chain.js";

/** A call's reading of many rows at once: a count, a bucket of an index, or a range of keys. */
export interface Scan extends Step<Scan> {
  readonly watch: Watch;
  readonly range: KeyRange | undefined;
}

/** After this many searches of one watch in one replay, running its calls again is cheaper than searching on. */
const MAX_SEARCHES = 16;

/** The scans of one count, one bucket, or the ranges under one prefix. A write finds here whom it affects. */
export class Watch extends Chain<Scan> {
  private replay = -1;
  private searches = 0;

  constructor(private readonly onEmpty: () => void) {
    super();
  }

  add(entry: Turn, range?: KeyRange): Scan {
    const scan: Scan = { entry, previous: undefined, next: undefined, watch: this, range };
    this.insert(scan);
    return scan;
  }

  drop(scan: Scan): void {
    this.remove(scan);
    if (this.first === undefined) this.onEmpty();
  }

  /** The calls after `call` that may have seen the row `key`. */
  readersAfter(call: Call, key: string, replay: number): Turn[] {
    this.searches = this.replay === replay ? this.searches + 1 : 0;
    this.replay = replay;
    const readers: Turn[] = [];
    for (let scan = this.last; scan !== undefined && compareTurns(scan.entry.call, call) > 0; scan = scan.previous) {
      if (scan.range === undefined || this.searches > MAX_SEARCHES || inRange(key, scan.range))
        readers.push(scan.entry);
    }
    return readers;
  }
}

/** The longest text that all keys of a range start with. */
function prefixOf({ from = "", to = "", prefix = "" }: KeyRange): string {
  let shared = 0;
  while (shared < from.length && from[shared] === to[shared]) shared++;
  return shared > prefix.length ? from.slice(0, shared) : prefix;
}

/** The watches of one table's ranges, by prefix. */
export class RangeWatches {
  private readonly byPrefix = new Map<string, Watch>();
  private readonly lengths = new Set<number>();

  add(entry: Turn, range: KeyRange): Scan {
    const prefix = prefixOf(range);
    let watch = this.byPrefix.get(prefix);
    if (watch === undefined) this.byPrefix.set(prefix, (watch = new Watch(() => this.forget(prefix))));
    this.lengths.add(prefix.length);
    return watch.add(entry, range);
  }

  /** Visits the watches whose ranges may hold `key`. */
  forEachOver(key: string, visit: (watch: Watch) => void): void {
    if (this.byPrefix.size === 0) return;
    for (const length of [...this.lengths]) {
      const watch = length <= key.length ? this.byPrefix.get(key.slice(0, length)) : undefined;
      if (watch !== undefined) visit(watch);
    }
  }

  private forget(prefix: string): void {
    this.byPrefix.delete(prefix);
    if (this.byPrefix.size === 0) this.lengths.clear();
  }
}
