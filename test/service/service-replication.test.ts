import { brokenInvariants, currentCall, openReplica, wrapService } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { exchange, MemoryStore, send, simulate } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { describe, expect, it, onTestFinished } from "vitest";
import { z } from "zod";

class LibraryService {
  artists = new Set<string>();
  albums = new Map<string, { artist: string; tracks: string[]; stamp: unknown }>();

  constructor(private readonly log: (line: string) => void) {}

  addArtist(artist: string) {
    if (this.artists.has(artist)) throw new RangeError(`${artist} already exists`);
    this.artists.add(artist);
    return this.artists.size;
  }
  rmvArtist(artist: string) {
    if (!this.artists.delete(artist)) throw new RangeError(`there is no artist ${artist}`);
    for (const album of this.albumsOf(artist)) this.albums.delete(album);
  }
  addAlbum(album: string, artist: string) {
    if (!this.artists.has(artist)) throw new RangeError(`there is no artist ${artist}`);
    const { time, uid, actor } = currentCall();
    this.albums.set(album, { artist, tracks: [], stamp: { time, uid, actor } });
  }
  addTrack(album: string, track: string) {
    this.log(track);
    return this.album(album).tracks.push(track);
  }
  album(album: string) {
    const row = this.albums.get(album);
    if (row === undefined) throw new RangeError(`there is no album ${album}`);
    return row;
  }
  albumsOf(artist: string) {
    return [...this.albums].filter(([, row]) => row.artist === artist).map(([album]) => album);
  }
}

const name = z.string().min(1);
const invariants = {
  "every album has its artist": (library: LibraryService) =>
    [...library.albums.values()].every((album) => library.artists.has(album.artist)),
};

function library(Class = LibraryService, log: (line: string) => void = () => undefined) {
  return wrapService(Class, {
    name: "library",
    constructorArgs: [log],
    dependencies: ["log"],
    actor: z.object({ rank: z.int().default(0) }),
    methods: {
      addArtist: { artist: name },
      rmvArtist: { artist: name },
      addAlbum: { album: name, artist: name },
      addTrack: { album: name, track: name },
    },
    invariants,
    policies: (p, read) => [
      p.addWins({ add: "addAlbum", remove: "rmvArtist", on: "artist" }),
      p.privilege({ of: "addAlbum", on: "album", rank: (_s, _a, call) => call.actor.rank }),
      p.addWins({
        add: "addTrack",
        remove: "rmvArtist",
        on: { addTrack: (s, a) => read(s).album(a.album).artist, rmvArtist: "artist" },
      }),
    ],
  });
}

const Library = library();
const members = ["A", "B"];

async function pair(App = Library) {
  const a = await App.open({ id: "A", members, clock: () => 1 });
  const b = await App.open({ id: "B", members, clock: () => 2 });
  a.service.addArtist("Sam");
  a.service.addAlbum("A1", "Sam");
  await exchange(a.replica, b.replica);
  return { a, b };
}

