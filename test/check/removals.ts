import type { App } from "noop-sync";
import { check } from "noop-sync/check";
import { expect } from "vitest";
import type { Rule } from "../../src/policy/rule.js";
import { rulesOf, withRules } from "./policies.js";

/** The `inTurn` lines whose removal the checker may catch, and need not. It must catch the removal of any other policy. */
const OPTIONAL: Record<string, string[]> = {
  // These are only about one request made twice, which is not a conflict: see docs/checking.md.
  albums: ["rmvArtist", "rmvAlbum", "addTrack", "rmvTrack"],
  courseware: ["unregister", "deleteCourse", "unenroll"],
  // These need deep states, or are about pairs that other lines cover too.
  tournament: [
    "enrol",
    "disenrol db.matches.insert,db.matches.update,db.matches.delete",
    "db.waiting.insert,db.waiting.delete",
    "db.matches.insert,db.matches.update,db.matches.delete db.tournaments.delete,db.players.delete",
  ],
};

const labelOf = ({ kind, left, right }: Rule) => `${kind} ${left === right ? left : `${left} ${right}`}`;

/** Checks the app without each of its policies in turn. Every error must be about that policy's operations, and replay. */
export async function expectRemovalsCaught(app: App): Promise<void> {
  const optional = (OPTIONAL[app.name] ?? []).map((operations) => `inTurn ${operations}`);
  expect(rulesOf(app).length).toBeGreaterThan(0);
  for (const rule of rulesOf(app)) {
    // Fewer runs than the default, to save time. A bid needs a user and an auction, and so more.
    const maxRuns = rule.keys.has("placeBid") ? undefined : 15_000;
    const others = rulesOf(app).filter((other) => other !== rule);
    const { findings } = await check(withRules(app, others), { maxRuns });
    const errors = findings.filter(({ severity }) => severity === "error");
    if (!optional.includes(labelOf(rule))) expect(errors.length, labelOf(rule)).toBeGreaterThan(0);
    for (const { operations, replays } of errors) {
      expect([operations.every((name) => rule.keys.has(name)), replays], labelOf(rule)).toEqual([true, true]);
    }
  }
}
