// Writes the sample store of the current format to test/fixtures/stores, as a directory and as a backup.
// `npm run fixtures` runs it. Keep the samples of released formats: they must go on opening.
import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { exchange } from "noop-sync/testing";
import { STORE_FORMAT } from "../dist/protocol/log/self.js";
import { Random } from "../dist/testing/random.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const directory = join(root, `test/fixtures/stores/format-${STORE_FORMAT}`);
rmSync(directory, { recursive: true, force: true });

let now = Date.UTC(2025, 0, 1);
const shared = { members: ["A", "B", "C"], clock: () => now++, random: new Random(1).next };
const a = await openReplica(albums("add-wins"), { ...shared, id: "A", store: sqliteStore(directory) });
const b = await openReplica(albums("add-wins"), { ...shared, id: "B" });
const c = await openReplica(albums("add-wins"), { ...shared, id: "C" });

const outcomes = a.outcomes("mailer");
a.call.addArtist({ artist: "Sam", country: "UK" }, { idempotencyKey: "first" });
a.call.addArtist({ artist: "Kim 🎸", country: "KR" });
a.evict("C");
await exchange(a, b);

// A final loss: the album beats the removal of its artist.
a.call.rmvArtist({ artist: "Sam" });
b.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks: ["t1"] });
await exchange(a, b);

// Asking for the second outcome takes the first.
await outcomes.next();
await outcomes.next();

// B hears of neither, so both stay tentative.
a.call.addTrack({ album: "A1", track: "t2" });
a.call.updArtist({ artist: "Kim 🎸", country: "JP" });

// C returns with a late call, which loses to the first of all. While it is evicted again, blocks are remembered.
c.call.addArtist({ artist: "Sam", country: "FR" });
await exchange(a, c);
a.evict("C");
await Promise.all([a.close(), b.close(), c.close()]);

rmSync(join(directory, "store.lock"));
execFileSync(process.execPath, [join(root, "dist/cli/main.js"), "export", directory, `${directory}.backup`]);