describe("a replicated service", () => {
  it.each<[string, (library: LibraryService) => unknown, string[]]>([
    ["an argument", (library) => library.addAlbum("A2", "Sam"), ["A1", "A2"]],
    ["a key read from the service", (library) => library.addTrack("A1", "T"), ["A1"]],
  ])("settles a conflict by a policy on %s", async (_, add, albums) => {
    const { a, b } = await pair();
    add(a.service);
    const removal = b.calls.rmvArtist("Sam");
    expect(b.service.albumsOf("Sam")).toEqual([]);
    await exchange(a.replica, b.replica);
    expect(await removal.final).toMatchObject({ verdict: "blocked" });
    for (const { service } of [a, b]) expect(service.albumsOf("Sam")).toEqual(albums);
  });

  it("invalidates a call whose method throws at its turn, in the method's words", async () => {
    const { a, b } = await pair();
    a.service.addArtist("Kim");
    const second = b.calls.addArtist("Kim");
    expect(second.result).toBe(2);
    await exchange(a.replica, b.replica);
    expect(await second.final).toMatchObject({ verdict: "invalidated", reason: "Kim already exists" });
  });

  it("throws the class's error even where a policy's key cannot be computed", async () => {
    const { a } = await pair();
    expect(() => a.service.addTrack("A9", "T")).toThrow(new RangeError("there is no album A9"));
  });

  it("gives the new call's result when earlier calls are replayed first", async () => {
    const { a, b } = await pair();
    a.service.addTrack("A1", "first");
    b.service.addTrack("A1", "second");
    await send(a.replica, b.replica);
    expect(b.service.addTrack("A1", "third")).toBe(3);
    expect(b.service.album("A1").tracks).toEqual(["first", "second", "third"]);
    expect(Library.read(b.replica.stableState).album("A1").tracks).not.toContain("third");
  });

  it("calls as an actor, and gives every replica the same context", async () => {
    const { a, b } = await pair();
    const call = a.actingAs({ rank: 5 }).calls.addAlbum("A2", "Sam");
    b.service.addAlbum("A2", "Sam");
    const { time, uid } = a.replica.explain(call.id)!;
    await exchange(a.replica, b.replica);
    for (const { service } of [a, b]) expect(service.album("A2").stamp).toEqual({ time, uid, actor: { rank: 5 } });
  });

  it("runs a method once on each replica when calls are on different keys", async () => {
    const runs: string[] = [];
    const { a, b } = await pair(library(LibraryService, (track) => runs.push(track)));
    a.service.addAlbum("A2", "Sam");
    await exchange(a.replica, b.replica);
    a.service.addTrack("A1", "x");
    b.service.addTrack("A2", "y");
    await exchange(a.replica, b.replica);
    expect(runs.sort()).toEqual(["x", "x", "y", "y"]);
    expect(Object.keys(a.replica.state)).toEqual(["artists", "albums"]);
  });

  it("replays a method that scanned a table when a row in it changes", async () => {
    class Tally {
      rows = new Map([["a", { n: 1 }]]);
      keys = "";
      put(key: string, n: number) {
        this.rows.set(key, { n });
      }
      sum() {
        this.rows.set("b", { n: 0 });
        this.keys = [...this.rows].map(([key, { n }]) => key + n).join();
      }
    }
    const App = wrapService(Tally, { name: "tally", methods: { put: { key: name, n: z.int() }, sum: {} } });
    const a = await App.open({ id: "A", members, clock: () => 1 });
    const b = await App.open({ id: "B", members, clock: () => 2 });
    a.service.put("a", 2);
    a.service.put("c", 3);
    b.service.sum();
    await exchange(a.replica, b.replica);
    expect([a.service.keys, b.service.keys]).toEqual(["a2,b0,c3", "a2,b0,c3"]);
  });

  it.each(["constructor", "method"])("reports a %s that is not deterministic", async (where) => {
    let next = 0;
    class Dice {
      seed = where === "constructor" ? next++ : 0;
      face = 0;
      roll() {
        this.face = where === "method" ? next++ : 1;
      }
    }
    const open = (id: string) => wrapService(Dice, { name: "dice", methods: { roll: {} } }).open({ id, members });
    const [a, b] = [await open("A"), await open("B")];
    const codes: string[] = [];
    for (const { replica } of [a, b]) replica.on("error", (error) => codes.push(error.code));
    a.service.roll();
    await exchange(a.replica, b.replica).catch((error) => codes.push(error.code));
    expect(codes).toContain("diverged");
  });

  it("comes back from a store, through a migration", async () => {
    class Before {
      count = 0;
      bump() {
        this.count++;
      }
    }
    class After {
      total = 0;
      bump() {
        this.total++;
      }
    }
    const store = new MemoryStore();
    const old = await wrapService(Before, { name: "n", methods: { bump: {} } }).open({ id: "A", store });
    await old.calls.bump().final;
    await old.replica.close();
    const migrations = { 2: { state: ({ count }: Record<string, unknown>) => ({ total: count }) } };
    const App = wrapService(After, { name: "n", version: 2, migrations, methods: { bump: {} } });
    expect(App.attach(await openReplica(App, { id: "A", store })).service.total).toBe(1);
  });

  it("passes the simulator, with crashes and joins (seeds 1 to 20)", async () => {
    const report = await simulate(Library, { seed: 1, runs: 20, lifecycle: true });
    expect(report.neverApplied).toEqual([]);
    expect(Math.min(report.blocked, report.invalidated, report.refused)).toBeGreaterThan(0);
  });

  it("has its broken invariants found", async () => {
    class Careless extends LibraryService {
      override rmvArtist(artist: string) {
        this.artists.delete(artist);
      }
    }
    const App = library(Careless);
    const { a } = await pair(App);
    a.service.rmvArtist("Sam");
    expect(brokenInvariants(App, a.replica.state)).toEqual(["every album has its artist"]);
    await expect(simulate(App, { seed: 1, runs: 20 })).rejects.toThrow("every album has its artist");
  });

  it("works over WebSockets and HTTP", async () => {
    const a = await Library.open({ id: "A", members });
    const b = await Library.open({ id: "B", members });
    const { url } = await listen(a.replica);
    dial(b.replica, url);
    onTestFinished(async () => void (await Promise.all([b.replica.close(), a.replica.close()])));
    const post = (method: string, args: object) =>
      fetch(`${url}/calls/${method}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(args),
      });

    expect(await b.calls.addArtist("Sam").final).toEqual({ verdict: "applied" });
    const refused = await post("addArtist", { artist: "Sam" });
    expect([refused.status, await refused.json()]).toEqual([
      409,
      { error: { code: "refused", message: "addArtist(Sam) was refused: Sam already exists" } },
    ]);
    expect((await post("addAlbum", { album: "A1", artist: "Sam" })).status).toBe(201);
    await b.replica.caughtUp(a.replica.sessionToken());
    expect(b.service.albumsOf("Sam")).toEqual(["A1"]);
  });
});
