import { expect, test } from "vitest";
import { compareFoundings, type GroupSummary } from "../../../src/protocol/membership/foundings.js";
import { summaryOf } from "./summaries.js";

/** `knowsOther`: its group has a member with the other's id. */
type Side = Partial<GroupSummary> & { readonly knowsOther?: boolean };
type Verdict = ReturnType<typeof compareFoundings>;

const MIRRORED = { same: "same", ours: "theirs", theirs: "ours", unrelated: "unrelated" } as const;

function compare([name, own]: [string, Side], [other, peer]: [string, Side]): Verdict {
  const summary = (identity: string, side: Side) => ({ ...summaryOf(identity), founding: `by ${identity}`, ...side });
  return compareFoundings(summary(name, own), { ...summary(other, peer), hasMembersName: own.knowsOther ?? false });
}

test.each<[string, Side, Side, Verdict]>([
  ["one founding", { founding: "x" }, { founding: "x" }, "same"],
  ["one founding, in two epochs", { founding: "x", epoch: 1 }, { founding: "x" }, "same"],
  ["a newcomer", {}, { founding: null }, "ours"],
  ["two groups", {}, {}, "unrelated"],
  ["two groups with the same ids", { knowsOther: true }, { knowsOther: true }, "unrelated"],
  ["two founders alone", { alone: true }, { alone: true }, "unrelated"],
  ["a wiped member that has founded a group", { knowsOther: true }, { alone: true }, "ours"],
  [
    "a wiped server that has accepted the loss",
    { alone: true, epoch: 1, superseded: ["*"] },
    { knowsOther: true },
    "ours",
  ],
  ["such a server, once others have joined it", { epoch: 1, superseded: ["*"] }, { knowsOther: true }, "ours"],
  ["a server under a new id that has met its old group", { epoch: 1, superseded: ["by B"] }, {}, "ours"],
  ["two groups that replace one", { epoch: 2, superseded: ["x"] }, { epoch: 1, superseded: ["x"] }, "ours"],
  ["an acceptance that was about another group", { epoch: 1, superseded: ["x"] }, { knowsOther: true }, "unrelated"],
  ["a server that is wiped after an acceptance", { epoch: 1, knowsOther: true }, { alone: true }, "ours"],
  ["hosts, of which one has more final calls", { hosted: 2 }, { hosted: 3 }, "theirs"],
  ["hosts, of which one waits for the other", { hosted: 0, founders: ["A", "B"] }, { hosted: 0 }, "theirs"],
  ["hosts that wait for each other", { hosted: 0, founders: ["B"] }, { hosted: 0, founders: ["A"] }, "ours"],
  ["hosts that are alike", { hosted: 1 }, { hosted: 1 }, "ours"],
  [
    "hosts, of which the lesser has accepted a loss",
    { hosted: 1, epoch: 1, superseded: ["by B"] },
    { hosted: 9, knowsOther: true },
    "ours",
  ],
  ["a host and a plain replica", { hosted: 5 }, {}, "unrelated"],
])("both ends agree on %s", (_, a, b, verdict) => {
  expect([compare(["A", a], ["B", b]), compare(["B", b], ["A", a])]).toEqual([verdict, MIRRORED[verdict]]);
});

test.each<[string, Side]>([
  ["a founder alone", { alone: true }],
  ["a group that has accepted a loss", { epoch: 1, superseded: ["*"] }],
])("a group refuses %s whom it does not know by name", (_, stranger) => {
  expect(compare(["A", {}], ["B", stranger])).toBe("unrelated");
});

test("of two newcomers, neither speaks for a group", () => {
  expect(compare(["A", { founding: null }], ["B", { founding: null }])).toBe("theirs");
});
