// Finds the NATS server for the tests and the benchmark. Run as a script, it installs one if there is none.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { installFromDebian } from "./debian.js";

export const NO_NATS =
  "The tests of NATS in test/nats, test/host and elsewhere cannot run, because there is no nats-server on PATH. " +
  "Install version 2.9 or later, as with `sudo apt-get install nats-server` or `brew install nats-server`.";

/** @returns {string | undefined} The executable. Debian keeps it in /usr/sbin, which is not on every PATH. */
export function findNatsServer() {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  const name = process.platform === "win32" ? "nats-server.exe" : "nats-server";
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

if (process.argv[1] === fileURLToPath(import.meta.url) && findNatsServer() === undefined) {
  installFromDebian("nats-server");
  if (findNatsServer() === undefined) console.error(NO_NATS);
}
