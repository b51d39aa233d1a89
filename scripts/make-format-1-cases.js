// Writes the fixtures that only the code of format 1 can make. Its argument is a built checkout of that code (2391e97).
// It refuses to replace them: they stand for stores that users have.
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const load = (path) => import(pathToFileURL(resolve(process.argv[2], "dist", path)).href);
const { openReplica } = await load("index.js");
const { albums } = await load("apps/albums/index.js");
const { sqliteStore } = await load("storage/index.js");
const { exchange, MemoryStore, send } = await load("testing/index.js");

const fixtures = fileURLToPath(new URL("../test/fixtures", import.meta.url));
let now = Date.UTC(2025, 0, 1);
const open = (id, members, store) => openReplica(albums(), { id, members, store, clock: () => now++ });
const add = (replica, artist) => replica.call.addArtist({ artist, country: "UK" });

async function save(name, store) {
  const directory = join(fixtures, "stores", name);
  if (existsSync(directory)) throw new Error(`${directory} exists.`);
  const file = sqliteStore(directory);
  await file.load();
  await file.commit({ clear: [], changes: store.records() });
  await file.close();
  rmSync(join(directory, "store.lock"));
}

/** C is evicted twice. Its first call was submitted again and is final, and its second waits to be. */
async function resubmitted() {
  const members = ["A", "B", "C"];
  const stores = members.map(() => new MemoryStore());
  const [a, b, first] = await Promise.all(members.map((id, at) => open(id, members, stores[at])));
  await add(first, "Once").durable;
  await save("format-1-resubmitted/C-earlier", stores[2]);
  a.evict("C");
  await exchange(a, b);
  await exchange(a, b, first);
  // A second run of C's first call would show.
  a.call.rmvArtist({ artist: "Once" });
  add(a, "Ann");
  await exchange(a, b, first);

  // After a restart, C cannot tell whether it has sent this call. It must wait for B, which is away.
  add(first, "Pending");
  await first.close();
  const c = await open("C", members, stores[2]);
  a.evict("C");
  await exchange(a, c);
  await Promise.all([a.close(), b.close(), c.close()]);
  for (const [at, id] of members.entries()) await save(`format-1-resubmitted/${id}`, stores[at]);
}

/** The laptop's store loses the session of its last final call, and the code of format 1 no longer opens it. */
async function manyOpenings() {
  const members = ["hub", "laptop"];
  const [hubStore, store] = [new MemoryStore(), new MemoryStore()];
  const hub = await open("hub", members, hubStore);
  const session = async (work) => {
    const laptop = await open("laptop", members, store);
    await work(laptop);
    await laptop.close();
  };
  await session((laptop) => (add(laptop, "early"), send(laptop, hub)));
  for (let n = 0; n < 1001; n++) await session((laptop) => add(laptop, `n${n}`));
  await session((laptop) => send(hub, laptop));
  await hub.close();
  const failure = await session(() => undefined).catch((error) => error);
  if (failure?.code !== "bad-store") throw new Error("The store is not damaged.");
  await save("format-1-many-openings/hub", hubStore);
  await save("format-1-many-openings/laptop", store);
}

/** The first frame that B, of the list A and B, sends. */
async function hello() {
  const b = await open("B", ["A", "B"]);
  const frame = await new Promise((send) => b.connect({ send, close: () => undefined }));
  await b.close();
  mkdirSync(join(fixtures, "wire"), { recursive: true });
  writeFileSync(join(fixtures, "wire/hello-1.bin"), frame, { flag: "wx" });
}

await resubmitted();
await manyOpenings();
await hello();
