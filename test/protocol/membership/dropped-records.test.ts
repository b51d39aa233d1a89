// When the steward drops its record of a departed member, and what the group then still gets right.
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { expect, test } from "vitest";
import { pack } from "../../../src/protocol/wire/pack.js";
import { add, artists, clock, heard, keysIn, Network, open, visit, within } from "../../testing/network.js";

const DAY_MS = 86_400_000;

test("a device whose clock is a year ahead does not make the others look a year absent", async () => {
  const hub = await open("hub");
  const phone = await open("phone", { join: true });
  const wrong = await open("wrong", { join: true, clock: () => clock() + 365 * DAY_MS });
  for (const replica of [hub, wrong]) heard(replica, "error");
  add(hub, "Sam");
  await visit(hub, phone, wrong);
  const edit = phone.call.updArtist({ artist: "Sam", country: "PT" });
  hub.evict("phone");
  add(wrong, "Kim");
  await visit(hub, wrong);
  await hub.evict("wrong").final;
  await add(hub, "Lou").final;

  await visit(hub, phone);
  expect(await edit.final).toEqual({ verdict: "applied" });
});

test("a record that falls due as calls become final is dropped with no further input", async () => {
  let days = 0;
  const store = new MemoryStore();
  const departed = () => store.records().flatMap(({ space, key }) => (space === "departed" ? [key] : []));
  const hub = await open("hub", { store, clock: () => clock() + days * DAY_MS });
  const phone = await open("phone", { join: true });
  await visit(hub, phone);
  await hub.evict("phone").final;
  days = 31;
  expect(departed()).toEqual([expect.stringMatching(/^phone/)]);

  await add(hub, "Sam").final;
  await exchange(hub);
  expect(departed()).toEqual([]);
});

test("a copy is given up if the other side of a split may have run the original, and has forgotten its author", async () => {
  let days = 0;
  const members = ["C", "A", "B"];
  const [a, b] = [await open("A", { members }), await open("B", { members })];
  const c = await open("C", { members, clock: () => clock() + days * DAY_MS });
  const errors = heard(a, "error");
  heard(c, "error");
  add(a, "Sam");
  await exchange(a, c);
  for (const member of ["A", "B"]) c.evict(member);
  b.appointSteward("B", { force: true });
  for (const member of ["A", "C"]) b.evict(member);
  await exchange(a, b);
  await c.call.rmvArtist({ artist: "Sam" }).final;
  days = 31;
  await add(c, "Kim").final;

  await c.acceptDataLoss();
  await exchange(a, c);
  expect([artists(a), artists(c)]).toEqual([["Kim"], ["Kim"]]);
  expect(errors).toContainEqual(expect.objectContaining({ code: "outcome-unknown" }));
});

/** The phone has made a final call and is evicted. Its record is dropped once `expire` is called. */
async function withEvictedPhone() {
  let days = 0;
  const later = () => clock() + days * DAY_MS;
  const store = new MemoryStore();
  const hub = await open("hub", { clock: later });
  const phone = await open("phone", { join: true, store, clock: later });
  for (const artist of ["Sam", "Sue", "Sid"]) add(phone, artist);
  await visit(hub, phone);
  const token = hub.sessionToken();
  await hub.evict("phone").final;
  const expire = async () => {
    days += 40;
    await add(hub, `day ${days}`).final;
    await exchange(hub);
  };
  return { hub, phone, store, token, later, expire };
}

test("a session token that names a dropped member has caught up", async () => {
  const { hub, token, expire } = await withEvictedPhone();
  await expire();
  await expect(hub.caughtUp(token, { signal: AbortSignal.timeout(5000) })).resolves.toBeUndefined();
});

test("a token that names a newcomer whom the replica has yet to hear of has not", async () => {
  const { hub, expire, later } = await withEvictedPhone();
  await expire();
  const [desk, tablet] = [
    await open("desk", { join: true, clock: later }),
    await open("tablet", { join: true, clock: later }),
  ];
  await exchange(hub, desk);
  await exchange(desk, tablet);
  add(tablet, "Kim");
  let hasCaughtUp = false;
  const waiting = hub.caughtUp(tablet.sessionToken()).then(() => (hasCaughtUp = true));
  await hub.flush();
  expect(hasCaughtUp).toBe(false);
  await exchange(hub, desk, tablet);
  await waiting;
});

test("what an earlier identity had sent does not put the unsent calls of the next in doubt", async () => {
  const { hub, phone, store, later, expire } = await withEvictedPhone();
  await visit(hub, phone);
  const { id } = phone.call.addArtist({ artist: "Kim", country: "KR" });
  await phone.close();
  await hub.evict("phone").final;
  await expire();
  const back = await open("phone", { store, clock: later });
  await visit(hub, back);
  expect(back.explain(id)).toMatchObject({ reason: expect.stringContaining("maxAbsenceMs"), args: { artist: "Kim" } });
});

test("a member that has left gets its snapshot, though its record was dropped while it asked", async () => {
  let days = 0;
  const later = () => clock() + days * DAY_MS;
  const [hub, desk] = [await open("hub", { clock: later }), await open("desk", { join: true, clock: later })];
  await exchange(hub, desk);
  const leaving = desk.leave();
  await send(desk, hub);
  await add(hub, "Sam").final;
  const network = new Network();
  const wire = network.link(hub, desk);
  const passages = await network.run(({ type, frame }) => (type === "join" ? [] : [frame]));
  days = 40;
  await add(hub, "Kim").final;
  await exchange(hub);

  wire.ends[0].receive(passages.find(({ type }) => type === "join")!.frame);
  await network.run();
  expect(network.refusals).toEqual([]);
  await leaving;
  expect([desk.status().role, hub.status().members, artists(desk)]).toEqual(["follower", ["hub"], ["Kim", "Sam"]]);
});

test("no lane is stored for a dropped member when an old loss of its is forgotten", async () => {
  let days = 0;
  const [openOne, store, later] = [within({ losses: 1 }), new MemoryStore(), () => clock() + days * DAY_MS];
  const hub = await openOne("hub", { clock: later });
  const desk = await openOne("desk", { join: true, store, clock: later });
  const phone = await openOne("phone", { join: true, clock: later });
  await exchange(hub, desk, phone);
  for (const replica of [hub, desk]) add(replica, "Sam");
  await exchange(hub, desk, phone);
  await Promise.all([desk.leave(), exchange(hub, desk, phone)]);
  days = 40;
  add(hub, "Kim");
  await exchange(hub, desk, phone);
  expect(keysIn(store, "departed")).toEqual([]);

  for (const replica of [hub, phone]) add(replica, "Lou");
  await exchange(hub, desk, phone);
  expect(keysIn(store, "lanes")).toEqual(["hub", phone.status().identity]);
});

test("a store opens that has an empty lane of a dropped member", async () => {
  const store = new MemoryStore();
  const hub = await open("hub", { store });
  await add(hub, "Sam").final;
  await hub.close();
  const empty = { space: "lanes", key: "phone~1", value: pack([0, [], 1]) };
  expect(artists(await open("hub", { store: new MemoryStore([...store.records(), empty]) }))).toEqual(["Sam"]);
});
