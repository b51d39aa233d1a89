import { openReplica, type ReplicaOptions } from "noop-sync";
import { listenHost, openHost } from "noop-sync/host";
import { type Grant, listen } from "noop-sync/middleware";
import { sqliteHostStore } from "noop-sync/sqlite";
import { exchange } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { describe, expect, onTestFinished, test } from "vitest";
import { Wire } from "../../src/testing/wire.js";
import { decodeFrame } from "../../src/protocol/wire/messages.js";
import { scratchFolder } from "../cli/process.js";
import { share } from "../host/single-host.js";
import { clinic } from "../policy/clinic.js";
import { stateFrom } from "../policy/partial-state.js";
import { QUICK, until } from "../transport/peers.js";
import { ask, bearer, failure, subscribe } from "./client.js";

/** A token is its user's name. */
function authenticate(_request: unknown, token: string | undefined): Grant<{ user?: string }> {
  return token === undefined ? {} : { actor: { user: token }, replica: token };
}

async function open(id: string, options: Omit<ReplicaOptions<{ user?: string }>, "id"> = {}) {
  const replica = await openReplica(clinic, { id, ...options });
  onTestFinished(() => replica.close());
  return replica;
}

function userAt(url: string, token: string) {
  const headers = bearer(token);
  return {
    get: (path: string) => ask(`${url}${path}`, { headers }),
    post: (operation: string, body: object, more = {}) =>
      ask(`${url}/calls/${operation}`, { body, headers: { ...headers, ...more } }),
    subscribe: () => subscribe(url, { headers }),
  };
}

async function served(options: { members?: string[] } = {}) {
  const hub = await open("hub", options);
  const errors: string[] = [];
  const logger = { info() {}, warn() {}, error: (_fields: object, message: string) => void errors.push(message) };
  const { url } = await listen(hub, { token: "root", authenticate, inspector: true, logger });
  const write = (memo: string, owner: string, text = "hello") => hub.call.write({ memo, owner, text });
  return { hub, url, errors, write, ada: userAt(url, "ada"), bob: userAt(url, "bob"), root: userAt(url, "root") };
}

async function filled() {
  const site = await served();
  const { call } = site.hub;
  for (const [id, user] of ["ada", "bob"].entries()) {
    call.db.patients.insert({ id: user, name: user });
    call.db.visits.insert({ id, patient: user, doctor: "Who", slot: id });
    call.mottos.set({ key: user, value: `motto of ${user}` });
    call.notes.splice({ key: user, index: 0, insert: `note of ${user}` });
    site.write(`of ${user}`, user);
  }
  call.guests.increment({});
  await call.log({ line: "secret" }).final;
  return site;
}

describe("reading", () => {
  test.each(["/state", "/stable-state"])("%s has only the readable rows", async (path) => {
    const { ada, root } = await filled();
    const [{ body }, { body: whole }] = [await ada.get(path), await root.get(path)];
    expect(body).toMatchObject({ "guests.total": 1, "mottos.value": { ada: "motto of ada" } });
    expect([body["db.patients"], body.audit, body.budget]).toEqual([{}, {}, undefined]);
    expect(body["db.visits"]).toEqual({ 0: { id: 0, patient: "ada", doctor: "Who", slot: 0 } });
    expect(JSON.stringify(body)).not.toMatch(/bob|secret/);
    expect(whole).toMatchObject({ budget: 100, audit: { last: "secret" } });
  });

  test("a mount reads the same from its readable rows alone", async () => {
    const { ada } = await filled();
    const { body } = await ada.get("/state");
    const state = stateFrom(clinic, body);
    expect([state.notes.at("ada").get(), state.mottos.at("ada").get()]).toEqual(["note of ada", "motto of ada"]);
    expect([state.notes.keys(), state.guests.get()]).toEqual([["ada"], 1]);
    expect(state.db.visits.where("doctor", "Who")).toHaveLength(1);
  });

  test("a scope opens the stable state once it is final, and closes it at once", async () => {
    const { hub, ada } = await served({ members: ["hub", "B"] });
    const other = await open("B", { members: ["hub", "B"] });
    const budgets = async () => [(await ada.get("/state")).body.budget, (await ada.get("/stable-state")).body.budget];
    hub.call.hire({ user: "ada" });
    expect(await budgets()).toEqual([100, undefined]);
    await exchange(hub, other);
    expect(await budgets()).toEqual([100, 100]);
    hub.call.fire({ user: "ada" });
    expect(await budgets()).toEqual([undefined, undefined]);
  });

  test("a rule that throws hides its row, and is logged once", async () => {
    const { ada, write, errors } = await served();
    for (const memo of ["a", "b"]) write(memo, "ada", "broken");
    write("c", "ada");
    for (const path of ["/state", "/stable-state"])
      expect(Object.keys((await ada.get(path)).body.memos)).toEqual(["c"]);
    expect(errors).toEqual(["access.rows.memos failed, and so denies: no rule for the memo of ada"]);
  });

  test("the status names nobody", async () => {
    const { ada, root } = await served();
    const app = { name: "clinic", variant: "default", version: 1 };
    expect((await ada.get("/status")).body).toEqual({ id: "hub", role: "member", app, group: expect.any(String) });
    expect((await root.get("/status")).body).toMatchObject({ members: ["hub"], refusals: [] });
  });

  test.each([
    "/graph",
    "/metrics",
    "/history",
    "/state-at/1",
    "/",
    "/inspector/data/overview",
    "/inspector/data/rows?table=audit",
    "/inspector/data/calls",
  ])("%s is refused", async (path) => {
    const { ada, root } = await served();
    expect(await ada.get(path)).toMatchObject(failure(403, "forbidden", "trusted credentials"));
    expect((await root.get(path)).status).not.toBe(403);
  });
});

