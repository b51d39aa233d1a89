import { openReplica } from "noop-sync";
import { bundle as browserBundle } from "noop-sync/browser";
import type { GroupName } from "noop-sync/host";
import { bundle } from "noop-sync/websocket";
import { expect, onTestFinished, test } from "vitest";
import { pack, unpack } from "../../src/protocol/wire/pack.js";
import { bearer, metric } from "../middleware/client.js";
import { addHeavyAlbums, open, rawSocket, refusalAt, SAM, until } from "../transport/peers.js";
import { ALBUMS, client, COURSEWARE, isMember, served, share } from "./single-host.js";

const [OPEN, DATA, CLOSE] = [0, 1, 2];
const APPLIED = { verdict: "applied" };

/** A shared connection with no bundle behind it. `closes` has each channel that the host ended, with its code. */
async function rawMultiplexer(url: string) {
  const socket = await rawSocket(`${url}/groups`);
  const closes: [number, string | undefined][] = [];
  socket.on("message", (frame: Buffer) => {
    const [kind, id, reason] = unpack(frame) as [number, number, string[] | null];
    if (kind === CLOSE) closes.push([id, reason?.[0]]);
  });
  return { socket, closes, send: (...message: unknown[]) => socket.send(pack(message)) };
}

/** A hook that keeps each group waiting until it is let in. */
function slowHook() {
  const waiting: (() => void)[] = [];
  const authenticate = (_: unknown, __: unknown, group: GroupName | undefined) =>
    group === undefined
      ? { trusted: true }
      : new Promise<object>((resolve) => waiting.push(() => resolve({ trusted: true })));
  return { waiting, authenticate };
}

test("browsers have the same bundle", () => {
  expect(browserBundle).toBe(bundle);
});

test("one connection carries groups of several apps, which come and go", async () => {
  const { url, add, host } = await served({ idleMs: 20 });
  const [a, b, dots] = await Promise.all([client("a"), client("x/y"), client("..")]);
  const school = await openReplica(COURSEWARE, { id: "C", group: "a", join: true });
  onTestFinished(() => school.close());
  const { all, retries } = share(url, [a, b, school]);
  await until(() => [a, b, school].every(isMember));
  all.add(dots);
  await add("x/y", "Kim");
  expect(await Promise.all([a, dots].map((replica) => replica.call.addArtist(SAM).final))).toEqual([APPLIED, APPLIED]);
  await until(() => b.state.artists.has("Kim"));
  expect([a, b].map(({ state }) => [...state.artists.keys()])).toEqual([["Sam"], ["Kim"]]);
  expect(await host.use(ALBUMS, "..", ({ state }) => state.artists.has("Sam"))).toBe(true);
  await a.close();
  await until(() => host.status().openGroups === 3);
  expect(await b.call.addArtist(SAM).final).toEqual(APPLIED);
  all.close();
  await until(() => host.status().openGroups === 0);
  expect([retries, await metric(url, "noop_sync_host_connections")]).toEqual([[], 0]);
});

test("a refused group is told why, is not made, and disturbs no other", async () => {
  const allowed = new Set(["a", "wrong replica", "elsewhere"]);
  const { url, host } = await served(
    { placement: ({ name }) => (name === "elsewhere" ? ["other"] : undefined) },
    { authenticate: (_, __, group) => (group === undefined || allowed.has(group.name) ? { replica: "C" } : undefined) },
  );
  const [a, b, elsewhere, wrong] = await Promise.all([
    client("a"),
    client("b"),
    client("elsewhere"),
    client("wrong replica", "D"),
  ]);
  const { retries } = share(url, [b, elsewhere, wrong, a]);
  expect(await Promise.all([b, elsewhere, wrong].map(refusalAt))).toMatchObject(
    ["unauthorized", "misplaced", "forbidden"].map((code) => ({ code })),
  );
  expect(await a.call.addArtist(SAM).final).toEqual(APPLIED);
  expect(host.status().storedGroups).toBe(2);
  allowed.add("b");
  expect(await b.call.addArtist(SAM).final).toEqual(APPLIED);
  expect([retries, a.status().refusals]).toEqual([[], []]);
});

test("a refused connection is reported by each of its replicas", async () => {
  const { url } = await served({}, { token: "root" });
  const replicas = await Promise.all([client("a"), client("b")]);
  share(url, replicas, { token: "wrong" });
  expect(await Promise.all(replicas.map(refusalAt))).toMatchObject([
    { code: "unauthorized" },
    { code: "unauthorized" },
  ]);
});

test("a group whose grant expires is cut off alone", async () => {
  let expiresAt: number | undefined;
  const { url, add } = await served(
    {},
    {
      token: "root",
      authenticate: (_, __, group) => ({
        replica: "C",
        expiresAt: group?.name === "b" ? (expiresAt ??= Date.now() + 1500) : undefined,
      }),
    },
  );
  const [a, b] = await Promise.all([client("a"), client("b")]);
  const { retries } = share(url, [a, b]);
  expect(await refusalAt(b)).toMatchObject({ code: "unauthorized", message: expect.stringContaining("expired") });
  await until(() => Date.now() > (expiresAt as number) && b.status().peers.length === 0);
  for (const name of ["b", "a"]) await add(name, "Kim", { headers: bearer("root") });
  await until(() => a.state.artists.has("Kim"));
  expect([b.state.artists.size, b.status().peers, retries]).toEqual([0, [], []]);
});

