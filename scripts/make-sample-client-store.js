// Writes the records of a sample client store of the current format to test/fixtures/stores.
// `npm run fixtures` runs it. Keep the samples of released formats: they must go on opening.
import { writeFileSync } from "node:fs";
import { openReplica } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { openClient } from "noop-sync/client";
import { listen } from "noop-sync/middleware";
import { MemoryStore } from "noop-sync/testing";
import { CLIENT_FORMAT } from "../dist/client/saved.js";

let now = Date.UTC(2025, 0, 1);
const [app, actor, clock] = [courseware("add-wins", { access: true }), { student: "ada" }, () => now++];
const hub = await openReplica(app, { id: "hub", graceMs: 0, clock });
for (const student of ["ada", "bob"]) hub.call.register({ student, name: `${student} 🎓` });
for (const course of ["art", "logic", "music"]) hub.call.addCourse({ course, capacity: 1 });
hub.call.enroll({ student: "bob", course: "art" });
const { url } = await listen(hub, { token: "root", authenticate: () => ({ actor }) });

const store = new MemoryStore();
const client = await openClient(app, { id: "ada", url, token: "ada", actor, store, clock });
await client.ready;
const enroll = (course) => client.call.enroll({ student: "ada", course }, { idempotencyKey: course });
// One call is applied, one is lost to a row that the client cannot see, and one stays pending.
await enroll("logic").final;
await enroll("art").final;
await hub.close();
enroll("music");
await client.close();

const records = store.records().map(({ space, key, value }) => [space, key, Buffer.from(value).toString("base64")]);
const file = new URL(`../test/fixtures/stores/client-format-${CLIENT_FORMAT}.json`, import.meta.url);
writeFileSync(file, JSON.stringify(records));
