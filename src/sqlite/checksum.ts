// SQLite does not notice a changed bit inside a value, and a call that changed in silence would spread to the group.

export const CHECKSUM_BYTES = 4;

const FNV_BASIS = 0x811c9dc5;
const FNV_PRIME = 0x01000193;

/** Goes on with a 32-bit FNV-1a hash over a range of bytes, and a zero byte after them. */
export function checksumOf(hash: number, bytes: Uint8Array, start = 0, end = bytes.length): number {
  for (let at = start; at < end && at < bytes.length; at++) hash = Math.imul(hash ^ (bytes[at] as number), FNV_PRIME);
  return Math.imul(hash, FNV_PRIME);
}

/** Where the checksums of a space's records start. */
export function seedOf(space: Uint8Array): number {
  return checksumOf(FNV_BASIS, space);
}

/** A value with the checksum of its space, key and bytes in front. */
export function sealed(seed: number, key: string, value: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(CHECKSUM_BYTES + value.length);
  bytes.writeInt32BE(checksumOf(checksumOf(seed, Buffer.from(key)), value));
  bytes.set(value, CHECKSUM_BYTES);
  return bytes;
}