test("once its token is no good at all, it connects again with a fresh one", async () => {
  let valid = "first";
  const { url } = await served({}, { authenticate: (_, token) => (token === valid ? { replica: "C" } : undefined) });
  const [a, b] = await Promise.all([client("a"), client("b")]);
  const { all, retries } = share(url, [a], { token: () => valid });
  await until(() => isMember(a));
  valid = "second";
  all.add(b);
  expect(await Promise.all([a, b].map((replica) => replica.call.addArtist(SAM).final))).toEqual([APPLIED, APPLIED]);
  expect(retries).toHaveLength(1);
});

test("it catches up with a host that has restarted", async () => {
  const first = await served();
  const replicas = await Promise.all([client("a"), client("b")]);
  share(first.url, replicas);
  await until(() => replicas.every(isMember));
  await first.listener.close();
  await first.host.close();
  const calls = replicas.map((replica) => replica.call.addArtist(SAM).final);
  const { artists } = await served({}, { port: first.listener.port }, first.directory);
  expect(await Promise.all(calls)).toEqual([APPLIED, APPLIED]);
  expect([await artists("a"), await artists("b")]).toEqual([["Sam"], ["Sam"]]);
});

test("large snapshots share a connection under back-pressure, in frames that fit", async () => {
  const limits = { maxBufferedBytes: 1024, maxFrameBytes: 65_536 };
  const { url, host } = await served({}, limits);
  for (const name of ["a", "b"]) await host.use(ALBUMS, name, (replica) => addHeavyAlbums(replica, 100));
  const replicas = await Promise.all(
    ["a", "b"].map((group) => open("C", { group, join: true, maxFrameBytes: 65_536 })),
  );
  const { retries } = share(url, replicas, limits);
  await until(() => replicas.every(({ state }) => state.albums.size === 100));
  expect(retries).toEqual([]);
});

test("what comes while a group is being authorised is kept, and other groups go on", async () => {
  const { waiting, authenticate } = slowHook();
  const { url } = await served({}, { authenticate });
  const [a, b] = await Promise.all([client("a"), client("b")]);
  share(url, [a, b]);
  await until(() => waiting.length === 2);
  waiting[1]?.();
  await until(() => isMember(b));
  expect(a.status().role).toBe("joining");
  // Its hello came long before the answer that let the other join, and is not sent again.
  waiting[0]?.();
  await until(() => isMember(a));
  expect(a.status().members).toEqual(["C", "H"]);
});

test("a channel that sends too much before it is let in ends, and its group is not made", async () => {
  const { waiting, authenticate } = slowHook();
  const { url, host } = await served({}, { authenticate, maxEarlyBytes: 2000 });
  const { send, closes } = await rawMultiplexer(url);
  send(OPEN, 0, "albums/a");
  for (let sent = 0; sent < 10; sent++) send(DATA, 0, new Uint8Array());
  await until(() => closes.length === 1);
  waiting[0]?.();
  // The room is free again.
  send(OPEN, 1, "albums/b");
  send(DATA, 1, new Uint8Array(1000));
  send(OPEN, 2, "nope/c");
  await until(() => closes.length === 2);
  expect(closes).toEqual([
    [0, "limit"],
    [2, "bad-arguments"],
  ]);
  expect(host.status().storedGroups).toBe(0);
});

test.each([{ maxChannels: 2 }, { maxConnections: 3 }])("under %j a third group waits for room", async (limit) => {
  const { url } = await served({}, limit);
  const [a, b, c] = await Promise.all([client("a"), client("b"), client("c")]);
  share(url, [a, b, c]);
  expect(await refusalAt(c)).toMatchObject({
    code: "limit",
    message: expect.stringContaining(Object.keys(limit).join()),
  });
  await a.close();
  expect(await c.call.addArtist(SAM).final).toEqual(APPLIED);
});

test("a channel that is closed while it is being authorised counts until that is over", async () => {
  const { waiting, authenticate } = slowHook();
  const { send, closes } = await rawMultiplexer((await served({}, { authenticate, maxChannels: 2 })).url);
  for (const id of [0, 1, 2]) {
    send(OPEN, id, "albums/a");
    send(CLOSE, id, null);
  }
  await until(() => closes.length === 1);
  expect([closes, waiting.length]).toEqual([[[2, "limit"]], 2]);
});

test("nonsense in a channel ends that channel", async () => {
  const { send, closes, socket } = await rawMultiplexer((await served()).url);
  send(OPEN, 0, "albums/a");
  send(DATA, 0, Uint8Array.of(0xc1));
  await until(() => closes.length === 1);
  expect([closes, socket.readyState]).toEqual([[[0, "malformed"]], socket.OPEN]);
});

test.each([
  ["a channel's number again", [OPEN, 0, "albums/b"]],
  ["an unknown kind", [7, 0, null]],
])("%s ends the connection, and lets its groups go", async (_, message) => {
  const { url, host } = await served({ idleMs: 20 });
  const { send, socket } = await rawMultiplexer(url);
  send(OPEN, 0, "albums/a");
  await until(() => host.status().storedGroups === 1);
  send(...message);
  expect(await socket.closed).toMatchObject({ code: 1002 });
  await until(() => host.status().openGroups === 0);
});
