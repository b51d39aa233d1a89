// What a modified client can send, and what a member makes of it.
import { type App, defineApp, openReplica, type ReplicaOptions, table } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { exchange, MemoryStore } from "noop-sync/testing";
import { text } from "noop-sync/types";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { compiled } from "../../src/policy/app.js";
import { authorOf, decodeFromMember, KIND } from "../../src/protocol/wire/client-messages.js";
import { pack } from "../../src/protocol/wire/pack.js";
import { connectClient } from "../../src/serving/service.js";
import { deviceOf, siteOf } from "../client/site.js";

const app = defineApp({
  name: "lies",
  actor: z.object({
    teams: z
      .string()
      .default("")
      .transform((teams) => teams.split(",")),
  }),
  state: {
    rows: table(z.unknown()),
    page: text(),
    db: relational({ folders: relation({ columns: { name: z.string() } }) }),
  },
  operations: (op) => ({
    put: op({
      args: z.object({ key: z.string().transform((key) => `${key}!`), count: z.int().refine((count) => count > 0) }),
      effect: (s, a, { actor }) => s.rows.set(a.key, { ...a, ...actor }),
    }),
    write: op({ args: z.object({ text: z.string() }), effect: (s, a) => s.rows.set("text", a.text) }),
  }),
  policies: (p) => [p.lastWriterWins({ of: "write", on: { write: () => "text" } })],
});
const SECRET = "0123456789abcdef";

async function liar(options: Partial<ReplicaOptions<any>> = {}, hello: object = {}) {
  const replica = await openReplica(app, { id: "A", graceMs: 0, ...options });
  onTestFinished(() => replica.close());
  const { name, variant, version, fingerprint, model } = compiled(app as App);
  const heard: any[] = [];
  const channel = { send: (frame: Uint8Array) => heard.push(...decodeFromMember(frame)) > 0, close() {} };
  const connection = connectClient(replica, channel, { actor: { teams: [] }, allows: () => false });
  const send = async (message: unknown) => (connection.receive(pack(message)), replica.flush());
  const tables = model.tables.map((table) => table.name);
  const blank = { actor: null, scopes: null, history: null, cursor: null, sent: [], sums: [null] };
  await send([
    KIND.hello,
    { wire: 1, app: { name, variant, version, fingerprint }, tables, id: "eve", ...blank, ...hello },
  ]);
  let seq = 0;
  /** Gives true if the call is applied, and else the reason. */
  const call = async (
    operation: string,
    args: object,
    { prepared, input = null, seen = null, sentAfter = null }: any = {},
  ) => {
    await send([KIND.call, [SECRET, ++seq, 1, operation, args, null, [prepared], [], seen, input], sentAfter, 1, null]);
    const fate = heard.findLast(([kind, , at]) => kind === KIND.verdict && at === seq)[3];
    return fate.reason ?? fate;
  };
  return { replica, heard, send, call };
}

test("transforms of arguments and actors run once for an honest client", async () => {
  const { member, port } = await siteOf(app);
  const { client } = await deviceOf(app, port, "ada", { actor: { teams: "a,b" } });
  await client.call.put({ key: "k", count: 1 }).final;
  expect(member.state.rows.toJSON()).toEqual({ "k!": { key: "k!", count: 1, teams: ["a", "b"] } });
});

test("arguments are parsed in full, whatever a client says that they came to", async () => {
  const { replica, call } = await liar();
  expect(await call("put", { key: "k", count: 1, extra: 1 })).toContain("extra");
  expect(await call("put", { key: {}, count: 1 })).toContain("expected string");
  expect(await call("put", { key: "k", count: -5 })).toContain("count");
  expect(await call("put", { key: "k!", count: -5 }, { input: { count: 2, key: "k" } })).toContain("count");
  expect(await call("put", { key: "forged", count: 2 }, { input: { count: 2, key: "k" } })).toBe(true);
  expect(JSON.stringify(replica.state.rows)).toBe('{"k!":{"key":"k!","count":2,"teams":[]}}');
});

