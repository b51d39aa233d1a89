import { exchange, send } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { CHUNK_BYTES, typeOf } from "../../../src/protocol/wire/messages.js";
import { idle } from "../../../src/testing/wire.js";
import { add, type Albums, artists, callsIn, group, heard, Network, open } from "../../testing/network.js";

function addMany(replica: Albums, count: number): void {
  for (let n = 0; n < count; n++) add(replica, String(n).padEnd(500, "x"));
}

/** A and B, connected, and one frame for each of A's calls that B has yet to be given. */
async function heldBack(count: number, options = {}) {
  const [a, b] = await group(["A", "B"], options);
  const network = new Network();
  const wire = network.link(a, b);
  await network.run();
  for (let n = 0; n < count; n++) await add(a, `n${n}`).durable;
  const frames = wire.inbox[1].splice(0).filter((frame) => typeOf(frame) === "calls");
  return { a, b, network, wire, frames };
}

describe("catch-up", () => {
  test("sends only what is missing", async () => {
    const [a, b] = await group(["A", "B", "C"]);
    addMany(a, 10);
    await exchange(a, b);
    add(a, "new");
    add(b, "other");
    const log = await new Network().chain(a, b).run();
    expect(["A", "B"].map((id) => callsIn(log.filter(({ from }) => from === id)))).toEqual([1, 1]);
    expect(artists(b)).toEqual(artists(a));
  });

  test("comes in chunks, and goes on from where a cut left it", async () => {
    const [a, b] = await group(["A", "B"]);
    addMany(a, 2000);
    let passed = 0;
    const network = new Network().chain(a, b);
    const first = await network.run(({ type, frame }) =>
      ["chunk", "calls", "status"].includes(type!) && ++passed > 2 ? [] : [frame],
    );
    await network.cut();
    const arrived = b.state.artists.size;
    expect(arrived).toBeGreaterThan(0);
    expect(arrived).toBeLessThan(2000);
    expect(Math.max(...first.map(({ frame }) => frame.length))).toBeLessThanOrEqual(CHUNK_BYTES);
    expect(callsIn(await network.chain(a, b).run())).toBe(2000 - arrived);
    expect(b.stableState.artists.size).toBe(2000);
  });

  test("and a snapshot are cut to fit the receiver's maxFrameBytes", async () => {
    const a = await open("A", { members: ["A", "B"] });
    const b = await open("B", { members: ["A", "B"], maxFrameBytes: 2048 });
    const c = await open("C", { join: true, maxFrameBytes: 1024 });
    addMany(a, 50);
    await exchange(a, b);
    await exchange(a, c);
    expect([b.state.artists.size, c.state.artists.size]).toEqual([50, 50]);
  });
});

describe("causal delivery", () => {
  test("applies a repeated call once", async () => {
    const [a, b] = await group(["A", "B"]);
    const finals = heard(b, "final");
    add(a, "Sam");
    await new Network().chain(a, b).run(({ frame }) => [frame, frame]);
    expect(finals).toMatchObject([{ id: "A:1", verdict: "applied" }]);
  });

  test("holds calls until those that they follow arrive", async () => {
    const { b, wire, frames } = await heldBack(3);
    for (const at of [2, 1, 2]) wire.ends[1].receive(frames[at]!);
    expect(artists(b)).toEqual([]);
    wire.ends[1].receive(frames[0]!);
    expect(artists(b)).toEqual(["n0", "n1", "n2"]);
  });

  test("fills a gap on repair", async () => {
    const { b, network, wire, frames } = await heldBack(3);
    wire.ends[1].receive(frames[2]!);
    await network.run();
    expect(artists(b)).toEqual([]);
    wire.ends[1].repair();
    await network.run();
    expect(b.status()).toMatchObject({ tentative: 0, final: 3 });
  });

  test("does not count an acknowledgement that overtook its sender's concurrent call", async () => {
    const [a, b] = await group(["A", "B"]);
    add(b, "Sam");
    const later = add(a, "Sam");
    const late: Uint8Array[] = [];
    const network = new Network();
    const wire = network.link(a, b);
    await network.run(({ from, type, frame }) => (from === "B" && type === "calls" && late.push(frame) ? [] : [frame]));
    expect(a.explain(later.id)).toMatchObject({ verdict: "applied", final: false });
    wire.ends[0].receive(late[0]!);
    await network.run();
    expect(await later.final).toMatchObject({ verdict: "blocked", by: "B:1" });
  });

  test("closes a link with more than maxWaitingCalls waiting, and loses nothing", async () => {
    const { a, b, network, wire, frames } = await heldBack(4, { maxWaitingCalls: 2 });
    for (const frame of frames.slice(1, 3)) wire.ends[1].receive(frame);
    expect(b.status().peers).toEqual(["A"]);
    wire.ends[1].receive(frames[3]!);
    await network.run();
    expect(wire.cause).toMatchObject({ code: "limit", message: expect.stringContaining("maxWaitingCalls") });
    await exchange(a, b);
    expect(artists(b)).toHaveLength(4);
  });
});

