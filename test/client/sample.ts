// The sample client store that scripts/make-sample-client-store.js wrote.
import { readFileSync } from "node:fs";

export function sampleClientRecords(name = "format-1") {
  const file = new URL(`../fixtures/stores/client-${name}.json`, import.meta.url);
  const records: [string, string, string][] = JSON.parse(readFileSync(file, "utf8"));
  return records.map(([space, key, value]) => ({ space, key, value: new Uint8Array(Buffer.from(value, "base64")) }));
}

export const SAMPLE_CLIENT = {
  state: {
    students: { ada: { name: "ada 🎓" } },
    courses: { art: { capacity: 1 }, logic: { capacity: 1 }, music: { capacity: 1 } },
    enrollments: {
      '["logic","ada"]': { course: "logic", student: "ada" },
      '["music","ada"]': { course: "music", student: "ada" },
    },
  },
  status: { tentative: 1, unsent: 1 },
};
