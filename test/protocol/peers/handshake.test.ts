import { readFileSync } from "node:fs";
import { defineApp, type ReplicaOptions, table } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { decodeFrame } from "../../../src/protocol/wire/messages.js";
import { concat, pack } from "../../../src/protocol/wire/pack.js";
import { add, group, heard, Network, open, openAs } from "../../testing/network.js";

function notes({ name = "notes", variant = "plain", version = 1, field = "text" } = {}) {
  return defineApp({
    name,
    variant,
    version,
    state: { notes: table(z.object({})) },
    operations: (op) => ({
      write: op({ args: z.object({ [field]: z.string() }), effect: (s, _a, call) => s.notes.set(call.uid, {}) }),
    }),
  });
}

describe("a mismatch", () => {
  const members = ["A", "B"];
  test.each<[string, Parameters<typeof notes>[0], Partial<ReplicaOptions>, RegExp]>([
    ["app", { name: "mail" }, {}, /apps differ: .*"notes"/],
    ["variant", { variant: "strict" }, {}, /policy variants differ: .*"strict"/],
    ["app version", { version: 2 }, {}, /app versions differ: .*Upgrade the older/],
    ["fingerprint", { field: "body" }, {}, /fingerprints differ: .*without a new version/],
    ["group", {}, { group: "other" }, /group names differ: .*"other"/],
    ["member list", {}, { members: ["A", "B", "C"] }, /foundings differ: .*A,B,C/],
    ["order of members", {}, { members: ["B", "A"] }, /in one order everywhere/],
    ["id", {}, { id: "A" }, /Both ends are called A/],
  ])("of %s is refused on both sides, with its reason", async (_what, changes, options, reason) => {
    const a = await openAs(notes(), { id: "A", members });
    const b = await openAs(notes(changes), { id: "B", members, ...options });
    const errors = heard(a, "error");
    a.submit("write", { text: "private" });
    await expect(exchange(a, b)).rejects.toMatchObject({ code: "mismatch", message: expect.stringMatching(reason) });
    for (const replica of [a, b]) {
      expect(replica.status()).toMatchObject({
        peers: [],
        refusals: [{ code: "mismatch", message: expect.stringMatching(reason) }],
      });
    }
    expect(errors.map(({ code }) => code)).toEqual(["mismatch"]);
    expect(b.state.notes.size).toBe(0);
  });

  test("of wire version is named, whatever else that hello holds", async () => {
    const [a, b] = await group(["A", "B"]);
    const future = concat([Uint8Array.of(0), pack({ wire: 3, greeting: [] })]);
    await new Network().chain(a, b).run(({ from, type, frame }) => [from === "B" && type === "hello" ? future : frame]);
    for (const replica of [a, b]) {
      expect(replica.status().refusals).toMatchObject([
        { code: "mismatch", message: expect.stringContaining("wire versions differ: 2 and 3") },
      ]);
    }
  });

  test("with a released peer of wire 1 is named to both, and that peer is sent no call", async () => {
    const a = await open("A", { members });
    add(a, "Sam");
    const sent: Uint8Array[] = [];
    const connection = a.connect({ send: (frame) => sent.push(frame) > 0, close: () => undefined });
    connection.receive(readFileSync(new URL("../../fixtures/wire/hello-1.bin", import.meta.url)));
    await a.flush();
    const refusal = { code: "mismatch", message: "The wire versions differ: 2 and 1. Upgrade the older side." };
    expect(a.status()).toMatchObject({ peers: [], refusals: [refusal] });
    expect(sent.map(decodeFrame).filter(({ type }) => type !== "hello")).toEqual([{ type: "refusal", body: refusal }]);
  });
});

test("a peer that was presumed under an identity that it has since given up is not blamed for it", async () => {
  const [a, b, c] = await group(["A", "B", "C"]);
  b.rejoin();
  await exchange(b, c);
  const call = add(a, "Sam");
  const network = new Network();
  const [end] = network.link(a, b).ends;
  expect(end.presume("B")).toBe("B");
  await network.run();
  expect(end.presume("B")).toMatch(/^B~/);
  await network.chain(b, c).run();
  expect(await call.final).toEqual({ verdict: "applied" });
  expect([a.status().refusals, b.status().refusals]).toEqual([[], []]);
});

test("matching replicas name each other as peers while they are connected", async () => {
  const [a, b] = await group(["A", "B"]);
  const network = new Network();
  const wire = network.link(a, b);
  await network.run();
  expect([a.status().peers, b.status().peers, wire.ends[0].peer]).toEqual([["B"], ["A"], "B"]);
  await network.cut();
  expect(a.status()).toMatchObject({ peers: [], refusals: [] });
});
