import type { Data } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import { hashOf, KIND, type MemberMessage, placeOf } from "../protocol/wire/client-messages.js";
import type { Version } from "./scope-index.js";

/** With more rows to drop than to keep, a bucket is sent anew. So an answer is never much longer than the member's rows. */
const MAX_SPARE_DROPS = 8;

/**
 * Finds what a client lacks, from the hashes of the rows that it holds. That needs no record of the client and no log of
 * changes, so it works on any member, after any absence, and whatever has happened to scopes or rules meanwhile.
 */
export class Comparison {
  /** The rows of the buckets in which it holds nothing. They are in order, so after a cut it holds whole buckets. */
  readonly missing: Version[] = [];
  /** The rows of the other buckets that differ, until it has said what it holds in them. */
  readonly asked = new Map<number, Version[]>();

  constructor(rows: readonly Version[], sums: readonly (number | null)[]) {
    const bucketOf = ({ place }: Version): number => Math.floor(place * sums.length);
    const ours = sums.map((): number | null => null);
    for (const each of rows) {
      if (each.place < 0)
        [each.place, each.hash] = [placeOf(each.table, each.key), hashOf(each.table, each.key, each.row as Data)];
      ours[bucketOf(each)] = ((ours[bucketOf(each)] ?? 0) + each.hash) >>> 0;
    }
    sums.forEach((sum, bucket) => sum !== null && sum !== ours[bucket] && this.asked.set(bucket, []));
    for (const each of rows)
      (sums[bucketOf(each)] === null ? this.missing : this.asked.get(bucketOf(each)))?.push(each);
    this.missing.sort((a, b) => a.place - b.place);
  }

  /** What puts a bucket right. */
  answer(bucket: number, hashes: readonly number[]): (MemberMessage | Version)[] {
    const rows = this.asked.get(bucket);
    if (rows === undefined) throw new SyncError("malformed", "it lists a bucket that was not asked for");
    this.asked.delete(bucket);
    const held = new Set(hashes);
    const missing = rows.filter(({ hash }) => !held.delete(hash));
    if (held.size > rows.length + MAX_SPARE_DROPS) return [[KIND.drop, bucket, null], ...rows];
    return [...Array.from(held, (hash): MemberMessage => [KIND.drop, bucket, hash]), ...missing];
  }
}