describe("events", () => {
  test("rows arrive and go with their scopes, and others are never named", async () => {
    const { hub, ada, root, write } = await served();
    const [events, all] = [await ada.subscribe(), await root.subscribe()];
    await write("private", "bob").final;
    await hub.call.erase({ memo: "private" }).final;
    await write("passed", "bob").final;
    await write("passed", "ada").final;
    await write("passed", "bob", "secret").final;
    await hub.call.guests.increment({}).final;
    await until(() => events.named("change").length >= 3 && all.named("change").length === 6);
    expect(events.named("change")).toEqual([
      { memos: { passed: { owner: "ada", text: "hello" } } },
      { memos: { passed: null } },
      { "guests.total": 1 },
    ]);
    expect([events.named("final"), events.named("status")]).toEqual([[], [(await ada.get("/status")).body]]);
  });

  test("rows arrive and go with the actor's scopes", async () => {
    const { hub, ada, write } = await filled();
    const events = await ada.subscribe();
    write("of ada", "ada", "edited");
    await hub.call.hire({ user: "ada" }).final;
    hub.call.db.patients.insert({ id: "eve", name: "never shown" });
    await hub.call.fire({ user: "ada" }).final;
    await until(() => events.named("change").length === 2);
    expect(events.named("change")).toEqual([
      {
        budget: 100,
        memos: { "of ada": { owner: "ada", text: "edited" } },
        "db.patients": { ada: { id: "ada", name: "ada" }, bob: { id: "bob", name: "bob" } },
        "db.visits": { 1: { id: 1, patient: "bob", doctor: "Who", slot: 1 } },
      },
      { budget: null, "db.patients": { ada: null, bob: null }, "db.visits": { 1: null } },
    ]);
  });

  test("a loser is told the winner's operation and the policy, and nobody else is told", async () => {
    const { hub, ada, bob } = await served({ members: ["hub", "B"] });
    const other = await open("B", { members: ["hub", "B"], clock: () => Date.now() + 1000 });
    const [events, others] = [await ada.subscribe(), await bob.subscribe()];
    const { id } = (await ada.post("write", { memo: "m", text: "mine", owner: "ada" })).body;
    other.call.write({ memo: "m", text: "secret", owner: "eve" });
    await exchange(hub, other);
    hub.call.guests.increment({});
    await until(() => events.named("final").length > 0 && others.named("change").length > 0);
    const fate = { id, verdict: "blocked", reason: "the concurrent write wins (latest memo)", policy: "latest memo" };
    expect((await ada.get(`/calls/${id}`)).body).toEqual({ ...fate, final: true });
    expect(events.named("final")).toMatchObject([{ ...fate, args: { text: "mine" } }]);
    expect(JSON.stringify(["noop", "final", "change"].map(events.named))).not.toMatch(/secret|"eve"|B:1|on B/);
    expect([others.named("noop"), others.named("final")]).toEqual([[], []]);
  });
});

