import { dial } from "noop-sync/websocket";
import { describe, expect, test } from "vitest";
import { MemoryStore } from "../../src/storage/memory.js";
import { BOARD, board } from "../client/board.js";
import { carried, deviceOf, ROOT_TOKEN, siteOf } from "../client/site.js";
import { QUICK, until } from "../transport/peers.js";

const DAY_MS = 86_400_000;

async function pair(apps = [BOARD, BOARD]) {
  const members = ["A", "B"];
  const [a, b] = [await siteOf(apps[0]!, { members, id: "A" }), await siteOf(apps[1]!, { members, id: "B" })];
  return { a, b, link: () => dial(b.member, a.url, { token: ROOT_TOKEN, ...QUICK }) };
}

describe("a client that moves", () => {
  test("reads its own writes on a member that lacks them, and each runs once", async () => {
    const { a, b, link } = await pair();
    const { client, offline, online } = await a.device("ada");
    const counts = new Set<number>();
    const calls = [client.call.count(), client.call.count()];
    client.on("change", ({ state }) => counts.add(state.runs.get()));
    await carried(client);
    await offline();
    await online(b.port);
    await until(() => b.member.state.runs.get() === 2);
    link();
    expect(await Promise.all(calls.map(({ final }) => final))).toEqual([
      { verdict: "applied" },
      { verdict: "applied" },
    ]);
    await until(() => a.member.status().tentative === 0);
    expect([a.member, b.member, client].map(({ state }) => state.runs.get())).toEqual([2, 2, 2]);
    expect([...counts].filter((count) => count !== 2)).toEqual([]);
  });

  test("goes on to the next address when its member stops", async () => {
    const { a, b, link } = await pair();
    link();
    const { client } = await a.device("ada", { url: [a.url, b.url] });
    await client.call.count().final;
    await a.member.close();
    client.call.count();
    await until(() => b.member.state.runs.get() === 2);
    expect(client.status()).toMatchObject({ peers: ["B"], refusals: [] });
  });

  test("is not told of a denial while another member's copy of the call may stand", async () => {
    const rules = (count: boolean) =>
      board({ access: { scopes: () => ["all"], rows: { runs: () => ["all"] }, calls: { count } } });
    const { a, b, link } = await pair([rules(true), rules(false)]);
    const { client, offline, online } = await a.device("ada");
    const call = client.call.count();
    await carried(client);
    await offline();
    await online(b.port);
    await until(() => call.verdict === "invalidated");
    expect(client.explain(call.id)).toMatchObject({ final: false, reason: "access to count is denied" });
    link();
    expect([await call.final, client.state.runs.get()]).toEqual([{ verdict: "applied" }, 1]);
  });

  test("brings its calls again when its member has been evicted with them", async () => {
    const { a, b, link } = await pair();
    const { client } = await b.device("ada");
    const calls = [client.call.count(), client.call.tag({ key: "x" }), client.call.untag({ key: "x" })];
    await carried(client);
    await a.member.evict("B").final;
    link();
    const fates = await Promise.all(calls.map(({ final }) => final));
    expect(fates.map(({ verdict }) => verdict)).toEqual(["applied", "applied", "applied"]);
    expect(JSON.parse(JSON.stringify(a.member.state))).toEqual({ notes: {}, tags: {}, runs: 1 });
  });
});

describe("after a data loss", () => {
  test.each(["restored", "wiped"])(
    "a client waits for a %s member, and recovers once the loss is accepted",
    async (fault) => {
      const store = new MemoryStore();
      const first = await siteOf(BOARD, { store });
      const { client, network, errors } = await first.device("ada");
      const rejoins: unknown[] = [];
      client.on("rejoin", ({ lost }) => rejoins.push(lost));
      await client.call.count().final;
      const backup = new MemoryStore(fault === "restored" ? store.records() : []);
      await client.call.count().final;
      await first.member.call.write({ key: "a", text: "lost for good" }).final;
      await first.member.close();
      const pending = client.call.count();
      const { member, port } = await siteOf(BOARD, { store: backup });
      network.online(port);
      await until(() => errors.length > 0);
      expect(errors[0]?.message).toContain("acceptDataLoss()");
      expect([client.state.runs.get(), client.state.notes.size]).toEqual([3, 1]);
      await member.acceptDataLoss();
      await pending.final;
      await until(() => client.status().tentative === 0);
      expect([member.state.runs.get(), client.state.runs.get(), client.state.notes.size]).toEqual([3, 3, 0]);
      expect([rejoins, errors.at(-1)?.code]).toEqual([[{ resubmitted: 2 }], "data-lost"]);
    },
  );

  test("a client hears again of each of its last 1,000 final calls that the member still has", async () => {
    const store = new MemoryStore();
    const first = await siteOf(BOARD, { store }, { maxCallsPerSecond: 1e6 });
    const { client, network, errors } = await first.device("ada");
    await Promise.all(Array.from({ length: 1100 }, () => client.call.count().final));
    await client.call.count().final;
    const backup = new MemoryStore(store.records());
    await client.call.count().final;
    await first.member.close();
    const { member, port } = await siteOf(BOARD, { store: backup });
    await member.acceptDataLoss();
    network.online(port);
    await until(() => errors.some(({ code }) => code === "data-lost") && client.status().tentative === 0);
    await client.call.count().final;
    expect([member.state.runs.get(), errors.filter(({ code }) => code === "outcome-unknown").length]).toEqual([
      1103, 0,
    ]);
  });

  test("a client is refused by the other side of a long split, which has forgotten the member that had its call", async () => {
    let skipMs = 0;
    const [members, store, clock] = [["A", "B"], new MemoryStore(), () => Date.now() + skipMs];
    const a = await siteOf(BOARD, { members, id: "A", store, clock });
    const b = await siteOf(BOARD, { members, id: "B" });
    b.member.appointSteward("B", { force: true });
    await Promise.all([a.member.evict("B").final, b.member.evict("A").final]);
    const { client, network, offline, errors } = await b.device("ada");
    await client.call.count().final;
    await offline();
    skipMs = 33 * DAY_MS;
    await a.member.call.tag({ key: "x" }).final;
    await until(() => store.records().every(({ space }) => space !== "departed"));
    network.online(a.port);
    await until(() => client.status().synced || errors.some(({ code }) => code === "split"));
    expect([client.status().synced, client.state.runs.get()]).toEqual([false, 1]);
    await a.member.acceptDataLoss();
    await until(() => client.status().synced && client.status().tentative === 0);
    expect([a.member.state.runs.get(), client.state.runs.get()]).toEqual([1, 1]);
  });

  test("a client never takes its calls to another group", async () => {
    const store = new MemoryStore();
    const one = await siteOf(BOARD, { group: "one" });
    const two = await siteOf(BOARD, { group: "two" });
    await two.member.acceptDataLoss();
    const first = await one.device("ada", { store });
    await first.client.call.count().final;
    await first.client.close();
    const { errors } = await deviceOf(BOARD, two.port, "ada", { store });
    await until(() => errors.length > 0);
    expect([errors[0]?.code, two.member.state.runs.get()]).toEqual(["mismatch", 0]);
  });
});
