import { decodeKey, encodeKey, type Field, isPlainObject, keyToWrite } from "./encoding.js";

/** The rows behind a field that is a table, by the table's own keys. */
export interface FieldRows {
  size(): number;
  has(key: string): boolean;
  get(key: string): unknown;
  set(key: string, row: unknown): void;
  delete(key: string): boolean;
  keys(): Iterable<string>;
}

const INSPECT = Symbol.for("nodejs.util.inspect.custom");

/** For each stand-in, how to make the real Map, Set or object with its content. */
const copiers = new WeakMap<object, () => object>();

/**
 * A proxy and not a subclass: native code that looks inside a Map, as structuredClone does, then throws where it
 * would find an empty one.
 */
function standIn(prototype: object, rows: FieldRows, methods: object, copy: () => object): object {
  const target = Object.create(prototype, { [INSPECT]: { value: copy } }) as object;
  const proxy = new Proxy(target, {
    get(_, name): unknown {
      if (name === "size") return rows.size();
      const member: unknown = Reflect.get(Object.hasOwn(methods, name) ? methods : target, name);
      // What else a Set has, such as `union`, only reads.
      const needsRealSet = prototype === Set.prototype && name !== "constructor" && !Object.hasOwn(methods, name);
      return needsRealSet && Object.hasOwn(prototype, name) && typeof member === "function"
        ? member.bind(copy())
        : member;
    },
    set: () => false,
  });
  copiers.set(proxy, copy);
  return proxy;
}

function keyedOver(field: Field, rows: FieldRows): object {
  const isMap = field.kind === "Map";
  const find = <T>(key: unknown, look: (text: string) => T): T | undefined => {
    const text = encodeKey(key);
    return text === undefined ? undefined : look(text);
  };
  const put = (key: unknown, row: unknown): object => {
    rows.set(keyToWrite(field, key), row);
    return collection;
  };
  function* keys(): Generator<unknown> {
    for (const key of rows.keys()) yield decodeKey(key);
  }
  function* values(): Generator<unknown> {
    for (const key of rows.keys()) yield isMap ? rows.get(key) : decodeKey(key);
  }
  function* entries(): Generator<[unknown, unknown]> {
    for (const key of rows.keys()) yield [decodeKey(key), isMap ? rows.get(key) : decodeKey(key)];
  }
  const methods = {
    keys,
    values,
    entries,
    [Symbol.iterator]: isMap ? entries : keys,
    has: (key: unknown) => find(key, (text) => rows.has(text)) ?? false,
    delete: (key: unknown) => find(key, (text) => rows.delete(text)) ?? false,
    clear: () => [...rows.keys()].forEach((key) => rows.delete(key)),
    forEach(visit: (row: unknown, key: unknown, collection: object) => void, self?: unknown): void {
      for (const [key, row] of entries()) visit.call(self, row, key, collection);
    },
    ...(isMap
      ? { get: (key: unknown) => find(key, (text) => rows.get(text)), set: put }
      : { add: (key: unknown) => put(key, true) }),
  };
  const collection = isMap
    ? standIn(Map.prototype, rows, methods, () => new Map(entries()))
    : standIn(Set.prototype, rows, methods, () => new Set(keys()));
  return collection;
}

function dictionaryOver(field: Field, rows: FieldRows): object {
  const has = (key: string | symbol): boolean => typeof key === "string" && rows.has(key);
  const copy = (): object => Object.fromEntries(Array.from(rows.keys(), (key) => [key, rows.get(key)]));
  const target = Object.defineProperty({}, INSPECT, { value: copy, configurable: true });
  const proxy = new Proxy(target, {
    // Without the last case, a caller's key could reach Object.prototype on every replica.
    get: (_, key): unknown =>
      has(key) ? rows.get(key as string) : key === "__proto__" ? undefined : Reflect.get(target, key),
    has: (_, key) => has(key) || key in target,
    set(_, key, row): boolean {
      if (row === undefined) rows.delete(keyToWrite(field, key));
      else rows.set(keyToWrite(field, key), row);
      return true;
    },
    deleteProperty(_, key): boolean {
      if (typeof key === "string") rows.delete(key);
      return true;
    },
    // By way of an object, which puts keys that are whole numbers first and in their order.
    ownKeys: () => Object.keys(Object.fromEntries(Array.from(rows.keys(), (key) => [key, true]))),
    getOwnPropertyDescriptor: (_, key) =>
      has(key) ? { value: rows.get(key as string), writable: true, enumerable: true, configurable: true } : undefined,
    defineProperty: () => false,
    preventExtensions: () => false,
  });
  copiers.set(proxy, copy);
  return proxy;
}

/** What a method finds in a field that is a table: something that behaves as the Map, Set or object did. */
export function collectionOver(field: Field, rows: FieldRows): object {
  return field.kind === "dictionary" ? dictionaryOver(field, rows) : keyedOver(field, rows);
}

/** `value`, with a real collection for each stand-in among its arrays and plain objects. */
export function withoutStandIns(value: unknown, seen = new Map<object, unknown>()): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (seen.has(value)) return seen.get(value);
  let result = copiers.get(value)?.() ?? value;
  seen.set(value, result);
  if (result !== value || !(Array.isArray(value) || isPlainObject(value))) return result;
  for (const [key, part] of Object.entries(value)) {
    const plain = withoutStandIns(part, seen);
    if (Object.is(plain, part)) continue;
    if (result === value) result = Array.isArray(value) ? value.slice() : { ...value };
    Reflect.set(result, key, plain);
  }
  seen.set(value, result);
  return result;
}
