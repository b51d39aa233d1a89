import { clip, type ErrorCode, messageOf, SyncError } from "../model/errors.js";

const RESTORE = "Restore a backup, or start empty and rejoin";

/** By the code of SQLite or the system. A file whose schema is not ours gives the plain `SQLITE_ERROR`. */
const CAUSES: readonly (readonly [RegExp, ErrorCode, string])[] = [
  [/^SQLITE_BUSY/, "store-locked", "is already open in another replica. Close that one, or use another directory"],
  [/^SQLITE_NOTADB/, "bad-store", `is not a SQLite database. ${RESTORE}`],
  [/^SQLITE_(CORRUPT|ERROR|CONSTRAINT)/, "bad-store", `is damaged. ${RESTORE}`],
  [/^(SQLITE_FULL|ENOSPC|EDQUOT)/, "store-failed", "has no room: the disk is full, or the store is at its maxBytes"],
  [/^SQLITE_IOERR/, "store-failed", "could not be read or written: the disk is full or faulty"],
  [/^(EEXIST|ENOTDIR)/, "bad-store", "cannot be made, because a file is in the way. Name a directory"],
  [
    /^(SQLITE_(CANTOPEN|READONLY|PERM)|EACCES|EPERM|EROFS|ENOENT|ENAMETOOLONG)/,
    "bad-store",
    "cannot be opened. Check that this user may write to the directory and its files",
  ],
];

/** libsql gives no code when it cannot open a file. */
export function codeOf(error: unknown): string {
  if (messageOf(error).startsWith("ConnectionFailed")) return "SQLITE_CANTOPEN";
  return (error as { code?: string } | undefined)?.code ?? "";
}

/** What SQLite or the file system threw, as an error that says what to do. */
export function explained(cause: unknown, directory: string): SyncError {
  if (cause instanceof SyncError) return cause;
  const [, code, fact] = CAUSES.find(([pattern]) => pattern.test(codeOf(cause))) ?? [];
  const detail = code === undefined ? clip(messageOf(cause), 200) : codeOf(cause);
  return new SyncError(code ?? "store-failed", `The store in ${directory} ${fact ?? "failed"} (${detail}).`, { cause });
}

export function damaged(directory: string, fact: string): SyncError {
  return new SyncError("bad-store", `The store in ${directory} is damaged: ${fact}. ${RESTORE}.`);
}
