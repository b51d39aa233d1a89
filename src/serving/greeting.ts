import { nameOf } from "../graph/call.js";
import { adopt, type Data, hashData } from "../model/data.js";
import { clip, listed, messageOf, SyncError } from "../model/errors.js";
import { withDefaultsOf } from "../model/reparse.js";
import type { CompiledApp } from "../policy/app.js";
import { changesFrom, inWords, unversioned } from "../policy/changes.js";
import type { Migration } from "../policy/migration.js";
import type { Member } from "../protocol/attendant.js";
import type { Log } from "../protocol/log/log.js";
import { hasMigrationSince, stepsFrom } from "../protocol/log/convert-call.js";
import { authorOf, type History } from "../protocol/wire/client-messages.js";
import type { ClientHello } from "../protocol/wire/from-client.js";
import { UNKNOWN_FOUNDING, unpackRef } from "../protocol/wire/fields.js";

const MAX_EPOCH_LEAD_MS = 100 * 365 * 86_400_000;
const MAX_SERVED_BUILDS = 100;
/** What a client's hello may take beside its meaning. */
const HELLO_BYTES = 32 * 1024;

/** What a client's credentials allow. */
export interface Pass {
  /** The only id that it may have, if they name one. */
  readonly id?: string | undefined;
  /** Who it is. Without this it is who it says, or else the app's default actor. */
  readonly actor?: Data | undefined;
  /** Whether a call may name another actor. */
  readonly allows: (actor: Data) => boolean;
}

/** A client whose hello has been accepted. */
export interface Caller {
  readonly id: string;
  readonly actor: Data;
  /** The actor that it named, which is of its own version of the app. */
  readonly claimed: Data;
  readonly allows: Pass["allows"];
  /** What brings its calls to this version of the app. */
  readonly steps: readonly Migration[];
}

export function historyOf({ self, ledger: { roster } }: Log): History {
  return { group: self.group, founding: roster.founding ?? "", epoch: roster.epoch };
}

function mismatch(sentence: string): SyncError {
  return new SyncError("mismatch", sentence);
}

/** By app, the earlier builds whose clients have shown that their data needs no code, as `version:fingerprint`. */
const served = new WeakMap<CompiledApp, Set<string>>();

function buildOf({ app }: ClientHello): string {
  return `${app.version}:${app.fingerprint}`;
}

/** Whether the member must see the client's meaning, to say how it differs or to know that it needs no migration. */
export function needsMeaning({ app, environment }: Log, hello: ClientHello): boolean {
  const theirs = hello.app;
  const fits = environment.maxFrameBytes >= 2 * app.meaning.length + HELLO_BYTES;
  if (typeof hello.meaning === "string" || !fits || theirs.name !== app.name || theirs.variant !== app.variant)
    return false;
  if (theirs.version >= app.version) return theirs.version === app.version && theirs.fingerprint !== app.fingerprint;
  return !hasMigrationSince(app, theirs.version) && served.get(app)?.has(buildOf(hello)) !== true;
}

function stepsFor({ app, self }: Log, hello: ClientHello): readonly Migration[] {
  const { app: theirs, tables } = hello;
  const member = nameOf(self.identity);
  if (theirs.name !== app.name || theirs.variant !== app.variant)
    throw mismatch(`${member} runs ${app.name} (${app.variant}), and the client another app or variant.`);
  const versions = `${member} has version ${app.version} of ${app.name}, and the client version ${theirs.version}`;
  if (theirs.version > app.version) throw mismatch(`${versions}. Upgrade ${member}; the client keeps its writes.`);
  const changes = changesFrom(hello.meaning, app.meaning);
  if (theirs.version === app.version && theirs.fingerprint !== app.fingerprint)
    throw mismatch(unversioned("the client", member, changes));
  const tooOld = (cause: string): SyncError =>
    mismatch(`${versions}, and ${cause}. Upgrade the client; it keeps its writes.`);
  const unmet = hasMigrationSince(app, theirs.version) ? [] : changes?.filter(({ needsCode }) => needsCode);
  if (unmet?.length) throw tooOld(`it has no migration to version ${app.version}, though ${inWords(unmet)}`);
  const gone = tables.filter((name) => !app.model.tables.some((table) => table.name === name));
  if (gone.length > 0) throw tooOld(`it has no table ${listed(gone)}`);
  const known = served.get(app) ?? new Set();
  if (changes !== undefined && known.size < MAX_SERVED_BUILDS && hashData(hello.meaning ?? null) === theirs.fingerprint)
    served.set(app, known.add(buildOf(hello)));
  return stepsFrom(app, theirs.version);
}

