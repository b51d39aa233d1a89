import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import type { Data } from "../../model/data.js";
import { checkKnown, clip, messageOf, SyncError } from "../../model/errors.js";
import { withDefaults } from "../../model/limits.js";
import type { Operations } from "../../model/operation.js";
import { tablesOf } from "../../model/part.js";
import type { ReadonlyValue, StateSpec, TableSnapshot } from "../../model/state.js";
import type { AnyState } from "../../model/views.js";
import { compiled } from "../../policy/app.js";
import { contain } from "../../replica/emitter.js";
import { checkReplica } from "../../replica/misuse.js";
import type { Replica } from "../../replica/types.js";
import { MirrorFile, type RowWrite } from "./file.js";
import { type MirroredTable, mirroredTables } from "./tables.js";

export interface MirrorOptions {
  /** How long changes are gathered before they are written, and how long until a failed write is tried again. */
  readonly delayMs?: number;
  /** Told of a write that failed, once until one succeeds. The default is the console. The replica is not affected, even if this throws. */
  readonly onError?: (error: SyncError) => void;
}

/** Closing the replica closes it too. */
export interface Mirror {
  /** Brings the file up to date now. Throws if it cannot. */
  flush(): void;
  /** Writes what is left. The file stays. */
  close(): void;
}

function changesOf({ model }: MirroredTable, now: AnyState, earlier: AnyState | undefined): RowWrite[] {
  const [table, before] = [now[model.name], earlier?.[model.name]] as (TableSnapshot<Data> | undefined)[];
  if (table === undefined || table === before) return [];
  if (model.single) return [["", (table as unknown as ReadonlyValue<Data>).get()]];
  return before === undefined ? [...table] : table.changesSince(before).map(({ key, after }) => [key, after]);
}

function explained(cause: unknown, path: string): SyncError {
  if (cause instanceof SyncError) return cause;
  return new SyncError("store-failed", `The mirror ${path} cannot be written: ${clip(messageOf(cause), 200)}.`, {
    cause,
  });
}

/**
 * Keeps a replica's stable state in a SQLite file, with a column for each field, for SQL and reporting tools to read.
 * It is written whole at once, and from then on by the rows that change. A reader always sees a state that was stable.
 */
export function sqliteMirror<S extends StateSpec, Ops extends Operations, Actor>(
  replica: Replica<S, Ops, Actor>,
  path: string,
  options: MirrorOptions = {},
): Mirror {
  checkReplica(replica, "sqliteMirror");
  checkKnown(options, ["delayMs", "onError"], "sqliteMirror");
  if (typeof path !== "string" || path === "") throw new SyncError("bad-options", "sqliteMirror takes a file's path.");
  replica.signal.throwIfAborted();
  const { delayMs } = withDefaults({ delayMs: 100 }, options);
  const { onError = (error) => console.error(error) } = options;
  const tables = mirroredTables(compiled(replica.app).model);
  let written = tablesOf(replica.stableState);
  let file: MirrorFile | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true });
    file = new MirrorFile(path);
    file.rebuild(tables, (table) => changesOf(table, written, undefined));
  } catch (cause) {
    file?.close();
    throw explained(cause, path);
  }

  let timer: NodeJS.Timeout | undefined;
  let isFailing = false;
  const flush = (): void => {
    if (file === undefined) throw new SyncError("closed", `The mirror ${path} has been closed.`);
    const now = tablesOf(replica.stableState);
    const changes = tables.map((table) => [table, changesOf(table, now, written)] as const);
    try {
      if (changes.some(([, rows]) => rows.length > 0)) file.write(changes);
    } catch (cause) {
      throw explained(cause, path);
    }
    [written, isFailing] = [now, false];
  };
  const report = (error: SyncError): void =>
    contain(
      "onError",
      () => onError(error),
      ({ cause }) => console.error(`The mirror's onError failed when it was told: ${error.message}`, cause),
    );
  const attempt = (): void => {
    timer = undefined;
    try {
      flush();
    } catch (error) {
      const isNews = !isFailing;
      isFailing = true;
      schedule();
      if (isNews) report(error as SyncError);
    }
  };
  const schedule = (): void => void (timer ??= setTimeout(attempt, delayMs));
  const stopListening = replica.on("status", schedule);
  const close = (): void => {
    if (file === undefined) return;
    stopListening();
    clearTimeout(timer);
    try {
      attempt();
    } finally {
      clearTimeout(timer);
      file.close();
      file = undefined;
    }
  };
  replica.signal.addEventListener("abort", close);
  return { flush, close };
}
