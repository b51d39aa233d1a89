import { defineApp } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { check } from "noop-sync/check";
import { addWinsSet } from "noop-sync/types";
import { expect, test } from "vitest";
import { z } from "zod";
import { pasted, rulesOf, withRules } from "./policies.js";
import { expectRemovalsCaught } from "./removals.js";

test("a key that one call has only in the state is inferred as a lookup", async () => {
  const app = withRules(
    albums(),
    rulesOf(albums()).filter(({ left, right }) => `${left} ${right}` !== "addTrack rmvArtist"),
  );
  const { findings } = await check(app, { maxRuns: 20_000 });
  expect(findings[0].policy).toBe(
    'p.addWins({ add: "addTrack", remove: "rmvArtist", on: { rmvArtist: "artist", addTrack: (s, a) => s.albums.get(a.album)?.artist } })',
  );
  expect((await check(pasted(app, [findings[0].policy]), { maxRuns: 20_000 })).ok).toBe(true);
});

test("removing each policy in turn from a set is caught", () =>
  expectRemovalsCaught(defineApp({ name: "set", state: { it: addWinsSet(z.string()) } })));
