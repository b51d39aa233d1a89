import * as z from "zod/mini";
import { fast, parseWith } from "../../model/schema.js";
import { binary } from "../wire/fields.js";
import { pack, reading, unpackAll } from "../wire/pack.js";
import type { Ledger, LedgerContext } from "./ledger.js";
import { loadLedger, readContents } from "./load-ledger.js";
import { type Pledge, pledgeSchema } from "./self.js";
import { StoredRecords } from "./stored-records.js";
import type { StoreRecord } from "./write-batch.js";

const packedRecord = fast(z.tuple([z.string(), z.string(), binary]));

const PLEDGE_SPACE = "pledge";

/** A snapshot is a ledger's records, one after another, and the sponsor's pledge if it holds one. */
export function recordsForJoiner(ledger: Ledger, pledge: Pledge | null): StoreRecord[] {
  const records = ledger.records();
  return pledge === null ? records : [...records, { space: PLEDGE_SPACE, key: "", value: pack(pledge) }];
}

export function packRecord({ space, key, value }: StoreRecord): Uint8Array {
  return pack([space, key, value]);
}

/** Throws `malformed`. */
export function unpackSnapshot(context: LedgerContext, snapshot: Uint8Array): [Ledger, Pledge | null] {
  return reading(() => {
    const records = unpackAll(snapshot).map((packed) => {
      const [space, key, value] = parseWith(packedRecord, packed, "snapshot", "malformed");
      return { space, key, value };
    });
    const stored = new StoredRecords(records);
    const pledge = stored.entries(PLEDGE_SPACE, pledgeSchema)[0]?.[1] ?? null;
    return [loadLedger(context, stored, readContents(context.app, stored, false)), pledge];
  });
}
