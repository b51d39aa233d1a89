// A client's state, fed by hand, against one that runs all its calls anew.
import { expect, test } from "vitest";
import { Maker } from "../../src/client/maker.js";
import type { Pending } from "../../src/client/own-call.js";
import { ClientState } from "../../src/client/state.js";
import type { Change } from "../../src/client/types.js";
import { compiled } from "../../src/policy/app.js";
import { StoredRecords } from "../../src/protocol/log/stored-records.js";
import { KIND, type VerdictMessage } from "../../src/protocol/wire/client-messages.js";
import { BOARD } from "./board.js";

const app = compiled(BOARD);
type Notes = Map<string, string>;

/** Says whether the call applies. */
function run(notes: Notes, { call: { operation, args } }: Pending): boolean {
  const { key, text } = args as { key: string; text: string };
  if (operation === "claim" && notes.has(key)) return false;
  if (operation === "remove") notes.delete(key);
  else notes.set(key, text);
  return true;
}

test("a client shows the member's rows under its calls that have no verdict, in whatever order verdicts come", () => {
  for (let history = 1; history <= 100; history++) {
    let seed = history;
    const below = (limit: number): number => (seed = (seed * 48271) % 2147483647) % limit;
    const state = new ClientState(app, "ada", new StoredRecords([]), false);
    const maker = new Maker("ada~author", "a".repeat(20), { role: "guest" }, () => 1000);
    let [member, open, untold]: [Notes, Pending[], Pending[]] = [new Map(), [], []];
    for (let step = 0; step < 60; step++) {
      const key = `k${below(4)}`;
      if (below(3) > 0) {
        const isTaken = (state.rows.store.state as any).notes.has(key);
        const name = ["write", "remove", isTaken ? "write" : "claim"][below(3)] as string;
        const made = maker.make(state, name, name === "remove" ? { key } : { key, text: `own ${step}` }, undefined);
        state.add(made);
        for (const calls of [open, untold]) calls.push(made);
        continue;
      }
      const next = new Map(member);
      if (below(3) === 0) next.set(key, `other ${step}`);
      const told = below(5) === 0 ? untold.filter(() => below(2) === 0) : untold.slice(0, below(3));
      for (const each of told) if (below(4) > 0) run(next, each);
      untold = untold.filter((each) => !told.includes(each));
      const isFirst = below(10) === 0;
      const judged = open.filter((each) => !untold.includes(each));
      const finals = judged.filter(() => below(3) === 0);
      const verdicts = judged
        .filter((each) => isFirst || told.includes(each) || finals.includes(each))
        .map((each): VerdictMessage => [KIND.verdict, each.call.origin, each.call.seq, true, finals.includes(each)]);
      const changes = [...new Set([...member.keys(), ...next.keys()])]
        .filter((key) => member.get(key) !== next.get(key))
        .map((key): Change => (next.has(key) ? ["notes", key, { text: next.get(key) as string }] : ["notes", key]));
      state.update({ changes, verdicts, cursor: [0, [], [], 0], isFirst });
      [member, open] = [next, open.filter((each) => !finals.includes(each))];

      const notesOf = ({ notes }: any): Notes => new Map([...notes.entries()].map(([key, { text }]) => [key, text]));
      const expected = new Map(member);
      const applies = untold.map((each) => run(expected, each));
      expect(untold.map(({ fate }) => fate.verdict === "applied")).toEqual(applies);
      expect(untold.map(({ reportedLost }) => !reportedLost)).toEqual(applies);
      expect(notesOf(state.rows.store.state)).toEqual(expected);
      expect(notesOf(state.rows.store.stableState)).toEqual(member);
      expect(state.calls.pending.map(({ id }) => id)).toEqual(open.map(({ id }) => id));
      expect(state.calls.untold.length).toBe(untold.length);
      expect(state.calls.authors.get(maker.author)?.first).toBe(open[0]?.call.seq);
    }
  }
});
