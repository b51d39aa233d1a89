import { type App, defineApp } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { auction, definition } from "noop-sync/apps/auction";
import { courseware } from "noop-sync/apps/courseware";
import { drive } from "noop-sync/apps/drive";
import { tournament } from "noop-sync/apps/tournament";
import { check, formatReport } from "noop-sync/check";
import { expect, test } from "vitest";
import { pasted } from "./policies.js";
import { expectRemovalsCaught } from "./removals.js";

const VARIANTS = ["add-wins", "remove-wins", "privilege"] as const;
const APPS: [string, App][] = [
  ...VARIANTS.map((variant): [string, App] => [`albums ${variant}`, albums(variant)]),
  ...VARIANTS.map((variant): [string, App] => [`courseware ${variant}`, courseware(variant)]),
  ["auction", auction()],
  ["tournament", tournament()],
];

/** The warnings that these apps' policies earn. */
const WARNINGS: Record<string, string[]> = {
  albums: ["all-lose rmvTrack"],
  "albums privilege": ["all-lose rmvTrack", "all-lose addAlbum rmvArtist"],
  courseware: [],
  tournament: [],
  auction: ["long-path updateUser unregisterUser placeBid"],
};

test.each(APPS)("%s passes, with every operation enabled", async (label, app) => {
  const report = await check(app);
  const found = report.findings.map(({ kind, operations }) => `${kind} ${operations.join(" ")}`);
  expect([report.ok, found, report.neverEnabled], formatReport(report)).toEqual([
    true,
    WARNINGS[label] ?? WARNINGS[app.name],
    [],
  ]);
  // Enrolled players keep a tournament from being deleted. The search cannot show that for all that needs players.
  expect(report.unknown.filter(({ operations }) => !operations.includes("db.tournaments.delete"))).toEqual([]);
  expect(report.findings.filter(({ replays }) => !replays)).toEqual([]);
});

test("Figure 5: the auction without policies has the paper's conflicts, and the suggested lines cover them", async () => {
  const app = defineApp({ ...definition, policies: undefined });
  const { conflicts, findings } = await check(app);
  const open = conflicts.filter(({ covered }) => covered === "none");
  expect(
    open.map(({ operations, on }) => `${operations.join(" ")} on ${on.map((pair) => pair.join("=")).join(" ")}`),
  ).toEqual([
    "registerUser registerUser on user=user",
    "updateUser updateUser on user=user",
    "updateUser unregisterUser on user=user",
    "unregisterUser placeBid on user=user",
    "placeBid placeBid on auction=auction value=value",
    "placeBid closeAuction on auction=auction",
  ]);
  expect(findings.map(({ kind, replays }) => [kind, replays])).toEqual(open.map(() => ["conflict", true]));
  expect(
    (
      await check(
        pasted(
          app,
          findings.map(({ policy }) => policy),
        ),
        { seed: 2 },
      )
    ).ok,
  ).toBe(true);
});

test.each([...APPS, ["drive", drive()] as const])("removing each policy in turn from %s is caught", (_, app) =>
  expectRemovalsCaught(app),
);