describe("calls", () => {
  const visit = { id: 9, patient: "ada", doctor: "Who", slot: 9 };

  test.each([
    ["db.patients.insert", { id: "eve", name: "Eve" }, "sign up as yourself"],
    ["db.patients.delete", { id: "ada" }, "access to db.patients.delete is denied"],
    ["db.visits.insert", { ...visit, patient: "bob" }, "denied"],
    ["db.visits.delete", { id: 0 }, "denied"],
    ["notes.splice", { key: "bob", index: 0, insert: "!" }, "denied"],
    ["erase", { memo: "of bob" }, "not yours"],
    ["log", { line: "" }, "access to log is denied"],
  ])("%s %j is denied, and makes no call", async (operation, args, reason) => {
    const { hub, ada } = await filled();
    const before = hub.sessionToken();
    for (const query of ["", "?wait=rights,final"])
      expect(await ada.post(operation + query, args)).toMatchObject(failure(403, "forbidden", reason));
    expect(hub.sessionToken()).toBe(before);
  });

  test("what a rule allows is made, and trusted credentials need no rule", async () => {
    const { hub, ada, root } = await filled();
    expect((await ada.post("db.visits.insert?wait=final", visit)).body).toMatchObject({
      verdict: "applied",
      final: true,
    });
    expect((await root.post("db.patients.delete", { id: "bob" })).status).toBe(201);
    expect([...hub.state.db.visits.keys()]).toEqual(["0", "9"]);
  });

  test("a bad request is answered as without rules", async () => {
    const { ada } = await served();
    expect(await ada.post("erase", { memo: 1 })).toMatchObject(failure(400, "bad-arguments"));
    expect(await ada.post("nothing", {})).toMatchObject(failure(404, "unknown-operation"));
  });

  test("a refusal quotes no row, and what an effect threw goes to the log alone", async () => {
    const { ada, errors } = await filled();
    const taken = await ada.post("db.visits.insert", { ...visit, slot: 1 });
    expect(taken.body.error).toEqual({
      code: "refused",
      message: "db.visits.insert was refused: there is already such a row of visits",
      violation: { constraint: "unique", table: "visits", key: { id: 9 }, columns: ["doctor", "slot"] },
    });
    expect((await ada.post("crash", {})).body.error).toEqual({
      code: "effect-failed",
      message: "crash was refused: its effect threw",
    });
    expect(errors).toEqual([expect.stringContaining("the budget is 100")]);
  });

  test("another's call is as unknown as one that never was, and the server's are nobody's", async () => {
    const { url, ada, bob, write } = await served();
    const unknown = await bob.get("/calls/hub:1?wait=final");
    await ada.post("write", { memo: "m", text: "", owner: "ada" });
    expect((await ada.get("/calls/hub:1")).status).toBe(200);
    expect(await bob.get("/calls/hub:1?wait=final")).toMatchObject({ status: 404, body: unknown.body });
    expect(await ask(`${url}/calls/${write("n", "bob").id}`)).toMatchObject(failure(404, "outcome-unknown"));
  });

  test("an idempotency key is one actor's, and gives its call even once the rule would deny it", async () => {
    const { ada, bob, write } = await served();
    const key = { "idempotency-key": "k" };
    write("m", "ada");
    const first = await ada.post("erase", { memo: "m" }, key);
    expect(await ada.post("erase", { memo: "m" }, key)).toMatchObject({ status: 201, body: { id: first.body.id } });
    expect(await ada.post("erase", { memo: "other" }, key)).toMatchObject(failure(409, "refused"));
    expect(await bob.post("erase", { memo: "m" }, key)).toMatchObject(failure(403, "forbidden"));
    write("m", "bob");
    expect((await bob.post("erase", { memo: "m" }, key)).body).toMatchObject({ id: "hub:4" });
  });
});

describe("a restricted replica", () => {
  test("is refused at the WebSocket, where a trusted one joins", async () => {
    const { url } = await filled();
    const [phone, server] = [await open("ada", { join: true }), await open("B", { join: true })];
    const refusal = await new Promise((resolve) =>
      dial(phone, url, { ...QUICK, token: "ada", onRetry: ({ cause }) => resolve(cause) }),
    );
    expect(refusal).toMatchObject({ code: "forbidden", message: expect.stringContaining("openClient") });
    dial(server, url, { token: "root" });
    await until(() => server.state.audit.size === 1);
  });

  test("is refused by `connect` before it is sent any call or snapshot", async () => {
    const [{ hub }, phone] = [await filled(), await open("ada", { join: true })];
    const sent = new Set<string>();
    const wire = new Wire([hub, phone], { replica: "ada", allows: () => true });
    for (let round = 0; round < 10; round++) {
      await Promise.all([hub.flush(), phone.flush()]);
      for (const frame of wire.inbox[1]) sent.add(decodeFrame(frame).type);
      for (const end of [0, 1] as const) wire.deliver(end);
    }
    expect(wire.cause).toMatchObject({ code: "forbidden", message: expect.stringContaining("openClient") });
    expect([...sent].filter((type) => type !== "refusal")).toEqual(["hello"]);
  });
});

test("a host binds the routes and the channels of its groups", async () => {
  const host = await openHost({ id: "H", apps: [clinic], store: sqliteHostStore(scratchFolder()) });
  onTestFinished(() => host.close());
  const errors: object[] = [];
  const logger = { info() {}, warn() {}, error: (fields: object) => void errors.push(fields) };
  const { url } = await listenHost(host, { authenticate, logger });
  const [ada, bob] = [userAt(`${url}/groups/clinic/a`, "ada"), userAt(`${url}/groups/clinic/a`, "bob")];
  expect((await ada.post("write", { memo: "m", text: "", owner: "ada" })).status).toBe(201);
  expect((await ada.get("/state")).body.memos).toEqual({ m: { owner: "ada", text: "" } });
  expect((await bob.get("/state")).body.memos).toEqual({});
  expect(await bob.get("/graph")).toMatchObject(failure(403, "forbidden"));
  expect(await bob.post("log", { line: "" })).toMatchObject(failure(403, "forbidden"));
  expect(errors).toMatchObject([{ group: "clinic/a", code: "bad-app" }]);

  const phone = await open("ada", { group: "a", join: true });
  share(url, [phone], { token: "ada" });
  await until(() => phone.status().refusals.length > 0);
  expect(phone.status().refusals).toMatchObject([
    { code: "forbidden", message: expect.stringContaining("openClient") },
  ]);
});
