const EMPTY: ReadonlySet<never> = new Set();

/** Sets by key. A key whose set is empty takes no memory. */
export class Multimap<T> {
  readonly #sets = new Map<string, Set<T>>();

  get size(): number {
    return this.#sets.size;
  }

  get(key: string): ReadonlySet<T> {
    return this.#sets.get(key) ?? EMPTY;
  }

  add(key: string, value: T): void {
    const set = this.#sets.get(key);
    if (set === undefined) this.#sets.set(key, new Set<T>().add(value));
    else set.add(value);
  }

  delete(key: string, value: T): void {
    const set = this.#sets.get(key);
    if (set?.delete(value) === true && set.size === 0) this.#sets.delete(key);
  }
}
