import { StoredRecords } from "../protocol/log/stored-records.js";
import type { StoreRecord } from "../protocol/log/write-batch.js";
import { ledgerSpaces } from "../protocol/log/ledger.js";
import { pack } from "../protocol/wire/pack.js";
import { appSchema, newSelf, selfSchema } from "../protocol/log/self.js";

/**
 * The store of a new replica that starts from what another knows of the group, and from nothing that is the other's
 * own. It is no member, so on contact it joins, and submits again the calls that it has made meanwhile.
 */
export function seedFrom(records: readonly StoreRecord[], identity: string): StoreRecord[] {
  const stored = new StoredRecords(records);
  const tables = stored.only("app", appSchema).tables.map(([name]) => name);
  const shared = new Set(["format", "app", ...ledgerSpaces(tables)]);
  const { group } = stored.only("self", selfSchema);
  const self = newSelf(identity, group, false);
  return [...records.filter(({ space }) => shared.has(space)), { space: "self", key: "", value: pack(self) }];
}
