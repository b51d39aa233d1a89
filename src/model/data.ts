import { utf8Length } from "./encoding.js";
import { clip, SyncError } from "./errors.js";
import { isObjectPrototype } from "./realms.js";

/** What arguments, actors and rows are made of: exactly the values that JSON can hold. */
export type Data = null | boolean | number | string | readonly Data[] | DataObject;

/** A plain object of {@link Data}. */
export interface DataObject {
  readonly [key: string]: Data;
}

/** `T`, read-only at every depth. */
export type Frozen<T> = T extends string | number | boolean | null | undefined
  ? T
  : T extends readonly (infer Item)[]
    ? Item[] extends T
      ? readonly Frozen<Item>[]
      : { readonly [K in keyof T]: Frozen<T[K]> }
    : T extends object
      ? { readonly [K in keyof T]: Frozen<T[K]> }
      : T;

// These decide verdicts, so every replica must use the same ones: they are not options.
export const MAX_DEPTH = 64;
export const MAX_ARGUMENT_BYTES = 1024 * 1024;
export const MAX_ROW_BYTES = 16 * 1024 * 1024;
export const MAX_KEY_LENGTH = 8192;

/** What any value costs beside its text. No encoded number or header is longer. */
const VALUE_BYTES = 9;
const NOT_ASCII = /[\u0080-\uffff]/;
const NEEDS_A_LOOK = /[\ud800-\udfff\ufeff]/;
const LONE_SURROGATE = /\p{Cs}/u;
/** Decoders in browsers drop a byte-order mark from the start of a string longer than 64 bytes. */
const LONGEST_SAFE_MARKED_BYTES = 64;

/** Carries the path of a bad value outwards, so that the good case builds no paths. */
class Unfit extends Error {
  readonly path: string[] = [];
}

class Copier {
  constructor(private bytesLeft: number) {}

  copy(value: unknown, depth: number): Data {
    this.bytesLeft -= VALUE_BYTES;
    if (typeof value === "string") this.bytesLeft -= textBytes(value);
    if (this.bytesLeft < 0) throw new RangeError();
    if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
    if (typeof value === "number") {
      if (!Number.isFinite(value)) throw new Unfit(`is ${value}; use a finite number`);
      return value === 0 ? 0 : value;
    }
    if (typeof value !== "object") throw new Unfit(`is of type ${typeof value}; use a value that JSON can hold`);
    if (depth === MAX_DEPTH) throw new Unfit(`is nested more than ${MAX_DEPTH} deep`);
    return Object.freeze(Array.isArray(value) ? this.array(value, depth + 1) : this.object(value, depth + 1));
  }

  private array(items: readonly unknown[], depth: number): Data[] {
    if (items.length * VALUE_BYTES > this.bytesLeft) throw new RangeError();
    const copy = items.slice() as Data[];
    for (let index = 0; index < items.length; index++) copy[index] = this.child(items[index], index, depth);
    return copy;
  }

  private object(source: object, depth: number): DataObject {
    const prototype: unknown = Object.getPrototypeOf(source);
    if (prototype !== Object.prototype && prototype !== null && Object.getPrototypeOf(prototype) !== null) {
      throw new Unfit(`is a ${source.constructor.name}; use a string, number, array or plain object`);
    }
    const copy = {} as Record<string, Data>;
    for (const key in source) {
      if (!Object.hasOwn(source, key)) continue;
      if (key === "__proto__") throw new Unfit('has the key "__proto__"; use another name, or a table');
      const value = (source as Record<string, unknown>)[key];
      if (value === undefined) continue;
      this.bytesLeft -= textBytes(key);
      copy[key] = this.child(value, key, depth);
    }
    return copy;
  }

  private child(value: unknown, step: string | number, depth: number): Data {
    try {
      return this.copy(value, depth);
    } catch (error) {
      if (error instanceof Unfit) error.path.unshift(String(step));
      throw error;
    }
  }
}

function isAscii(text: string): boolean {
  if (text.length > 32) return !NOT_ASCII.test(text);
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > 0x7f) return false;
  return true;
}

function textBytes(text: string): number {
  if (isAscii(text)) return text.length;
  if (LONE_SURROGATE.test(text)) throw new Unfit("holds half of a surrogate pair, which UTF-8 cannot carry");
  const bytes = utf8Length(text);
  if (bytes > LONGEST_SAFE_MARKED_BYTES && text.startsWith("\ufeff")) {
    throw new Unfit("starts with a byte-order mark (U+FEFF); strip it");
  }
  return bytes;
}

/**
 * A frozen copy of `value` that is the same after any trip through the wire or a store. Properties that are
 * `undefined` are left out and -0 becomes 0. Throws `bad-value`, naming `subject`, for anything else.
 */