/** Throws unless the client runs an app that this member can serve, and is who it may be. */
export function callerOf(log: Log, pass: Pass, hello: ClientHello): Caller {
  const { model } = log.app;
  const steps = stepsFor(log, hello);
  if (pass.id !== undefined && pass.id !== hello.id)
    throw new SyncError("forbidden", `These credentials are for ${pass.id}, not ${hello.id}.`);
  const claimed = hello.actor === null ? model.defaultActor : adopt(hello.actor[0], "actor");
  try {
    const { actorSchema } = model;
    // An older client's actor lacks the fields that have been added since.
    const filled = (given: Data): Data =>
      steps.length > 0 && actorSchema && hello.actor ? withDefaultsOf(actorSchema, "actor", given) : given;
    const actor = pass.actor === undefined ? filled(claimed ?? model.parseActor(claimed)) : pass.actor;
    model.checkSentActor(actor);
    return { id: hello.id, actor, claimed: claimed ?? actor, allows: pass.allows, steps };
  } catch (cause) {
    throw new SyncError("forbidden", `Neither the credentials nor the client give a valid actor: ${messageOf(cause)}.`);
  }
}

/**
 * Whether the group has accepted the loss of calls that the client knew to be final. Throws if this member lacks them
 * and nobody has, since the client would then no longer read its own writes.
 */
export function isOverruled({ log, changes }: Member, hello: ClientHello): boolean {
  const { id, history, cursor, applied } = hello;
  const { engine, roster, receipts } = log.ledger;
  const [ours, member] = [historyOf(log), nameOf(log.self.identity)];
  if (history === null) return false;
  if (history.group !== ours.group)
    throw mismatch(`The client has data of another group than ${member}. Give it a store for each group.`);
  const [turn = 0, finals = []] = cursor ?? [];
  const isSame = history.founding === ours.founding;
  // The group may have dropped its record of their origin. After a data loss, that is not good enough.
  const isDropped = (origin: string): boolean =>
    history.epoch === ours.epoch && turn <= engine.finalTurn && roster.hasExpired(origin, 0);
  // A cursor says nothing about dropped members or forgotten sessions. The client's own last call still does.
  const lacksOwn = applied && receipts.lacks({ origin: authorOf(id, applied[0]), seq: applied[1] }, applied[2]);
  const hasFinals = !lacksOwn && finals.map(unpackRef).every((ref) => engine.has(ref) || isDropped(ref.origin));
  if (isSame && hasFinals && history.epoch <= ours.epoch) return false;
  const isReplaced = isSame || roster.superseded.some((each) => [history.founding, UNKNOWN_FOUNDING].includes(each));
  // Hosts may found one group twice, and then settle on one of the two by themselves.
  if ((isReplaced && ours.epoch > history.epoch) || (log.environment.isHosted && !isSame)) return true;
  // These go into the call that accepts the loss, and the client may be lying.
  const epoch = Math.min(history.epoch, Math.max(log.environment.clock() || 0, ours.epoch) + MAX_EPOCH_LEAD_MS);
  changes.noteGroup({ epoch: Math.floor(epoch), founding: clip(history.founding, 2000) });
  throw new SyncError(
    isSame ? "split" : "mismatch",
    `${member} lacks calls that the client knows to be final. It may be behind, restored or wiped. Let it sync with ` +
      "its group, or call acceptDataLoss() on it. To start the client afresh, erase it.",
  );
}
