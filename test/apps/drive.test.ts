import { drive } from "noop-sync/apps/drive";
import { simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { bundledApp } from "../../src/cli/apps.js";
import { membersOf, race, type RaceCall, TURN_ORDERS } from "../types/races.js";

const app = await bundledApp("drive", undefined);

const folder = (id: string, parent: string | null, name = id): RaceCall => [
  "entries.add",
  { id, parent, value: { kind: "folder", name } },
];
const file = (id: string, parent: string | null, name = id): RaceCall => [
  "entries.add",
  { id, parent, value: { kind: "file", name, text: "" } },
];
const rename = (id: string, name: string): RaceCall => ["rename", { id, name }];
const write = (id: string, text: string): RaceCall => ["write", { id, text }];

const GIVEN = [folder("docs", null), file("a", "docs"), file("b", "docs"), file("outside", null, "plan")];

describe.each(TURN_ORDERS)("%s", (order) => {
  const byTurn = (...sides: string[]) => (order === TURN_ORDERS[0] ? sides : sides.reverse());

  test("a move, a rename and a write of one file all stand", async () => {
    const sides: RaceCall[][] = [
      [["entries.move", { id: "a", parent: null }]],
      [rename("a", "new")],
      [write("a", "hi")],
    ];
    const { state, verdicts } = await race(app, GIVEN, sides, order);
    expect(verdicts).toEqual(["applied", "applied", "applied"]);
    expect(state.entries.get("a")).toEqual({ parent: null, value: { kind: "file", name: "new", text: "hi" } });
  });

  const CLAIMS: [string, RaceCall][] = [
    ["new", folder("new", "docs", "plan")],
    ["a", rename("a", "plan")],
    ["b", ["entries.update", { id: "b", value: { kind: "folder", name: "plan" } }]],
    ["outside", ["entries.move", { id: "outside", parent: "docs" }]],
  ];

  test.each(CLAIMS.flatMap((one, at) => CLAIMS.slice(at + 1).map((other) => [one, other] as const)))(
    "of two ways to take one name, the earlier does (%#)",
    async (one, other) => {
      const { state, verdicts } = await race(app, GIVEN, [[one[1]], [other[1]]], order);
      expect(verdicts).toEqual(byTurn("applied", "invalidated"));
      const holders = state.entries
        .children("docs")
        .filter((id: string) => state.entries.get(id).value.name === "plan");
      expect(holders).toEqual([byTurn(one[0], other[0])[0]]);
    },
  );

  test.each([rename("a", "new"), write("a", "hi")])("a %s keeps a file from being removed", async (...edit) => {
    const { state, verdicts } = await race(app, GIVEN, [[edit], [["entries.remove", { id: "a" }]]], order);
    expect(verdicts).toEqual(["applied", "blocked"]);
    expect(state.entries.children("docs")).toContain("a");
  });

  test("of two writes, the later stands", async () => {
    const { state, verdicts } = await race(app, GIVEN, [[write("a", "0")], [write("a", "1")]], order);
    expect(verdicts).toEqual(byTurn("blocked", "applied"));
    expect(state.entries.get("a").value.text).toBe(byTurn("0", "1")[1]);
  });
});

test.each([
  [rename("a", "b"), 'the name "b" is taken in docs'],
  [rename("none", "b"), "there is no file or folder none"],
  [write("docs", "hi"), "there is no file docs"],
  [file("new", "a"), "a cannot have children"],
])("says why it refuses (%#)", async (step, sentence) => {
  const [replica] = await membersOf(app, 1);
  for (const each of GIVEN) replica!.submit(...each);
  expect(() => replica!.submit(...step)).toThrow(sentence);
});

test.each([false, true])("holds in the simulator, with lifecycle: %s", async (lifecycle) => {
  const report = await simulate(drive(), { seed: 1, runs: 5, lifecycle });
  expect(report.neverApplied).toEqual([]);
  expect(Math.min(report.blocked, report.invalidated)).toBeGreaterThan(0);
});
