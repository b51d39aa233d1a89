import { hashOf, MAX_BUCKETS, placeOf } from "../protocol/wire/client-messages.js";
import type { ClientHello } from "../protocol/wire/from-client.js";
import type { ClientRows } from "./rows.js";
import type { Change } from "./types.js";

/** Fewer would lengthen the hello, and more the answer for each row that has changed. */
const ROWS_IN_A_BUCKET = 48;

interface Held {
  readonly table: string;
  readonly key: string;
  readonly hash: number;
}

/** The rows that a client held when it connected, in buckets, for a member to compare with its own. */
export class Holdings {
  readonly #buckets: Held[][];

  constructor(rows: ClientRows) {
    const all: Held[] = [];
    rows.forEachHeld((table, key, row) => all.push({ table, key, hash: hashOf(table, key, row) }));
    const length = Math.min(Math.ceil(all.length / ROWS_IN_A_BUCKET) || 1, MAX_BUCKETS);
    this.#buckets = Array.from({ length }, () => []);
    for (const each of all) this.#buckets[Math.floor(placeOf(each.table, each.key) * length)]?.push(each);
  }

  get sums(): ClientHello["sums"] {
    return this.#buckets.map((rows) =>
      rows.length === 0 ? null : rows.reduce((sum, { hash }) => (sum + hash) >>> 0, 0),
    );
  }

  hashesIn(bucket: number): number[] {
    return this.#buckets[bucket]?.map(({ hash }) => hash) ?? [];
  }

  deletionsOf(bucket: number, hash: number | null): Change[] {
    return (
      this.#buckets[bucket]?.flatMap((each): Change[] =>
        each.hash === (hash ?? each.hash) ? [[each.table, each.key]] : [],
      ) ?? []
    );
  }
}
