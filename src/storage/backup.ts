import { createHash } from "node:crypto";
import * as z from "zod/mini";
import { SyncError } from "../model/errors.js";
import { encodingOf } from "../model/encoding.js";
import type { StoreRecord } from "../replica/store.js";

const BACKUP_VERSION = 1;
const KIND = "noop-sync backup";
const CHUNK_BYTES = 1 << 20;

const headerSchema = z.object({ kind: z.literal(KIND), version: z.int() });
const recordSchema = z.tuple([z.string(), z.string(), z.string()]);
const trailerSchema = z.object({ records: z.int(), sha256: z.string() });

/** The lines of a backup, each with its line feed. docs/storage-format.md describes them. */
export function* backupLines(records: readonly StoreRecord[]): Generator<string> {
  const hash = createHash("sha256");
  const line = (value: unknown): string => {
    const text = `${JSON.stringify(value)}\n`;
    hash.update(text);
    return text;
  };
  yield line({ kind: KIND, version: BACKUP_VERSION });
  for (const { space, key, value } of records) yield line([space, key, Buffer.from(value).toString("base64")]);
  yield `${JSON.stringify({ records: records.length, sha256: hash.digest("hex") })}\n`;
}

/** Decodes a chunk at a time, since a backup can be longer than the longest string. */
function* decodedLines(bytes: Uint8Array): Generator<string> {
  const decoder = new TextDecoder(encodingOf(bytes));
  let unfinished = "";
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    const [first, ...rest] = decoder.decode(bytes.subarray(start, start + CHUNK_BYTES), { stream: true }).split("\n");
    unfinished += first;
    for (const next of rest) {
      yield unfinished;
      unfinished = next;
    }
  }
  yield unfinished + decoder.decode();
}

/** The lines that are not blank, with their numbers, less a byte order mark and carriage returns. */
function* linesOf(bytes: Buffer): Generator<[number, string], undefined> {
  let number = 0;
  for (const line of decodedLines(bytes)) {
    number++;
    const text = line.trim();
    if (text !== "") yield [number, text];
  }
}

function parsed<T>(schema: z.ZodMiniType<T>, text: string): T | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}

/** The records of a backup. Throws `bad-store` unless it is whole. `name` is for the message. */
export function parseBackup(bytes: Buffer, name: string): StoreRecord[] {
  const refuse = (fact: string): SyncError => new SyncError("bad-store", `${name} ${fact}.`);
  const lines = linesOf(bytes);
  const first = lines.next().value?.[1] ?? "";
  const header = parsed(headerSchema, first);
  if (header === undefined) throw refuse("is not a backup in UTF-8 or UTF-16. Make one with noop-sync export DIR FILE");
  if (header.version !== BACKUP_VERSION)
    throw refuse(`is a backup of version ${header.version}, and this noop-sync reads ${BACKUP_VERSION}. Upgrade it`);
  const hash = createHash("sha256").update(`${first}\n`);
  const records: StoreRecord[] = [];
  for (const [number, text] of lines) {
    const record = parsed(recordSchema, text);
    if (record !== undefined) {
      hash.update(`${text}\n`);
      records.push({ space: record[0], key: record[1], value: Buffer.from(record[2], "base64") });
      continue;
    }
    const trailer = parsed(trailerSchema, text);
    if (trailer === undefined) throw refuse(`is damaged or cut short at line ${number}. Use another backup`);
    if (trailer.records !== records.length || trailer.sha256 !== hash.digest("hex"))
      throw refuse("is damaged: it does not match its checksum. Use another backup");
    if (lines.next().done !== true) throw refuse(`goes on after its end at line ${number}. Use another backup`);
    return records;
  }
  throw refuse("is cut short: its last line is missing. Use another backup");
}
