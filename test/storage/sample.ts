// The sample store that scripts/make-sample-store.js wrote. Tests open copies of it.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { STORE_FORMAT } from "../../src/protocol/log/self.js";
import { ROOT, scratchFolder } from "../cli/process.js";

export const STORES = join(ROOT, "test/fixtures/stores");
/** Every format so far. Each has its samples. */
export const FORMATS = Array.from({ length: STORE_FORMAT }, (_, at) => at + 1);

export const SAMPLE = join(STORES, "format-1");
export const SAMPLE_BACKUP = `${SAMPLE}.backup`;

export const SAMPLE_STABLE_STATE = {
  artists: { "Kim 🎸": { country: "KR" }, Sam: { country: "UK" } },
  albums: { A1: { artist: "Sam", genre: "rock", tracks: ["t1"] } },
};

export const SAMPLE_STATE = {
  artists: { "Kim 🎸": { country: "JP" }, Sam: { country: "UK" } },
  albums: { A1: { artist: "Sam", genre: "rock", tracks: ["t1", "t2"] } },
};

export function copyOf(directory: string): string {
  const copy = join(scratchFolder(), "data");
  cpSync(directory, copy, { recursive: true });
  return copy;
}

export function plain(state: unknown): unknown {
  return JSON.parse(JSON.stringify(state));
}
