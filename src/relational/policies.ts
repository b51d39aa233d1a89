// Update-wins is an ordinary block of a write on a delete. Delete-wins is a conditional block of a delete on the calls that
// were meant for its rows, so no write is lost to a delete that is itself blocked.
import type { DataObject, Operations, Policy, PolicyBuilder, StateSpec } from "../index.js";
// eslint-disable-next-line no-restricted-imports -- Conditional blocks are no part of the policy language.
import type { Derived } from "../policy/rule.js";
import { type Entry, type Link, valuesOf } from "./catalogue.js";
import { find, parentOf, type Tables } from "./integrity.js";
import { writesOf, writtenBy } from "./operations.js";
import { cascades, doomedBy, RowSet, yields } from "./removal.js";
import { about, aboutReference, picked } from "./violations.js";

type Builder = PolicyBuilder<StateSpec, Operations>;

/** A delete names so many of the rows that it takes, with keys of so many characters in all, besides its own. */
const [MAX_NAMED_ROWS, MAX_NAMED_LENGTH] = [1000, 32_000];

function derived(policy: Policy, settings: Derived): Policy {
  return { ...policy, derived: settings } as Policy;
}

/** Some relations, and those that `next` leads to from there. */
function closure(first: readonly Entry[], next: (entry: Entry) => Entry[]): Entry[] {
  const found = new Set(first);
  for (const entry of found) for (const other of next(entry)) found.add(other);
  return [...found];
}

/** The relations that some references lead to, and on from there by those that `follows`. */
function above(links: readonly Link[], follows: (link: Link) => boolean): Entry[] {
  const parents = (some: readonly Link[]): Entry[] => some.map(({ parent }) => parent);
  return closure(parents(links), ({ outgoing }) => parents(outgoing.filter(follows)));
}

/**
 * The rows that a write keeps alive: those that it refers to under update-wins, and those whose deletion would take
 * these along. Unless a reference cascades, only a write that sets it counts.
 */
function keptBy(tables: Tables, entry: Entry, args: DataObject): RowSet {
  const kept = new RowSet();
  const keep = (link: Link, row: DataObject): void => {
    const target = parentOf(tables, link, row);
    if (target !== undefined) kept.add(link.parent, target);
  };
  const before = valuesOf(args, entry.key) && find(tables, entry, args);
  const written = writtenBy(args, before);
  const isSet = (column: string): boolean => column in written && (before === undefined || !entry.key.includes(column));
  for (const link of entry.outgoing)
    if (link.updateWins && (cascades(link) || link.columns.some(isSet))) keep(link, { ...before, ...written });
  for (const [parent, , row] of kept) for (const link of parent.outgoing) if (yields(link)) keep(link, row);
  return kept;
}

function updateWins(entry: Entry, p: Builder): Policy[] {
  const { name, key, outgoing } = entry;
  const [writes, update] = [writesOf(entry), `${name}.update`];
  const keeping = outgoing.filter((link) => link.updateWins);
  const policies = above(keeping, yields).map((parent) => {
    const policy = p.blocks({
      name: `update-wins: ${name} keep their ${parent.name}`,
      by: writes,
      against: `${parent.name}.delete`,
      where: (tables, args) =>
        keptBy(tables, entry, args as DataObject)
          .of(parent)
          .map((row) => picked(row, parent.key)),
    });
    return derived(policy, { violation: (args) => ({ ...about("restrict", parent, args), other: name }) });
  });
  if (!entry.updateWins || !writes.includes(update)) return policies;
  const own = p.addWins({ name: `update-wins on ${name}`, add: update, remove: `${name}.delete`, on: key as never });
  return [...policies, derived(own, { violation: (args) => about("updated", entry, args) })];
}

/** The rows of one relation that a delete takes at its origin. */
function takenBy(tables: Tables, entry: Entry, args: DataObject, from: Entry): DataObject[] {
  let length = 0;
  return [...doomedBy(tables, entry, args, cascades, MAX_NAMED_ROWS + 1)]
    .filter(([each, key], at) => (at === 0 || (length += key.length) <= MAX_NAMED_LENGTH) && each === from)
    .map(([, , row]) => row);
}

/** The calls that a delete beats, if their `columns` have the key of a row of `from` that it takes. */
interface Contest extends Required<Omit<Derived, "keys">> {
  readonly name: string;
  readonly from: Entry;
  readonly columns: readonly string[];
}

export function contestsOf(entry: Entry): Contest[] {
  const nameOf = (losers: string): string => `delete-wins: ${entry.name} over ${losers}`.slice(0, 200);
  const onRow = (from: Entry, verb: string, before: boolean, after: boolean): Contest => ({
    name: nameOf(`${verb}s of ${from.name}`),
    right: [`${from.name}.${verb}`],
    from,
    columns: from.key,
    conditional: { before, after },
    violation: (args) => about("missing", from, args),
  });
  const onReference = (link: Link): Contest => ({
    name: nameOf(`references by ${link.columns.join(" and ")} of ${link.child.name} to ${link.parent.name}`),
    right: writesOf(link.child),
    from: link.parent,
    columns: link.columns,
    conditional: { before: true, after: true },
    violation: (args) => aboutReference(link, args),
  });
  const taken = closure([entry], ({ incoming }) => incoming.filter(cascades).map(({ child }) => child));
  return [
    // Of two inserts under one key the later is lost, and its author's delete would then take the other's row.
    onRow(entry, "insert", true, false),
    ...taken.flatMap((from) => [
      onRow(from, "delete", false, true),
      ...(writesOf(from).length > 1 ? [onRow(from, "update", true, true)] : []),
      ...from.incoming.filter((link) => !link.updateWins).map(onReference),
    ]),
  ];
}

function deleteWins(entry: Entry, p: Builder): Policy[] {
  return contestsOf(entry).map(({ name, from, columns, ...settings }) => {
    const patternOf = (row: DataObject): DataObject =>
      Object.fromEntries(columns.map((column, at) => [column, row[from.key[at] as string] ?? null]));
    const policy = p.blocks({
      name,
      by: `${entry.name}.delete`,
      against: settings.right[0] as string,
      where: (tables, args) => takenBy(tables, entry, args as DataObject, from).map(patternOf),
    });
    const keys = new Map([`${entry.name}.delete`, ...settings.right].map((operation) => [operation, []]));
    return derived(policy, { ...settings, keys });
  });
}

export function policiesOf(entry: Entry, p: Builder): Policy[] {
  const { name, outgoing } = entry;
  const own = [...writesOf(entry), `${name}.delete`];
  const deletes = above(outgoing, () => true)
    .filter((each) => each !== entry)
    .map((each) => `${each.name}.delete`);
  // The last two have no key, so that an app may add a policy with one and not contradict them.
  return [
    ...updateWins(entry, p),
    ...deleteWins(entry, p),
    p.inTurn({ name: `${name} in turn`, of: own }),
    ...(deletes.length === 0 ? [] : [p.inTurn({ name: `references of ${name}`, between: [own, deletes] })]),
  ];
}
