// The stores that scripts/make-format-1-texts.js wrote with the released code, and what that code made of them.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { brokenInvariants, byKey, defineApp, type Migration, openReplica } from "noop-sync";
import { exchange, MemoryStore } from "noop-sync/testing";
import { sequence, text } from "noop-sync/types";
import { expect, test } from "vitest";
import { z } from "zod";
import { readSqliteStore } from "../../src/sqlite/file.js";
import { copyOf, STORES } from "../storage/sample.js";

const FOLDER = join(STORES, "format-1-texts");
const expected = JSON.parse(readFileSync(join(FOLDER, "expected.json"), "utf8"));

function appWith(other = "unused", migration?: Migration) {
  return defineApp({
    name: "texts",
    ...(migration && { version: 2, migrations: { 2: migration } }),
    state: {
      body: text(),
      ...({ [other]: text() } as Record<never, never>),
      notes: byKey(byKey(text()), "book"),
      list: sequence(z.object({ n: z.int() })),
    },
    operations: (op) => ({
      veto: op({ args: z.object({}), effect: () => undefined }),
      quote: op({
        args: z.object({ index: z.int() }),
        effect: (s, { index }) => {
          s.body.splice({ index, insert: "<" });
          s.body.splice({ index: index + 1, insert: ">>" });
        },
      }),
    }),
    policies: (p) => [p.blocks({ by: "veto", against: "body.splice", where: () => [{ insert: "!" }] })],
  });
}

const recordsOf = (id: string) => readSqliteStore(copyOf(join(FOLDER, id)));
const contentOf = ({ body, notes, list }: Record<"body" | "notes" | "list", unknown>) =>
  JSON.parse(JSON.stringify({ body, notes, list }));

/** Opens a store twice: the second time reads what the first has rewritten. */
async function upgraded(id: string, app = appWith(), store = new MemoryStore(recordsOf(id))) {
  await (await openReplica(app, { id, store, history: id === "A" })).close();
  return openReplica(app, { id, store, history: id === "A" });
}

test.each(["A", "B"])("%s opens with its texts and its tentative edits, and loses the tree's rows", async (id) => {
  const store = new MemoryStore(recordsOf(id));
  const replica = await upgraded(id, appWith(), store);
  const { final, tentative } = replica.status();
  expect({ final, tentative, content: contentOf(replica.state) }).toEqual(expected[id]);
  expect(brokenInvariants(replica.app, replica.state)).toEqual([]);
  expect(store.records().filter(({ space }) => /nodes|parents|lastNode/.test(space))).toEqual([]);
});

test("calls that one had folded and the other had not give equal rows, with no rejoin, and ids stay", async () => {
  const [a, b] = [await upgraded("A"), await upgraded("B")];
  expect(a.status().final).toBeGreaterThan(b.status().final + 20);
  await exchange(a, b);
  for (const replica of [a, b]) {
    const { body } = replica.stableState;
    expect(replica.status()).toMatchObject({ identity: replica.id, tentative: 0, diverged: [] });
    expect(contentOf(replica.stableState)).toEqual(expected.merged);
    expect(expected.ids.map(([id]: [string]) => [id, body.indexOf(id), body.has(id)])).toEqual(expected.ids);
  }
  expect(JSON.stringify(a.stableState)).toBe(JSON.stringify(b.stableState));
});

test("a state from before the upgrade can be read from the history", async () => {
  const a = await upgraded("A");
  expect(contentOf(a.stateAt(expected.past.cursor))).toEqual(expected.past.content);
  const { id } = a.call.body.splice({ index: 0, insert: "new" });
  await exchange(a, await upgraded("B"));
  expect(a.stateAt(id).body.get()).toContain("new");
});

test("the app may move a text at the same time, by a step that names the former tables", async () => {
  const state: Migration["state"] = (before) => {
    const after = { ...before };
    for (const table of ["pieces", "nodes", "parents", "lastNode"]) {
      after[`copy.${table}`] = before[`body.${table}`]!;
      delete after[`unused.${table}`];
    }
    return after;
  };
  const a = await upgraded("A", appWith("copy", { state }));
  expect(contentOf(a.state)).toEqual(expected.A.content);
  expect((a.state as any).copy.get()).toBe(a.stableState.body.get());
  expect(contentOf(a.stateAt(expected.past.cursor))).toEqual(expected.past.content);
});

test("another app is still refused, and so is a store that lacks a row", async () => {
  await expect(upgraded("A", appWith("renamed"))).rejects.toThrow("the table unused.pieces was removed");
  const records = recordsOf("A");
  const lost = records.findIndex(({ space }) => space === "rows/body.nodes");
  await expect(upgraded("A", appWith(), new MemoryStore(records.toSpliced(lost, 1)))).rejects.toThrow("digest");
});

type Item = { n: number };

/** A step such as an app wrote for the released layout. It changes the items in each row of the list. */
function changingItems(change: (items: Item[]) => Item[] | undefined): Migration {
  return {
    state: (state) => {
      const rows = Object.entries(state["list.pieces"] as Record<string, { content?: Item[] }>).map(([key, row]) => [
        key,
        row.content === undefined ? row : { ...row, content: change(row.content) },
      ]);
      return { ...state, "list.pieces": Object.fromEntries(rows) };
    },
  };
}

test("a step that changes each item of a sequence passes over its tombstones", async () => {
  const raised = (items: readonly Item[]): Item[] => items.map(({ n }) => ({ n: n + 1 }));
  const [before, after] = [await upgraded("A"), await upgraded("A", appWith("unused", changingItems(raised)))];
  expect(after.stableState.list.length).toBeGreaterThan(5);
  expect(after.stableState.list.get()).toEqual(raised(before.stableState.list.get()));
});

test.each([
  ["adds items", (items: Item[]) => [{ n: 7 }, ...items]],
  ["drops some", (items: Item[]) => items.slice(1)],
  ["drops all", () => undefined],
])("a step that %s is refused, since ids would move to other items", async (_name, change) => {
  await expect(upgraded("A", appWith("unused", changingItems(change)))).rejects.toThrow("the tree counts");
});

test("a step may still read and give the tables that a text has retired", async () => {
  const state: Migration["state"] = (old) => ({
    ...old,
    "list.pieces": {},
    "list.nodes": {},
    "notes.nodes": Object.fromEntries(Object.entries(old["notes.nodes"] as object).slice(1)),
  });
  const replica = await upgraded("A", appWith("unused", { state }));
  expect([replica.stableState.list.length, replica.stableState.body.length > 0]).toEqual([0, true]);
});