test("an insert cannot take the id of another's call", async () => {
  const { call } = await liar();
  expect(await call("db.folders.insert", { name: "" }, { prepared: "bob~abc:2:0" })).toBe("its id is another call's");
  expect(await call("db.folders.insert", { name: "" }, { prepared: `${authorOf("eve", SECRET)}:2:0` })).toBe(true);
});

test("an edit of a text removes no more than its arguments say, and nothing twice", async () => {
  const { replica, call } = await liar();
  const { uid } = replica.call.page.splice({ index: 0, insert: "precious" });
  const spans = (words: string, head = uid) => ({ prepared: [null, [[head, "", words]]] });
  const reason = "it removes more than it says";
  expect(await call("page.splice", { index: 0, remove: 0 }, spans("0,0,8"))).toBe(reason);
  expect(await call("page.splice", { index: 0, remove: 99 }, spans("0,0,4 0,2,4"))).toBe(reason);
  expect(await call("page.splice", { index: 0, remove: 1 }, spans("1", "x".repeat(1000)))).toContain("names no call");
  await call("page.insertAfter", { id: null, insert: "" }, spans("0,0,8"));
  expect(await call("page.splice", { index: 0, remove: 3 }, spans("0,0,3"))).toBe(true);
  expect(replica.state.page.get()).toBe("cious");
});

test("a call that the other members would not take is handed back, and its stand-in fits", async () => {
  const options = { members: ["A", "B"], maxFrameBytes: 1024 };
  const { replica, call } = await liar(options);
  const other = await openReplica(app, { ...options, id: "B" });
  expect(await call("write", { text: "x".repeat(1000) })).toContain("maxFrameBytes");
  await call("é".repeat(2000), {}, { sentAfter: 0 });
  await exchange(replica, other);
  expect(other.status()).toMatchObject({ tentative: 0, final: 2 });
});

test("a lone member lets no denied call into its graph", async () => {
  const { replica, call } = await liar();
  const { final } = replica.status();
  expect(await call("nothing", {}, { sentAfter: 0 })).toContain("there is no operation");
  expect(replica.status()).toMatchObject({ tentative: 0, final });
});

test("a long list of what it has seen is not kept", async () => {
  const store = new MemoryStore();
  const { replica, call } = await liar({ store, graceMs: 60_000 });
  await call("write", { text: "" }, { seen: [0, Array.from({ length: 10_000 }, (_, at) => [`eve~${at}`, 1])] });
  expect(replica.status().tentative).toBe(1);
  expect(
    Math.max(
      ...store
        .records()
        .filter(({ space }) => ["calls", "blocks"].includes(space))
        .map(({ value }) => value.length),
    ),
  ).toBeLessThan(400);
});

test("a long list of rows that it holds gets a short answer", async () => {
  const { heard, send } = await liar({}, { sums: [1] });
  await send([KIND.holds, 0, Array.from({ length: 100_000 }, (_, at) => at)]);
  expect(heard.filter(([kind]) => kind === KIND.drop)).toEqual([[KIND.drop, 0, null]]);
});

test("a made-up history does no harm when a data loss is accepted", async () => {
  const store = new MemoryStore();
  const history = { group: "", founding: `\ufeff${"x".repeat(100)}`, epoch: 2 ** 53 - 1 };
  const { replica, heard } = await liar(
    { store, members: ["A", "B"], group: "g" },
    { history: { ...history, group: "g" } },
  );
  expect(heard).toMatchObject([[KIND.refusal, "mismatch", expect.stringContaining("acceptDataLoss")]]);
  await replica.acceptDataLoss();
  await replica.close();
  const again = await openReplica(app, { id: "A", group: "g", store });
  expect(again.graph().mapNodes((_id, { args }) => (args.epoch as number) < 1e13)).toEqual([true]);
});
