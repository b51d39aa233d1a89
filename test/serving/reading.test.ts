import { courseware } from "noop-sync/apps/courseware";
import { describe, expect, test } from "vitest";
import { MemoryStore } from "../../src/storage/memory.js";
import { BOARD } from "../client/board.js";
import { carried, deviceOf, siteOf } from "../client/site.js";
import { clinic } from "../policy/clinic.js";
import { until } from "../transport/peers.js";
import { badLinkTo } from "../transport/proxy.js";

const json = (state: object) => JSON.parse(JSON.stringify(state));
const as = (user: string) => ({ actor: { user } });

describe("with access, a client", () => {
  test("holds only its rows, of tables, relations and mounted types", async () => {
    const { member, device } = await siteOf(clinic);
    for (const [id, user] of ["ada", "bob"].entries()) {
      member.call.db.patients.insert({ id: user, name: user });
      member.call.db.visits.insert({ id, patient: user, doctor: "Who", slot: id });
      member.call.notes.splice({ key: user, index: 0, insert: `note of ${user}` });
      member.call.write({ memo: `memo of ${user}`, owner: user, text: "hello" });
    }
    member.call.log({ line: "secret" });
    const { client, network } = await device("ada", as("ada"));
    await client.call.notes.splice({ key: "ada", index: 0, insert: "a " }).final;
    expect([...client.state.memos.keys()]).toEqual(["memo of ada"]);
    expect([...client.state.db.visits.values()]).toEqual([{ id: 0, patient: "ada", doctor: "Who", slot: 0 }]);
    expect(client.state.notes.at("ada").get()).toBe("a note of ada");
    expect(network.received).not.toMatch(/bob|secret/);
  });

  test("gains and loses rows as their scopes and its own change, online and offline", async () => {
    const { member, device } = await siteOf(clinic);
    const { client, offline, online } = await device("ada", as("ada"));
    const holds = (memos: string[], patients: number) =>
      until(() => [...client.state.memos.keys()].join() === memos.join() && client.state.db.patients.size === patients);
    member.call.db.patients.insert({ id: "bob", name: "Bob" });
    member.call.write({ memo: "m", owner: "ada", text: "" });
    await holds(["m"], 0);
    member.call.hire({ user: "ada" });
    member.call.write({ memo: "m", owner: "bob", text: "" });
    await holds([], 1);
    await offline();
    member.call.fire({ user: "ada" });
    member.call.write({ memo: "n", owner: "ada", text: "" });
    await online();
    expect([[...client.state.memos.keys()], client.state.db.patients.size]).toEqual([["n"], 0]);
  });

  test("never learns the key of a row that is made as it loses the scope", async () => {
    const { member, device } = await siteOf(clinic);
    member.call.hire({ user: "ada" });
    member.call.db.patients.insert({ id: "old", name: "" });
    const { client, network } = await device("ada", as("ada"));
    member.call.db.patients.insert({ id: "newcomer", name: "" });
    member.call.fire({ user: "ada" });
    await until(() => client.state.db.patients.size === 0);
    expect(network.received).not.toContain("newcomer");
  });

  test("takes fewer scopes if it asks, and never more", async () => {
    const { member, device } = await siteOf(clinic);
    member.call.guests.increment({});
    for (const owner of ["ada", "bob"]) member.call.write({ memo: owner, owner, text: "" });
    const { client } = await device("ada", { ...as("ada"), scopes: ["user:ada", "user:bob"] });
    expect([[...client.state.memos.keys()], client.state.guests.get()]).toEqual([["ada"], 0]);
  });

  test("is sent nothing of a call that changes none of its rows", async () => {
    const { member, device } = await siteOf(clinic);
    const [ada, bob] = [await device("ada", as("ada")), await device("bob", as("bob"))];
    const before = ada.network.down.length;
    await bob.client.call.write({ memo: "m", owner: "bob", text: "" }).final;
    member.call.write({ memo: "n", owner: "ada", text: "" });
    await until(() => ada.client.state.memos.size === 1);
    expect(ada.network.down.length - before).toBe(1);
  });

  test("has a denied call handed back, which blocks nothing, and the calls behind it go on", async () => {
    const { member, device, errors } = await siteOf(clinic, { history: true });
    const { client, offline, online } = await device("ada", as("ada"));
    await offline();
    const calls = [
      client.call.hire({ user: "ada" }),
      client.call.log({ line: "x" }),
      client.call.write({ memo: "m", owner: "ada", text: "" }),
    ];
    await online();
    expect(await Promise.all(calls.map(({ final }) => final))).toEqual([
      { verdict: "invalidated", reason: "access to hire is denied" },
      { verdict: "invalidated", reason: "access to log is denied" },
      { verdict: "applied" },
    ]);
    expect([client.state.staff.size, client.explain(calls[0]!.id)?.args]).toEqual([0, { user: "ada" }]);
    expect(member.history().flatMap((entry) => ("operation" in entry ? entry.operation : []))).toEqual([
      "$serve",
      "write",
    ]);
    expect(errors.map(({ message }) => message)).toEqual(["access.calls.log failed, and so denies: the budget is 100"]);
  });

  test("is told of a winner only its operation and policy", async () => {
    const { member, device } = await siteOf(clinic);
    const { client, network, offline, online } = await device("ada", { ...as("ada"), clock: () => 1 });
    await offline();
    const call = client.call.write({ memo: "m", owner: "ada", text: "" });
    await member.call.write({ memo: "m", owner: "bob", text: "private words" }).final;
    await online();
    const reason = "the concurrent write wins (latest memo)";
    expect(await call.final).toEqual({ verdict: "blocked", reason, policy: "latest memo", by: "" });
    expect(network.received).not.toMatch(/private|bob/);
  });

  test("books through a relation whose parent row it may not read, and no slot is booked twice", async () => {
    const { member, device } = await siteOf(clinic);
    const fates = [];
    for (const [id, user] of ["ada", "bob"].entries()) {
      member.call.db.patients.insert({ id: user, name: user });
      const { client } = await device(user, as(user));
      const call = client.call.db.visits.insert({ id, patient: user, doctor: "Who", slot: 9 });
      fates.push(await call.final);
      expect(member.explain(call.id)?.verdict).toBe(call.verdict);
      fates.push(await client.call.db.visits.delete({ id: 0 }).final);
    }
    const denied = { verdict: "invalidated", reason: "access to db.visits.delete is denied" };
    const violation = { constraint: "unique", table: "visits", key: { id: 1 }, columns: ["doctor", "slot"] };
    const taken = { verdict: "invalidated", reason: "there is already such a row of visits", violation };
    expect(fates).toEqual([{ verdict: "applied" }, denied, taken, denied]);
  });

  test("loses the last seat to an enrolment that it may not read", async () => {
    const { member, device } = await siteOf(courseware("add-wins", { access: true }));
    member.call.addCourse({ course: "logic", capacity: 1 });
    for (const student of ["ada", "bob"]) member.call.register({ student, name: student });
    const [ada, bob] = [
      await device("ada", { actor: { student: "ada" } }),
      await device("bob", { actor: { student: "bob" } }),
    ];
    await ada.offline();
    const late = ada.client.call.enroll({ student: "ada", course: "logic" });
    await bob.client.call.enroll({ student: "bob", course: "logic" }).final;
    await ada.online();
    expect(await late.final).toEqual({ verdict: "invalidated", reason: "logic is full" });
    expect([ada.client.state.enrollments.size, ada.network.received.includes("bob")]).toEqual([0, false]);
  });
});