export function toData(value: unknown, subject: string, maxBytes: number = MAX_ARGUMENT_BYTES): Data {
  try {
    return new Copier(maxBytes).copy(value, 0);
  } catch (error) {
    if (error instanceof Unfit) {
      throw new SyncError("bad-value", `${clip([subject, ...error.path].join("."), 120)} ${error.message}`);
    }
    if (error instanceof RangeError) throw new SyncError("bad-value", `${subject} is over ${maxBytes} bytes`);
    throw error;
  }
}

/** As {@link toData}, for a value that nothing else holds. If it is fit as it is, it is frozen and not copied. */
export function adopt(value: unknown, subject: string, maxBytes: number = MAX_ARGUMENT_BYTES): Data {
  return freezeIfFit(value, 0) <= maxBytes ? (value as Data) : toData(value, subject, maxBytes);
}

/** Gives no less than what {@link Copier} would count, and `Infinity` for whatever that might change or refuse. */
function freezeIfFit(value: unknown, depth: number): number {
  if (typeof value === "string") return VALUE_BYTES + mostBytes(value);
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0) ? VALUE_BYTES : Infinity;
  if (typeof value === "boolean" || value === null) return VALUE_BYTES;
  if (typeof value !== "object" || depth === MAX_DEPTH) return Infinity;
  let bytes = VALUE_BYTES;
  if (Array.isArray(value)) for (let at = 0; at < value.length; at++) bytes += freezeIfFit(value[at], depth + 1);
  else if (Object.getPrototypeOf(value) !== Object.prototype) return Infinity;
  else {
    for (const key in value) {
      if (key === "__proto__") return Infinity;
      bytes += mostBytes(key) + freezeIfFit((value as Record<string, unknown>)[key], depth + 1);
    }
  }
  Object.freeze(value);
  return bytes;
}

function mostBytes(text: string): number {
  if (text.length > 16) return NEEDS_A_LOOK.test(text) ? Infinity : 3 * text.length;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) >= 0xd800) return Infinity;
  return 3 * text.length;
}

/** Throws unless `key` can name a row. */
export function checkKey(key: string, table: string): void {
  if (key.length > MAX_KEY_LENGTH) {
    throw new SyncError("bad-value", `a key of ${table} is over ${MAX_KEY_LENGTH} characters`);
  }
  if (!isAscii(key)) toData(key, `a key of ${table}`);
}

/** `Array.isArray`, for read-only arrays. */
export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

/** Whether it is an object such as a literal makes. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && isObjectPrototype(Object.getPrototypeOf(value));
}

/** Whether no effect could tell the two apart. The order of keys counts, since an effect can see it. */
export function sameData(left: Data | undefined, right: Data | undefined): boolean {
  if (left === right) return true;
  if (typeof left !== "object" || typeof right !== "object" || left === null || right === null) return false;
  if (isList(left) || isList(right)) {
    if (!isList(left) || !isList(right) || left.length !== right.length) return false;
    for (let at = 0; at < left.length; at++) if (!sameData(left[at], right[at])) return false;
    return true;
  }
  for (const key in left) if (!sameData(left[key], right[key])) return false;
  return sameData(Object.keys(left), Object.keys(right));
}

/** JSON with sorted keys: equal for equal values, and free of control characters. */
export function canonical(value: Data): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (isList(value)) return `[${value.map(canonical).join(",")}]`;
  const members = Object.keys(value).sort();
  return `{${members.map((key) => `${JSON.stringify(key)}:${canonical(value[key] ?? null)}`).join(",")}}`;
}

/** A value as a map's key: equal for equal values, and cheap for text. */
export function keyText(value: Data): string {
  return typeof value === "string" && value.charCodeAt(0) > 0 ? value : `\0${canonical(value)}`;
}

/** Orders strings by UTF-16 code unit. */
export function compareText(left: string, right: string): number {
  return left === right ? 0 : left < right ? -1 : 1;
}

/**
 * A 32-bit hash (FNV-1a with a final mix), in which the order of an object's keys does not count. It notices accidents;
 * it is no defence against a liar.
 */
export function hashData(value: Data, seed: number = 0x811c9dc5): number {
  let hash = mix(seed, value);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}

function step(hash: number, unit: number): number {
  return Math.imul(hash ^ unit, 0x01000193);
}

function mix(seed: number, value: Data): number {
  if (typeof value !== "object" || value === null) {
    const text = typeof value === "string" ? value : String(value);
    let hash = step(seed, typeof value === "string" ? 0x10001 : 0x10002);
    for (let at = 0; at < text.length; at++) hash = step(hash, text.charCodeAt(at));
    return hash;
  }
  let hash = step(seed, isList(value) ? 0x10003 : 0x10004);
  if (isList(value)) for (let at = 0; at < value.length; at++) hash = mix(hash, value[at] ?? null);
  else {
    const start = hash;
    for (const key in value) hash = (hash + hashData(value[key] ?? null, mix(start, key))) | 0;
  }
  return step(hash, 0x10005);
}
