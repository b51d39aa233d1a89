// A replica that is opened more often than its group tells openings apart.
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { add, artists, backupOf, heard, stableArtists, within } from "../../testing/network.js";
import { testManyOpenings } from "./many-openings.js";

const members = ["hub", "laptop"];

describe("while finality is held back", () => testManyOpenings(4));

describe("once the group has forgotten its early openings", () => {
  const openSmall = within({ sessions: 2 });
  const OLD = ["n0", "n1", "n2", "n3", "n4", "n5"];

  /** The backup is from the second opening, when its call was still tentative. */
  async function worn() {
    const [hub, store] = [await openSmall("hub", { members }), new MemoryStore()];
    const backups: MemoryStore[] = [];
    for (const artist of OLD) {
      const laptop = await openSmall("laptop", { members, store });
      await add(laptop, artist).durable;
      backups.push(backupOf(store));
      await exchange(hub, laptop);
      await laptop.close();
    }
    return { hub, backup: backups[1]! };
  }

  test.each([false, true])("a wiped replica keeps its new calls (restarted: %s)", async (isRestarted) => {
    const { hub } = await worn();
    const store = new MemoryStore();
    let wiped = await openSmall("laptop", { members, store });
    const fresh = ["x", "y", "z"];
    for (const artist of fresh) add(wiped, artist);
    if (isRestarted) wiped = await wiped.close().then(() => openSmall("laptop", { store }));
    const errors = heard(wiped, "error");
    await exchange(hub, wiped);
    expect([stableArtists(hub), stableArtists(wiped), errors]).toEqual([[...OLD, ...fresh], [...OLD, ...fresh], []]);
  });

  test("a restored replica keeps a new call, and hands back one that the group may or may not have", async () => {
    const { hub, backup } = await worn();
    const restored = await openSmall("laptop", { store: backup });
    const [errors, doubtful, fresh] = [heard(restored, "error"), restored.final("laptop:2"), add(restored, "x")];
    const rejection = expect(doubtful).rejects.toMatchObject({ code: "outcome-unknown" });
    await exchange(hub, restored);
    await rejection;
    expect(errors).toMatchObject([
      { code: "outcome-unknown", cause: { operation: "addArtist", args: { artist: "n1" } } },
    ]);
    expect(await fresh.final).toEqual({ verdict: "applied" });
    expect([stableArtists(hub), artists(restored)]).toEqual([
      [...OLD, "x"],
      [...OLD, "x"],
    ]);
  });
});
