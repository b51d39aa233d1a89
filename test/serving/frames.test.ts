import fc from "fast-check";
import { type Channel, openReplica, type SyncError } from "noop-sync";
import { expect, onTestFinished, test } from "vitest";
import { compiled } from "../../src/policy/app.js";
import { authorOf, decodeFromMember, KIND } from "../../src/protocol/wire/client-messages.js";
import { pack } from "../../src/protocol/wire/pack.js";
import { connectClient } from "../../src/serving/service.js";
import { BOARD } from "../client/board.js";

const { name, variant, version, fingerprint } = compiled(BOARD);
const SECRET = "0123456789abcdef";
const HELLO = {
  ...{ wire: 1, app: { name, variant, version, fingerprint }, tables: ["notes", "tags", "runs"], id: "ada" },
  ...{ actor: null, scopes: null, history: null, cursor: null, sent: [], sums: [null] },
};
/** Version 1 of the protocol, written out. */
const call = (seq: number, operation: string, args: object, marks: unknown = [], secret = SECRET) =>
  [2, [secret, seq, 1, operation, args, null, [undefined], marks, [0, []], null], null, 1, null] as unknown[];

async function member(graceMs = 0) {
  const replica = await openReplica(BOARD, { id: "hub", graceMs });
  onTestFinished(() => replica.close());
  const connect = async (hello: object = HELLO, role = "guest") => {
    const line = { messages: [] as any[], cause: undefined as SyncError | undefined };
    const channel: Channel = {
      send: (frame) => line.messages.push(...decodeFromMember(frame)) > 0,
      close: (cause) => (line.cause = cause),
    };
    const connection = connectClient(replica, channel, { actor: { role }, allows: () => false });
    const send = async (...messages: unknown[]) => {
      for (const message of messages) connection.receive(message instanceof Uint8Array ? message : pack(message));
      await replica.flush();
    };
    await send([0, hello]);
    return Object.assign(line, { send, close: () => connection.close() });
  };
  return { replica, connect };
}

test("a member speaks version 1", async () => {
  const line = await (await member()).connect();
  await line.send(call(1, "tag", { key: "x" }));
  const kinds = line.messages.map(([kind]) => kind);
  expect(kinds).toEqual([3, 4, 8, 4, 7, 8]);
  expect(line.messages.slice(3, 5)).toEqual([
    [4, "tags", "x", true],
    [7, "ada~tsgfcmw3r446j5", 1, true, true],
  ]);
});

test.each([
  ["another version of the protocol", { wire: 2 }, "mismatch", "Upgrade noop-sync"],
  ["another app", { ...HELLO, app: { ...HELLO.app, name: "other" } }, "mismatch", "another app"],
  [
    "a changed app",
    { ...HELLO, app: { ...HELLO.app, fingerprint: 1 }, meaning: "[" },
    "mismatch",
    "fingerprints differ",
  ],
  ["no buckets", { ...HELLO, sums: [] }, "malformed", "sums"],
])("a hello with %s is refused", async (_name, hello, code, message) => {
  const { cause, messages } = await (await member()).connect(hello);
  expect(cause).toMatchObject({ code, message: expect.stringContaining(message) });
  expect(messages).toEqual([[KIND.refusal, code, cause?.message]]);
});

test("a client cannot claim a rank, or make one of the engine's calls", async () => {
  const { replica, connect } = await member(60_000);
  const line = await connect();
  const { id } = replica.call.claim({ key: "a", text: "admin" }, { actor: { role: "admin" } });
  await line.send(call(1, "claim", { key: "a", text: "guest" }, [99]), call(2, "$evict", { member: "hub" }));
  const verdicts = line.messages.filter(([kind]) => kind === KIND.verdict).map(([, , , fate]) => fate.verdict);
  expect([verdicts, replica.explain(id)?.verdict]).toEqual([["blocked", "invalidated"], "applied"]);
});

test("a client that knows another's author cannot take its place", async () => {
  const { replica, connect } = await member();
  const [ada, eve] = [await connect(), await connect()];
  const [, known = ""] = authorOf("ada", SECRET).split("~");
  await eve.send(call(9, "count", {}, [], known.padEnd(16, "0")));
  await ada.send(call(1, "count", {}));
  expect(replica.state.runs.get()).toBe(2);
});

test("a client that sends far past its window is closed", async () => {
  const line = await (await member()).connect();
  await line.send(...Array.from({ length: 5000 }, (_, at) => call(at + 1, "count", {})));
  expect(line.cause?.code).toBe("limit");
});

test("whatever a client sends, the worst that it does is close its own connection", async () => {
  const { replica, connect } = await member();
  const seed = 15;
  console.log(`seed ${seed}`);
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(0, -1, 2 ** 53 - 1, "$dropped", "number", [[]], [{}]),
  );
  const changed = fc.tuple(fc.nat(9), value, fc.nat(4), fc.boolean()).map(([at, part, outer, isInner]) => {
    const message = call(1 + at, "claim", { key: "a", text: "" }, [0]);
    return isInner ? message.with(1, (message[1] as unknown[]).with(at, part)) : message.with(outer, part);
  });
  const hello = fc.tuple(fc.constantFrom(...Object.keys(HELLO)), value, fc.boolean());
  await fc.assert(
    fc.asyncProperty(
      hello,
      fc.array(fc.oneof(changed, changed, fc.uint8Array(), fc.tuple(fc.nat(9), value, value))),
      async ([field, part, isWhole], messages) => {
        const line = await connect({
          ...HELLO,
          id: `c${replica.status().final}`,
          ...(isWhole ? {} : { [field]: part }),
        });
        for (const message of messages) await line.send(message);
        line.close();
      },
    ),
    { seed, numRuns: 1500 },
  );
  expect([replica.status().stopped, await replica.call.count().final]).toEqual([undefined, { verdict: "applied" }]);
});