describe("a returning client", () => {
  const ROWS = 5000;
  const text = "x".repeat(100);

  async function filled(store?: MemoryStore) {
    const site = await siteOf(BOARD, { store });
    for (let key = 0; key < ROWS; key++) site.member.call.write({ key: `${key}`, text });
    return site;
  }

  test("is sent what changed, by a member that has restarted since", async () => {
    const store = new MemoryStore();
    const first = await filled(store);
    const { client, network, offline, online } = await first.device("ada");
    await offline();
    for (let key = 0; key < 10; key++) first.member.call.write({ key: `${key}`, text: "changed" });
    first.member.call.remove({ key: "77" });
    await first.member.close();
    const { member, port } = await siteOf(BOARD, { store });
    const whole = network.bytes;
    network.down.length = 0;
    await online(port);
    expect(json(client.state)).toEqual(json(member.state));
    expect([network.received.match(/changed/g)?.length, network.received.includes(text)]).toEqual([10, false]);
    expect(network.bytes - whole).toBeLessThan(whole / 50);
  });

  test("resumes its first load, and then a change of every other row, on a link that is cut every 60 kB", async () => {
    const { member, port } = await filled();
    const { url, totals } = await badLinkTo({ port }, { cutAfterBytes: 60_000 });
    const store = new MemoryStore();
    const first = await deviceOf(BOARD, port, "ada", { url, store });
    const sizes = new Set<number>();
    first.client.on("status", () => sizes.add(first.client.state.notes.size));
    await first.client.ready;
    expect([...sizes].filter((size) => size !== 0 && size !== ROWS)).toEqual([]);
    expect(totals.connections).toBeGreaterThan(9);
    await first.client.close();
    for (let key = 0; key < ROWS; key += 2) member.call.write({ key: `${key}`, text: `${text}!` });
    const { client } = await deviceOf(BOARD, port, "ada", { url, store });
    await until(() => client.status().synced);
    expect(json(client.state)).toEqual(json(member.state));
    expect(totals.bytes).toBeLessThan(3 * ROWS * 120);
  });

  test("that has not been reading is sent the last version of a row, and not each", async () => {
    const { member, port } = await siteOf(BOARD, {}, { maxBufferedBytes: 1000 });
    const { url } = await badLinkTo({ port }, { bytesPerSecond: 20_000_000 });
    const { client } = await deviceOf(BOARD, port, "ada", { url });
    await client.ready;
    let changes = 0;
    client.on("change", () => changes++);
    for (let version = 0; version < 200; version++)
      await member.call.write({ key: "a", text: `${version}`.padEnd(200_000) }).final;
    client.call.count();
    await carried(client);
    expect([client.state.notes.get("a")?.text.trim(), changes < 100]).toEqual(["199", true]);
  });
});
