import type { Store } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { sqliteStore } from "noop-sync/sqlite";
import { describe, expect, test } from "vitest";
import { CLIENT_FORMAT } from "../../src/client/saved.js";
import { MemoryStore } from "../../src/storage/memory.js";
import { scratchFolder } from "../cli/process.js";
import { plain } from "../storage/sample.js";
import { SAMPLE_CLIENT, sampleClientRecords } from "./sample.js";
import { deviceOf, networkTo } from "./site.js";

const FORMATS = Array.from({ length: CLIENT_FORMAT }, (_, at) => at + 1);

// test/browser/client-tabs.slow.test.ts opens it from IndexedDB.
describe.each(FORMATS)("the sample client store of format %i", (format) => {
  test.each<[string, () => Store]>([
    ["memory", () => new MemoryStore()],
    ["SQLite", () => sqliteStore(scratchFolder())],
  ])("opens whole from %s", async (_name, newStore) => {
    const [store, network] = [newStore(), await networkTo(0)];
    network.offline();
    await store.load();
    await store.commit({ clear: [], changes: sampleClientRecords(`format-${format}`) });
    await store.close();
    const { client } = await deviceOf(courseware("add-wins", { access: true }), network, "ada", { store });
    await client.ready;
    expect(plain(client.state)).toEqual(SAMPLE_CLIENT.state);
    const again = (course: string) => client.call.enroll({ student: "ada", course }, { idempotencyKey: course });
    expect(["logic", "art", "music"].map((course) => client.explain(again(course).id))).toMatchObject([
      { verdict: "applied", final: true },
      { verdict: "invalidated", final: true, reason: expect.stringContaining("art is full") },
      { verdict: "applied", final: false, actor: { student: "ada" } },
    ]);
    expect(client.status()).toMatchObject(SAMPLE_CLIENT.status);
  });
});

test("a store with the fingerprint from before apps had a meaning opens, with its rows and its pending call", async () => {
  const [store, network] = [new MemoryStore(sampleClientRecords("no-meaning")), await networkTo(0)];
  network.offline();
  const { client } = await deviceOf(courseware("add-wins", { access: true }), network, "ada", { store });
  await client.ready;
  expect([plain(client.state), client.status()]).toMatchObject([SAMPLE_CLIENT.state, SAMPLE_CLIENT.status]);
});
