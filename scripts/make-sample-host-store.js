// Writes the sample host store that every release must open, named after the format of its groups' records.
// `npm run fixtures` runs it.
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { openReplica } from "../dist/index.js";
import { albums } from "../dist/apps/albums/index.js";
import { courseware } from "../dist/apps/courseware/index.js";
import { openHost } from "../dist/host/index.js";
import { STORE_FORMAT } from "../dist/protocol/log/self.js";
import { sqliteHostStore } from "../dist/sqlite/index.js";
import { exchange } from "../dist/testing/index.js";

const directory = fileURLToPath(new URL(`../test/fixtures/stores/host-format-${STORE_FORMAT}`, import.meta.url));
rmSync(directory, { recursive: true, force: true });
const [library, school] = [albums(), courseware()];
const host = await openHost({ id: "H", apps: [library, school], store: sqliteHostStore(directory) });

await host.use(library, "acme", (replica) => replica.call.addArtist({ artist: "Sam", country: "UK" }).final);
await host.use(school, "acme", (replica) => replica.flush());
// A member joins and goes away, so the call after that stays tentative.
await host.use(library, "eu/🎸", async (replica) => {
  const member = await openReplica(library, { id: "B", group: "eu/🎸", join: true });
  await exchange(replica, member);
  await member.close();
  await replica.call.addArtist({ artist: "Kim", country: "KR" }).durable;
});
await host.close();
rmSync(`${directory}/store.lock`);
