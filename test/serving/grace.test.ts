import { dial } from "noop-sync/websocket";
import { describe, expect, test } from "vitest";
import { MemoryStore } from "../../src/storage/memory.js";
import { ADMIN, BOARD } from "../client/board.js";
import { carried, ROOT_TOKEN, siteOf } from "../client/site.js";
import { QUICK, until } from "../transport/peers.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

describe("a client's call", () => {
  test("is blocked by a concurrent call that has long been final", async () => {
    const { member, device } = await siteOf(BOARD);
    const { client, offline, online } = await device("ada");
    await offline();
    const [old, untag] = [client.call.write({ key: "a", text: "Monday" }), client.call.untag({ key: "x" })];
    await until(() => Date.now() * 1000 > (client.explain(old.id)?.time ?? 0) + 1000);
    member.call.tag({ key: "x" });
    const winner = member.call.write({ key: "a", text: "Tuesday" });
    await winner.final;
    await online();
    const reason = "the concurrent write(a, Tuesday) on hub wins (latest)";
    expect(await old.final).toEqual({ verdict: "blocked", reason, policy: "latest", by: winner.id });
    expect(await untag.final).toMatchObject({ policy: "tags stay" });
    expect(client.state.notes.get("a")).toEqual({ text: "Tuesday" });
  });

  test.each([
    ["the member's own call", false],
    ["another client's call", true],
  ])("blocks %s within the grace, although its precondition fails where it is carried", async (_name, isClient) => {
    const { member, device } = await siteOf(BOARD, { graceMs: HOUR_MS });
    const [admin, guest] = [await device("admin", { actor: ADMIN }), await device("guest")];
    await admin.offline();
    admin.client.call.claim({ key: "a", text: "admin" });
    const lost = (isClient ? guest.client : member).call.claim({ key: "a", text: "guest" });
    await until(() => member.state.notes.has("a"));
    await admin.online();
    await until(() => lost.verdict === "blocked" && guest.client.state.notes.get("a")?.text === "admin");
    expect(member.status().tentative).toBe(2);
  });

  test("is left to the re-check once the grace is over, and nothing final moves", async () => {
    const { member, device } = await siteOf(BOARD, { graceMs: 20 });
    const { client, offline, online } = await device("admin", { actor: ADMIN });
    await offline();
    const late = client.call.claim({ key: "a", text: "admin" });
    expect(await member.call.claim({ key: "a", text: "guest" }).final).toEqual({ verdict: "applied" });
    await online();
    expect(await late.final).toEqual({ verdict: "invalidated", reason: "it is taken" });
  });

  test("blocks another member's call that its carrier has not acknowledged, on both members", async () => {
    const options = { members: ["A", "B"], graceMs: HOUR_MS };
    const [a, b] = [await siteOf(BOARD, { ...options, id: "A" }), await siteOf(BOARD, { ...options, id: "B" })];
    dial(b.member, a.url, { token: ROOT_TOKEN, ...QUICK });
    const { client, offline, online } = await a.device("admin", { actor: ADMIN });
    await offline();
    client.call.claim({ key: "a", text: "admin" });
    const lost = b.member.call.claim({ key: "a", text: "guest" });
    await until(() => a.member.state.notes.has("a"));
    await online();
    await until(() => lost.verdict === "blocked");
    expect([a, b].map(({ member }) => member.state.notes.get("a")?.text)).toEqual(["admin", "admin"]);
  });

  test("still wins after a restart of the member within the grace", async () => {
    const options = { graceMs: HOUR_MS, store: new MemoryStore() };
    const first = await siteOf(BOARD, options);
    const { client, offline, online } = await first.device("admin", { actor: ADMIN });
    await offline();
    client.call.claim({ key: "a", text: "admin" });
    const { id } = first.member.call.claim({ key: "a", text: "guest" });
    await first.member.close();
    const { member, port } = await siteOf(BOARD, options);
    await online(port);
    await carried(client);
    expect(member.explain(id)).toMatchObject({ verdict: "blocked", policy: "rank", final: false });
  });

  test("is not concurrent with an earlier call that changed none of its rows while it was connected", async () => {
    const { member, device } = await siteOf(BOARD);
    member.call.tag({ key: "x" });
    const { client } = await device("ada");
    await member.call.tag({ key: "x" }).final;
    const then = performance.now();
    // The client reckons the member's time from its last checkpoint, and so lags by that frame's way.
    await until(() => performance.now() > then + 300);
    expect(await client.call.untag({ key: "x" }).final).toEqual({ verdict: "applied" });
  });

  test("is concurrent with such a call if it was made before, however late it arrives", async () => {
    const { member, device } = await siteOf(BOARD);
    member.call.tag({ key: "x" });
    const { client, network } = await device("ada");
    network.holds = "up";
    const untag = client.call.untag({ key: "x" });
    await member.call.tag({ key: "x" }).final;
    network.release();
    expect(await untag.final).toMatchObject({ verdict: "blocked", policy: "tags stay" });
  });
});

