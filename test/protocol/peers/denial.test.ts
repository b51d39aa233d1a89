// A user's role changes while a call is unsent. The hub denies that call, and the device goes on without it.
import type { Restriction } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { MemoryStore } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { expect, test } from "vitest";
import {
  add,
  type Albums,
  artists,
  backupOf,
  heard,
  Network,
  open,
  stableArtists,
  visit,
} from "../../testing/network.js";
import { QUICK, until } from "../../transport/peers.js";
import { APPLIED, countryAt, move } from "../membership/team.js";

const EDITOR: Restriction = { replica: "phone", allows: (actor) => (actor as { role: string }).role !== "admin" };
const DENIED = { verdict: "invalidated", reason: expect.stringContaining('may not act as {"role":"admin"}') };

async function served() {
  const store = new MemoryStore();
  const [hub, phone] = [await open("hub"), await open("phone", { join: true, store })];
  add(hub, "Sam");
  await visit(hub, phone);
  return { hub, phone, store };
}

/** Connects as an editor, and again after each refusal, as `dial` does. Gives the codes of the refusals. */
async function redial(hub: Albums, phone: Albums, most = 5): Promise<string[]> {
  const codes: string[] = [];
  for (let tries = 0; tries === codes.length && tries < most; tries++) {
    const network = new Network();
    network.link(hub, phone, EDITOR);
    await network.run();
    await network.cut();
    codes.push(...network.refusals.map(({ code }) => code));
  }
  return codes;
}

test("a forbidden call is handed back with its arguments, and those before and after it go on", async () => {
  const { hub, phone } = await served();
  const calls = [add(phone, "Ann"), move(phone, "FR", "admin"), add(phone, "Bob")];
  const [noops, finals] = [heard(phone, "noop"), heard(hub, "final")];
  expect(await redial(hub, phone)).toEqual(["forbidden"]);
  expect(await Promise.all(calls.map(({ final }) => final))).toEqual([APPLIED, DENIED, APPLIED]);
  const handedBack = { ...DENIED, uid: calls[1]!.uid, args: { artist: "Sam", country: "FR" }, final: true };
  expect([noops, phone.explain(calls[1]!.id)]).toMatchObject([[handedBack], handedBack]);
  expect(finals.map(({ uid }) => uid)).toEqual([calls[0]!.uid, calls[2]!.uid]);
  add(phone, "Cy");
  expect(await redial(hub, phone)).toEqual([]);
  for (const replica of [hub, phone])
    expect([stableArtists(replica), countryAt(replica)]).toEqual([["Ann", "Bob", "Cy", "Sam"], "UK"]);
});

test("many calls of the forbidden actor cost one refusal", async () => {
  const { hub, phone } = await served();
  const calls = Array.from({ length: 40 }, (_, at) => move(phone, `${at}`, at % 2 === 0 ? "editor" : "admin"));
  expect(await redial(hub, phone)).toEqual(["forbidden"]);
  expect(await Promise.all(calls.map(({ final }) => final))).toEqual(calls.map((_, at) => (at % 2 ? DENIED : APPLIED)));
  expect(countryAt(hub)).toBe("38");
});

test("a forbidden call blocks nothing, and the calls behind it are still judged by their policies", async () => {
  const { hub, phone } = await served();
  const [edit, winner] = [move(hub, "US"), add(hub, "Kim")];
  move(phone, "FR", "admin");
  const loser = add(phone, "Kim");
  await redial(hub, phone);
  expect([await edit.final, await loser.final]).toMatchObject([APPLIED, { verdict: "blocked", by: winner.id }]);
});

test("a call that relied on a forbidden one is invalidated", async () => {
  const { hub, phone } = await served();
  phone.call.addArtist({ artist: "Kim", country: "KR" }, { actor: { role: "admin" } });
  const album = phone.call.addAlbum({ album: "A1", artist: "Kim", genre: "pop", tracks: ["t1"] });
  await redial(hub, phone);
  expect(await album.final).toEqual({ verdict: "invalidated", reason: "there is no artist Kim" });
});

test("a forbidden call is handed back when it comes as a late call", async () => {
  const { hub, phone } = await served();
  const calls = [move(phone, "FR", "admin"), add(phone, "Bob")];
  await hub.evict("phone").final;
  expect(await redial(hub, phone)).toEqual(["forbidden"]);
  expect(await Promise.all(calls.map(({ final }) => final))).toEqual([DENIED, APPLIED]);
});

test("a device that restarts after the refusal is refused once more, and then goes on", async () => {
  const { hub, phone: old, store } = await served();
  const calls = [move(old, "FR", "admin"), add(old, "Bob")];
  await redial(hub, old, 1);
  const phone = await open("phone", { store: backupOf(store) });
  expect(await redial(hub, phone)).toEqual(["forbidden"]);
  expect(calls.map(({ id }) => phone.explain(id))).toMatchObject([DENIED, APPLIED]);
  expect(artists(hub)).toEqual(["Bob", "Sam"]);
});

test("over a WebSocket, the device dials again by itself", async () => {
  const [hub, phone] = [await open("hub"), await open("phone", { join: true })];
  let mayBeAdmin = true;
  const { url } = await listen(hub, {
    authenticate: () => ({ replica: "phone", mayActAs: ({ role }) => mayBeAdmin || role !== "admin" }),
  });
  const link = dial(phone, url, { token: "phone", ...QUICK });
  await add(phone, "Sam").final;
  await link.close();
  const calls = [move(phone, "FR", "admin"), add(phone, "Bob")];
  mayBeAdmin = false;
  dial(phone, url, { token: "phone", ...QUICK });
  expect(await Promise.all(calls.map(({ final }) => final))).toEqual([DENIED, APPLIED]);
  expect(await add(phone, "Cy").final).toEqual(APPLIED);
  await until(() => hub.status().tentative === 0);
  expect([stableArtists(hub), countryAt(hub)]).toEqual([["Bob", "Cy", "Sam"], "UK"]);
});
