import Database from "libsql";
import { SyncError } from "../model/errors.js";
import { codeOf } from "./errors.js";

/**
 * Holds a transaction open on an empty database. The system drops that lock when the process ends, however it ends,
 * and it does not touch the real database, which others may go on reading.
 */
export function lock(path: string): Database.Database {
  const holder = new Database(path);
  try {
    holder.exec("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE");
    return holder;
  } catch (cause) {
    holder.close();
    if (codeOf(cause) !== "SQLITE_NOTADB") throw cause;
    throw new SyncError("bad-store", `${path} should be empty. Delete it.`, { cause });
  }
}