describe("a member", () => {
  test("delays nothing before its first client, and nothing once the last has been gone for the grace", async () => {
    let skipMs = 0;
    const options = { graceMs: HOUR_MS, store: new MemoryStore(), clock: () => Date.now() + skipMs };
    const first = await siteOf(BOARD, options);
    await first.member.call.count().final;
    const { client } = await first.device("ada");
    await client.close();
    const held = first.member.call.count();
    await first.member.flush();
    expect(first.member.explain(held.id)?.final).toBe(false);
    await first.member.close();
    skipMs = HOUR_MS;
    const { member } = await siteOf(BOARD, options);
    expect([await member.final(held.id), await member.call.count().final]).toEqual([
      { verdict: "applied" },
      { verdict: "applied" },
    ]);
  });

  test("is not evicted for its grace", async () => {
    const members = ["A", "B"];
    const a = await siteOf(BOARD, { members, id: "A", evictAfterMs: 400 });
    const b = await siteOf(BOARD, { members, id: "B", graceMs: 1000 });
    dial(b.member, a.url, { token: ROOT_TOKEN, ...QUICK });
    const { client } = await b.device("ada");
    await client.call.count().final;
    await a.member.call.count().final;
    expect([a.member.status().members, b.member.status().identity]).toEqual([members, "B"]);
  });

  test("keeps few blocks for a key that many clients write", async () => {
    const store = new MemoryStore();
    const { device } = await siteOf(BOARD, { store });
    const devices = await Promise.all(["a", "b", "c", "d", "e"].map((id) => device(id)));
    for (let round = 0; round < 40; round++)
      await Promise.all(devices.map(({ client }) => client.call.tag({ key: "x" }).final));
    const counts = ["blocks", "receipts", "copies"].map(
      (name) => store.records().filter(({ space }) => space === name).length,
    );
    expect(counts).toEqual([2, 5, 0]);
  });

  test("lets a client in once it has dropped the receipt of that client's last call", async () => {
    let skipMs = 0;
    const [store, clock] = [new MemoryStore(), () => Date.now() + skipMs];
    const { member, device } = await siteOf(BOARD, { store, clock });
    const { client, offline, online, errors } = await device("ada", { clock });
    await client.call.count().final;
    await offline();
    await member.call.tag({ key: "x" }).final;
    skipMs = 33 * DAY_MS;
    await member.call.count().final;
    expect(store.records().filter(({ space }) => space === "receipts")).toEqual([]);
    await online();
    expect([client.state.runs.get(), errors]).toEqual([2, []]);
  });

  test("does so too for a backup of the client that had yet to send that call", async () => {
    let skipMs = 0;
    const [store, clock] = [new MemoryStore(), () => Date.now() + skipMs];
    const { member, device } = await siteOf(BOARD, { clock });
    const first = await device("ada", { store, clock });
    await first.offline();
    const call = first.client.call.count();
    await call.durable;
    const backup = new MemoryStore(store.records());
    await first.online();
    await call.final;
    await first.client.close();
    const { client, network, offline, errors } = await device("ada", { store: backup, clock });
    await client.final(call.id);
    await offline();
    await member.call.tag({ key: "x" }).final;
    skipMs = 33 * DAY_MS;
    await member.call.tag({ key: "y" }).final;
    network.online();
    await until(() => client.status().synced || errors.length > 0);
    expect([client.state.runs.get(), errors]).toEqual([1, []]);
  });

  test("after maxAbsenceMs hands back what it cannot judge, will not guess what it has forgotten, and takes the rest", async () => {
    let skipMs = 0;
    const [store, clock] = [new MemoryStore(), () => Date.now() + skipMs];
    const { member, device } = await siteOf(BOARD, { store, clock });
    const { client, network, offline, online, errors } = await device("ada", { clock });
    network.holds = "down";
    const unheard = client.call.count();
    await until(() => member.stableState.runs.get() === 1);
    await offline();
    const [blockable, free] = [client.call.untag({ key: "x" }), client.call.remove({ key: "a" })];
    await member.call.tag({ key: "x" }).final;
    skipMs = 33 * DAY_MS;
    await member.call.write({ key: "a", text: "" }).final;
    expect(store.records().filter(({ space }) => ["blocks", "receipts"].includes(space))).toEqual([]);
    await online();
    await expect(unheard.final).rejects.toMatchObject({ code: "outcome-unknown", cause: { operation: "count" } });
    expect(await blockable.final).toMatchObject({
      verdict: "invalidated",
      reason: expect.stringContaining("maxAbsenceMs"),
    });
    expect([await free.final, member.state.runs.get()]).toEqual([{ verdict: "applied" }, 1]);
    expect(await client.call.untag({ key: "x" }).final).toEqual({ verdict: "applied" });
    expect(errors.map(({ code }) => code)).toEqual(["outcome-unknown"]);
  });
});
