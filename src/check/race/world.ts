import { canonical, type Data, hashData } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import { bucketName, bucketOf, initialRows, type Rows, type RowSource, type TableModel } from "../../model/rows.js";
import type { KeyRange, Summary } from "../../model/state.js";
import type { SummaryClass } from "../../model/summaries.js";
import { type AnyState, viewOf } from "../../model/views.js";

/** One state of an app. It never changes, and shares its rows with the states around it. */
export interface World {
  readonly tables: readonly Rows[];
  /** 48 bits, equal for equal content. */
  readonly digest: number;
}

const DIGESTS = 2 ** 48;

function hashOf(cell: string, row: Data | undefined): number {
  if (row === undefined) return 0;
  const text = cell + canonical(row);
  return hashData(text) * 2 ** 16 + (hashData(text, 0x9e3779b9) >>> 16);
}

export function initialWorld(tables: readonly TableModel[]): World {
  return { tables: tables.map(initialRows), digest: 0 };
}

/** What one run of a call touched: rows, index buckets and whole tables. */
export class Footprint {
  readonly reads = new Set<string>();
  readonly writes: string[] = [];
  /** The keys that it asked for, each with its table's position. */
  readonly lookups: (readonly [number, string])[] = [];
  /** The keys of the rows that it added. */
  readonly created: string[] = [];
  deletes = false;
  /** The index buckets and tables whose rows it counted before its effect began. */
  readonly counts: string[] = [];
  /** How many places it had read by the last of those counts. */
  countedAtRead = 0;

  /** The place that it counted last, unless it went on to read another. */
  get lastCount(): string | undefined {
    return this.countedAtRead === this.reads.size ? this.counts.at(-1) : undefined;
  }

  /** If not, the two calls commute, and neither can invalidate the other. */
  overlaps(other: Footprint): boolean {
    return this.writes.some((place) => other.reads.has(place)) || other.writes.some((place) => this.reads.has(place));
  }
}

/** One table of whichever world a workbench has open. */
class OpenTable implements RowSource {
  private readonly whole: string;

  constructor(
    private readonly bench: Workbench,
    private readonly position: number,
  ) {
    this.whole = String(position);
  }

  get(key: string): Data | undefined {
    this.bench.footprint?.lookups.push([this.position, key]);
    return this.read(`${this.whole}:${key}`).get(key);
  }

  put(key: string, row: Data | undefined): void {
    const { bench, whole } = this;
    const rows = bench.writable(this.position);
    const cell = `${whole}:${key}`;
    const before = this.read(cell).get(key);
    rows.put(key, row);
    bench.digest = (bench.digest + DIGESTS - hashOf(cell, before) + hashOf(cell, row)) % DIGESTS;
    const { footprint } = bench;
    if (footprint === undefined) return;
    footprint.writes.push(cell, whole);
    for (const field of rows.model.indexes) {
      for (const bucket of [bucketOf(before, field), bucketOf(row, field)]) {
        if (bucket !== undefined) footprint.writes.push(`${whole}/${bucket}`);
      }
    }
    if (before === undefined && row !== undefined) footprint.created.push(key);
    if (before !== undefined && row === undefined) footprint.deletes = true;
  }

  size(): number {
    return this.counted(this.whole).size();
  }

  range(range: KeyRange): IterableIterator<[string, Data]> {
    // An effect may write while it iterates, and must then see its own writes.
    if (this.bench.isWriting) this.bench.writable(this.position);
    return this.read(this.whole).range(range);
  }

  where(field: string, value: Data): [string, Data][] {
    return this.read(`${this.whole}/${bucketName(field, value)}`).where(field, value);
  }

  count(field: string, value: Data): number {
    return this.counted(`${this.whole}/${bucketName(field, value)}`).count(field, value);
  }

  summary(kind: SummaryClass, prefix: string): Summary<Data> {
    return this.read(this.whole).summary(kind, prefix);
  }

  private counted(place: string): Rows {
    const { footprint, isWriting } = this.bench;
    const rows = this.read(place);
    if (footprint === undefined || isWriting) return rows;
    footprint.counts.push(place);
    footprint.countedAtRead = footprint.reads.size;
    return rows;
  }

  private read(place: string): Rows {
    this.bench.footprint?.reads.add(place);
    return this.bench.tables[this.position] as Rows;
  }
}

/** Shows an app's code one world after another through the same views, and copies a table only when it is written. */
export class Workbench {
  readonly state: AnyState;
  readonly sources: readonly RowSource[];
  tables: Rows[] = [];
  digest = 0;
  footprint: Footprint | undefined;
  isWriting = false;
  private opened: readonly Rows[] = [];

  constructor(models: readonly TableModel[]) {
    this.sources = models.map((_, at) => new OpenTable(this, at));
    this.state = Object.fromEntries(
      models.map((model, at) => [model.name, viewOf(model, this.sources[at] as RowSource)]),
    );
  }

  /** The open world, with what has been written to it. */
  get world(): World {
    return { tables: this.tables, digest: this.digest };
  }

  open({ tables, digest }: World, footprint?: Footprint): AnyState {
    this.opened = tables;
    this.tables = [...tables];
    this.digest = digest;
    this.footprint = footprint;
    this.isWriting = false;
    return this.state;
  }

  writable(position: number): Rows {
    if (!this.isWriting) throw new SyncError("read-only", "only an effect may change the state");
    const rows = this.tables[position] as Rows;
    return rows === this.opened[position] ? (this.tables[position] = rows.clone()) : rows;
  }
}
