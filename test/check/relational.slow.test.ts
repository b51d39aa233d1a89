import { check, formatReport } from "noop-sync/check";
import { expect, test } from "vitest";
import type { Rule } from "../../src/policy/rule.js";
import { RULES } from "../relational/contests.js";
import { catalogue } from "./catalogue.js";
import { chinookShop } from "./chinook.js";
import { expectRemovals } from "./removals.js";

test("on Chinook, every pair is reached, and an operation of the app's own meets the delete of its target", async () => {
  const report = await check(chinookShop());
  expect([report.neverEnabled, report.unknown], formatReport(report)).toEqual([[], []]);
  expect(report.findings.map(({ policy, replays }) => [policy, replays]).sort()).toEqual([
    [expect.stringContaining('on: { like: "track", "db.Track.delete": "TrackId" }'), true],
    [expect.stringContaining('on: { refund: "line", "db.InvoiceLine.delete": "InvoiceLineId" }'), true],
  ]);
  // A media type and a track; and then a customer, an invoice and its line.
  const given = report.findings.map(({ scenario }) => scenario?.steps.filter((step) => "at" in step && !step.label));
  expect(Math.max(...given.map((steps) => steps?.length ?? Infinity))).toBeLessThanOrEqual(9);
});

test("on Chinook, it meets every delete that cascades to its target, and a short search says what it left", async () => {
  const app = chinookShop({ onDelete: "cascade" });
  const { findings, conflicts } = await check(app, { maxRuns: 40_000 });
  const rivalsOf = (own: string) =>
    findings.flatMap(({ operations: [one, other] }) => (one === own ? [other.split(".")[1]] : [])).sort();
  const aboveTracks = ["Album", "Artist", "Genre", "MediaType", "Track"];
  expect(rivalsOf("like")).toEqual(aboveTracks);
  expect(rivalsOf("refund")).toEqual([...aboveTracks, "Customer", "Employee", "Invoice", "InvoiceLine"].sort());
  for (const maxRuns of [1000, 4000]) {
    const short = await check(app, { maxRuns });
    const shown = [...short.conflicts, ...short.unknown].map(({ operations }) => `${operations}`);
    const denied = conflicts.map(({ operations }) => `${operations}`).filter((pair) => !shown.includes(pair));
    expect([short.unknown.length > 0, denied], `${maxRuns} runs`).toEqual([true, []]);
  }
});

test.each(RULES)("removing each derived policy in turn shows, under $onDelete where $wins wins", (rule) =>
  expectRemovals(catalogue(rule), ({ winner, left, right }: Rule) => {
    // Each table has an `inTurn` without a key, which takes over from any policy that picks a winner.
    if (winner !== "nobody") return ["caught", "falls-back"];
    // Where writes block the deletes that they restrict, nothing is left between two tables.
    const isSpare = left !== right && rule.onDelete === "restrict" && rule.wins === "update";
    return isSpare ? ["caught", "missed"] : ["caught"];
  }),
);