describe("relaying", () => {
  test.each(["chain", "ring"])("over a %s ends with an empty graph and silence", async (shape) => {
    const replicas = await group(["A", "B", "C", "D", "E"]);
    const network = new Network().chain(...replicas, ...(shape === "ring" ? [replicas[0]] : []));
    for (const replica of replicas) for (const artist of [replica.id, "Sam"]) add(replica, artist);
    await network.run();
    for (const replica of replicas) {
      expect(artists(replica)).toEqual(["A", "B", "C", "D", "E", "Sam"]);
      expect(replica.status()).toMatchObject({ tentative: 0, final: 10, waitingFor: [] });
      expect(replica.graph().order).toBe(0);
    }
    await Promise.all(replicas.map((replica) => replica.flush()));
    expect(await network.run()).toEqual([]);
  });

  test.each([3, 20])("works through a mule that meets one of %i members at a time", async (size) => {
    const [mule, ...others] = await group(Array.from({ length: size }, (_, n) => `r${n}`));
    for (const other of others) add(other, other.id);
    for (let trip = 0; trip < 3; trip++) for (const other of others) await exchange(mule!, other);
    for (const other of others) expect(other.stableState.artists.size).toBe(size - 1);
  });

  test("send goes one way", async () => {
    const [a, b] = await group(["A", "B"]);
    add(a, "Ann");
    add(b, "Bob");
    await send(a, b);
    expect([artists(a), artists(b)]).toEqual([["Ann"], ["Ann", "Bob"]]);
  });
});

describe("a hub", () => {
  async function star(size: number, absent = 0) {
    const [hub, ...clients] = await group(["hub", ...Array.from({ length: size }, (_, n) => `c${n}`)]);
    const network = new Network();
    for (const client of clients.slice(absent)) network.link(hub, client);
    await network.run();
    return { hub, clients, network };
  }

  test("has acknowledgement traffic that is linear in its clients", async () => {
    const bytesPerClient = async (size: number): Promise<number> => {
      const { clients, network } = await star(size);
      add(clients[0]!, "Sam");
      const statuses = (await network.run()).filter(({ type }) => type === "status");
      expect(clients.map((client) => client.stableState.artists.size)).toEqual(clients.map(() => 1));
      expect(statuses.length).toBeLessThanOrEqual(3 * size);
      return statuses.reduce((sum, { frame }) => sum + frame.length, 0) / size;
    };
    expect(await bytesPerClient(100)).toBeLessThan(1.1 * (await bytesPerClient(50)));
  });

  test("tells its leaves who holds finality back", async () => {
    const { hub, clients, network } = await star(50, 1);
    add(clients[7]!, "Sam");
    await network.run();
    for (const replica of [hub, ...clients.slice(1)]) expect(replica.status().waitingFor).toEqual(["c0"]);
    await network.chain(hub, clients[0]!).run();
    for (const replica of clients) expect(replica.status()).toMatchObject({ waitingFor: [], tentative: 0 });
  });
});

test("a slow peer is sent nothing until it has drained, and holds no other up", async () => {
  const [a, b, c] = await group(["A", "B", "C"]);
  const sent: Uint8Array[] = [];
  let hasRoom = true;
  const toB = a.connect({ send: (frame) => (sent.push(frame), toA.receive(frame), hasRoom), close: () => undefined });
  const toA = b.connect({ send: (frame) => void toB.receive(frame), close: () => undefined });
  await idle([a, b]);
  hasRoom = false;
  sent.length = 0;
  addMany(a, 2000);
  await new Network().chain(a, c).run();
  expect([sent.length, c.state.artists.size]).toEqual([1, 2000]);
  toB.drained();
  await idle([a, b]);
  expect(sent).toHaveLength(2);
  hasRoom = true;
  toB.drained();
  await idle([a, b]);
  expect(b.state.artists.size).toBe(2000);
});
