// The stores that scripts/make-format-1-cases.js wrote with the released code.
import { join } from "node:path";
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { RESUBMITTED_SPACE } from "../../../src/protocol/log/format-1.js";
import { readSqliteStore } from "../../../src/sqlite/file.js";
import { copyOf, STORES } from "../../storage/sample.js";
import { add, artists, heard, open, stableArtists } from "../../testing/network.js";

function storeOf(name: string): MemoryStore {
  return new MemoryStore(readSqliteStore(copyOf(join(STORES, name))));
}

/** Opens a store twice: the second time reads what the first has rewritten. */
async function upgraded(id: string, store: MemoryStore) {
  await (await open(id, { store })).close();
  return open(id, { store });
}

describe("a group with resubmitted calls", () => {
  const member = (id: string, name = id) => upgraded(id, storeOf(`format-1-resubmitted/${name}`));

  test("loses the hidden table that listed them, and keeps its state", async () => {
    const store = storeOf("format-1-resubmitted/A");
    const hasTable = () => store.records().some(({ space }) => space === RESUBMITTED_SPACE);
    expect(hasTable()).toBe(true);
    expect(stableArtists(await upgraded("A", store))).toEqual(["Ann"]);
    expect(hasTable()).toBe(false);
  });

  test("submits the call that was waiting, and agrees on the state", async () => {
    const [a, b, c] = [await member("A"), await member("B"), await member("C")];
    expect(c.status().resubmitting).toBe(1);
    const finals = heard(c, "final");
    await exchange(a, b, c);
    expect(finals).toMatchObject([{ args: { artist: "Pending" }, verdict: "applied", local: true }]);
    for (const replica of [a, b, c]) {
      expect(replica.status()).toMatchObject({ members: ["A", "B", "C"], tentative: 0, diverged: [] });
      expect(stableArtists(replica)).toEqual(["Ann", "Pending"]);
    }
  });

  test("does not run one a second time when a backup brings it back", async () => {
    const [a, b, c] = [await member("A"), await member("B"), await member("C", "C-earlier")];
    expect(artists(c)).toEqual(["Once"]);
    const final = c.final("C:1");
    await exchange(a, b, c);
    expect(await final).toEqual({ verdict: "applied" });
    for (const replica of [a, b, c]) expect([artists(replica), replica.status().tentative]).toEqual([["Ann"], 0]);
  });
});

describe("a store that many openings have damaged", () => {
  const member = (id: string) => upgraded(id, storeOf(`format-1-many-openings/${id}`));

  test("opens with every call, and syncs under its old identity", async () => {
    const [hub, laptop] = [await member("hub"), await member("laptop")];
    expect(laptop.status()).toMatchObject({ final: 1, tentative: 1001 });
    add(laptop, "late");
    await exchange(hub, laptop);
    expect(laptop.status().identity).toBe("laptop");
    for (const replica of [hub, laptop]) {
      expect(replica.status()).toMatchObject({ final: 1003, tentative: 0, diverged: [], refusals: [] });
      expect(replica.stableState.artists.size).toBe(1003);
    }
  });

  test("admits a newcomer", async () => {
    const newcomer = await open("new", { join: true });
    await exchange(await member("laptop"), newcomer);
    expect([newcomer.status().role, newcomer.state.artists.size]).toEqual(["member", 1002]);
  });
});
