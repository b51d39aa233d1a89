// The stores that scripts/make-format-1-cases.js wrote with the released code.
import { join } from "node:path";
import { albums } from "noop-sync/apps/albums";
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { RESUBMITTED_SPACE } from "../../../src/protocol/log/format-1.js";
import { readSqliteStore } from "../../../src/sqlite/file.js";
import { copyOf, STORES } from "../../storage/sample.js";
import { add, artists, heard, keysIn, open, openAs, stableArtists } from "../../testing/network.js";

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

describe("an absence that began under format 1", () => {
  const member = (id: string, name = id) => upgraded(id, storeOf(`format-1-resubmitted/${name}`));

  test("leaves a call that was waiting to the re-check, since nothing says what it had seen", async () => {
    const [a, b, c] = [await member("A"), await member("B"), await member("C")];
    add(a, "Pending");
    const finals = heard(c, "final");
    await exchange(a, b, c);
    const [own] = finals.filter(({ local }) => local);
    expect(own).toMatchObject({ verdict: "invalidated", reason: "the artist Pending already exists" });
    expect(own?.late).toBeUndefined();
  });

  test("is counted from the upgrade", async () => {
    const store = storeOf("format-1");
    let nowMs = Date.UTC(2030, 0, 1);
    const departedAfter = async (days: number) => {
      nowMs += days * 86_400_000;
      const a = await openAs(albums("add-wins"), { id: "A", store, clock: () => nowMs });
      if (a.status().members.includes("B")) a.evict("B");
      await add(a, `after ${days} days`).final;
      await a.close();
      return keysIn(store, "departed");
    };
    expect([await departedAfter(0), await departedAfter(29), await departedAfter(2)]).toEqual([
      ["B", "C"],
      ["B", "C"],
      [],
    ]);
  });
});

test("a call made after an upgrade from format 1 is judged as a late call", async () => {
  const [hub, laptop] = [
    await upgraded("hub", storeOf("format-1-many-openings/hub")),
    await upgraded("laptop", storeOf("format-1-many-openings/laptop")),
  ];
  hub.evict("laptop");
  const winner = add(hub, "Rival");
  const late = add(laptop, "Rival");
  await exchange(hub, laptop);
  expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
  expect([hub.stableState.artists.size, laptop.status().tentative]).toEqual([1003, 0]);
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
