import type { App, Replica } from "noop-sync";
import { liveView } from "noop-sync/relational";
import { simulate } from "noop-sync/testing";
import { expect, test } from "vitest";
import { contests, nextCall } from "../relational/contests.js";

type Contests = ReturnType<typeof contests> extends App<infer S, infer Ops> ? Replica<S, Ops> : never;
const SEED = Number(process.env.SEED ?? 1);

test(`in simulated runs, the diffs add up to the query run from scratch (seed ${SEED})`, async () => {
  const seen = { added: 0, changed: 0, retracted: 0 };
  const scratch = ({ db }: Contests["state"]) =>
    [...db.folders].flatMap(([key, folder]) =>
      [...db.folders].flatMap(([upper, parent]) =>
        [...db.games]
          .filter(([, game]) => folder.parent === parent.folder && game.contest === folder.folder && game.round !== 1)
          .map(([last, game]) => [JSON.stringify([JSON.stringify([key, upper]), last]), [parent.parent, game.round]]),
      ),
    );
  await simulate(contests({ onDelete: "cascade" }), {
    seed: SEED,
    runs: 5,
    steps: 300,
    lifecycle: true,
    nextCall(random, state) {
      for (;;) {
        const call = nextCall(random, state);
        if (/folders.(insert|update)|games|contests.insert/.test(call.operation) || random.chance(0.1)) return call;
      }
    },
    onOpen(replica) {
      for (const stable of [false, true]) {
        const view = liveView(
          replica,
          (from) => {
            const folders = from((s) => s.db.folders);
            const games = from((s) => s.db.games).filter((game) => game.round !== 1);
            return folders
              .join(
                folders,
                (folder) => folder.parent,
                (parent) => parent.folder,
              )
              .join(
                games,
                ([folder]) => [folder.folder],
                (game) => game.contest,
              )
              .project(([[, parent], game]) => [parent.parent, game.round]);
          },
          { stable },
        );
        const copy = new Map<string, unknown>(view.rows);
        view.subscribe((changes) => {
          for (const { key, before, after } of changes) {
            expect(copy.get(key)).toEqual(before);
            expect(after).not.toEqual(before);
            seen[before === undefined ? "added" : after === undefined ? "retracted" : "changed"]++;
            if (after === undefined) copy.delete(key);
            else copy.set(key, after);
          }
        });
        replica.on(stable ? "status" : "change", () =>
          expect(copy).toEqual(new Map(scratch(stable ? replica.stableState : replica.state) as never)),
        );
      }
    },
  });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(10);
});
