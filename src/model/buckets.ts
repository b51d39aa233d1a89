import { type Data, type DataObject, keyText } from "./data.js";

export function fieldOf(row: Data | undefined, field: string): Data | undefined {
  return (row as DataObject | null | undefined)?.[field];
}

/** The name of the bucket that a row is in, in the index of a field. */
export function bucketFor(row: Data | undefined, field: string): string | undefined {
  const value = fieldOf(row, field);
  return value === undefined ? undefined : keyText(value);
}

/** One index of a table: the members that have each value of a field. */
export class Buckets<Member extends object | string> {
  /** Most buckets hold one row, and a set would cost more than the row. */
  readonly #buckets = new Map<string, Member | Set<Member>>();

  constructor(readonly field: string) {}

  count(name: string): number {
    const bucket = this.#buckets.get(name);
    return bucket instanceof Set ? bucket.size : bucket === undefined ? 0 : 1;
  }

  /** In no order. */
  members(name: string): Member[] {
    const bucket = this.#buckets.get(name);
    return bucket instanceof Set ? [...bucket] : bucket === undefined ? [] : [bucket];
  }

  move(member: Member, before: Data | undefined, after: Data | undefined): void {
    const left = bucketFor(before, this.field);
    const joined = bucketFor(after, this.field);
    if (left === joined) return;
    if (left !== undefined) {
      const bucket = this.#buckets.get(left);
      if (bucket instanceof Set && bucket.size > 1) bucket.delete(member);
      else this.#buckets.delete(left);
    }
    if (joined !== undefined) {
      const bucket = this.#buckets.get(joined);
      if (bucket instanceof Set) bucket.add(member);
      else this.#buckets.set(joined, bucket === undefined ? member : new Set<Member>().add(bucket).add(member));
    }
  }
}
