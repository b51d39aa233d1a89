// Where "a final verdict never changes" stops holding. docs/membership.md tells users of it.
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { exchange, send } from "noop-sync/testing";
import { expect, test } from "vitest";

test("a verdict that only a wiped member knew to be final can change, and the group still agrees", async () => {
  const open = (id, time) => openReplica(albums(), { id, members: ["A", "B"], clock: () => time });
  const [a, b] = [await open("A", 2), await open("B", 1)];
  const call = a.call.addArtist({ artist: "Sam", country: "UK" });
  await send(a, b);
  expect(b.explain(call.id)).toMatchObject({ verdict: "applied", final: true });
  await b.close();

  // No survivor knows that B ever acknowledged the call, so nobody can tell this B from one that never did.
  const wiped = await open("B", 1);
  wiped.call.addArtist({ artist: "Sam", country: "FR" });
  await exchange(a, wiped);
  expect(await call.final).toMatchObject({ verdict: "blocked" });
  expect([a, wiped].map((replica) => replica.stableState.artists.get("Sam"))).toEqual([
    { country: "FR" },
    { country: "FR" },
  ]);
});
