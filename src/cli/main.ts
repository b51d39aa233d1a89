#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { SyncError } from "../model/errors.js";
import { APP_HELP } from "./apps.js";
import type { CheckFlags } from "./check.js";
import type { ExportFlags } from "./export.js";
import { json, list, repeated, wholeNumber, withServerFlags } from "./flags.js";
import type { HostFlags } from "./host.js";
import type { InspectFlags } from "./inspect.js";
import type { PlaygroundFlags } from "./playground.js";
import type { ServeFlags } from "./serve.js";
import type { SimulateFlags } from "./simulate.js";

/** For bad flags and bad files. 1 means that the command ran, and found or met something wrong. */
const BAD_INPUT = 2;

async function exitWith(code: Promise<number>): Promise<void> {
  process.exitCode = await code;
}

const { version, description } = createRequire(import.meta.url)("../../package.json") as Record<string, string>;
const program = new Command("noop-sync")
  .description(description ?? "")
  .version(version ?? "")
  .exitOverride();

// Each command is loaded when it runs, so that none waits for another's dependencies.
program
  .command("demo")
  .description("run both reference apps on three WebSocket peers: partition, conflict, heal")
  .action(async () => exitWith((await import("./demo.js")).demo()));

program
  .command("playground")
  .description("serve a page on which three replicas go offline, conflict and converge")
  .option("--port <port>", "on 127.0.0.1 (default: any free port)", wholeNumber(65535))
  .action(async (flags: PlaygroundFlags) => (await import("./playground.js")).playground(flags));

program
  .command("simulate")
  .description("play scenario files; exit 1 if an expectation fails, 2 for a bad file")
  .argument("<file...>", "scenarios, in JSON")
  .option("--json", "print one line of JSON for each file")
  .option("--app <app>", `in place of the file's app: ${APP_HELP}`)
  .action(async (files: string[], flags: SimulateFlags) =>
    exitWith((await import("./simulate.js")).simulateFiles(files, flags)),
  );

program
  .command("check")
  .description("search an app for conflicts without a policy, and more; exit 1 if a finding needs action")
  .requiredOption("--app <app>", APP_HELP)
  .option("--policy <variant>", "for albums and courseware: add-wins (the default), remove-wins or privilege")
  .option("--json", "print the report as one line of JSON")
  .option("--save <dir>", "write each counterexample there, as a scenario for simulate")
  .option("--seed <n>", "of the search beyond the exhaustive bound (default: 1)", wholeNumber(2 ** 32 - 1))
  .option("--max-runs <n>", "how often to run the app's code (default: 120000)", wholeNumber(10_000_000))
  .option("--strict", "exit 1 also if a pair of operations is unknown, as the search did not reach it")
  .addOption(
    new Option("--graph <format>", "print the policy graph, and search nothing")
      .choices(["mermaid", "dot"])
      .conflicts(["json", "save", "seed", "maxRuns", "strict"]),
  )
  .action(async (flags: CheckFlags) => exitWith((await import("./check.js")).checkApp(flags)));

withServerFlags(program.command("serve"))
  .description("run one replica, with its WebSocket and HTTP routes on one port")
  .requiredOption("--app <app>", APP_HELP)
  .option("--policy <variant>", "for albums and courseware: add-wins (the default), remove-wins or privilege")
  .requiredOption("--id <id>", "this replica's id")
  .option("--data <dir>", "keep the replica in this directory, and go on from what is there (default: in memory)")
  .option("--reset-on-change", "for development: if the app has changed, set the data aside and start afresh")
  .option("--members <ids>", "start a group of these, as in A,B,C", list)
  .option("--peer <url>", "a replica to dial; with no --members, join its group (repeatable)", repeated)
  .option(
    "--nats-peer <id>",
    "a member to write to through NATS; with no --members, join its group (repeatable)",
    repeated,
  )
  .option("--join", "wait to join a group, even with no --peer")
  .option("--follow", "keep a read-only copy")
  .option("--accept-data-loss", "once, after a restore or a split: this replica's history stands, whatever it lacks")
  .option("--group <name>", "replicas of differently named groups refuse each other")
  .option("--actor <json>", "who the calls made over HTTP are made as", json)
  .option("--mirror <file>", "keep the stable state in this SQLite file too, for SQL and reporting tools")
  .option("--tls-ca <file>", "the authority that peers' certificates come from")
  .option(
    "--evict-after-ms <ms>",
    "as the steward, evict a member that holds finality back this long",
    wholeNumber(2 ** 50),
  )
  .option("--max-absence-ms <ms>", "forget a departed member after this long (default: 30 days)", wholeNumber(2 ** 50))
  .option("--grace-ms <ms>", "let a client's call win for this long (default: 1000)", wholeNumber(2 ** 50))
  .action(async (flags: ServeFlags) => exitWith((await import("./serve.js")).serve(flags)));

withServerFlags(program.command("host"))
  .description("serve many groups, of one app or several, on one port and one store")
  .requiredOption("--app <app>", `${APP_HELP} (repeatable)`, repeated)
  .option("--policy <variant>", "of every app: add-wins (the default), remove-wins or privilege")
  .requiredOption("--id <id>", "this host's id")
  .option("--data <dir>", "keep the groups in this directory, and go on from what is there (default: in memory)")
  .option("--hosts <ids>", "all hosts, as in a,b,c, the same on each; needs --nats (default: this one)", list)
  .option("--copies <n>", "on how many hosts each group is kept (default: 2)", wholeNumber(1000))
  .option("--placement <module>", "its default export gives the hosts that may hold a group")
  .option("--idle-ms <ms>", "unload a group that is unused this long (default: 30000)", wholeNumber(2 ** 31 - 1))
  .option("--max-open-groups <n>", "how many groups may be loaded (default: 20000)", wholeNumber(2 ** 31 - 1))
  .option(
    "--evict-after-ms <ms>",
    "as a group's steward, evict a member that holds finality back this long",
    wholeNumber(2 ** 50),
  )
  .option("--max-absence-ms <ms>", "forget a departed member after this long (default: 30 days)", wholeNumber(2 ** 50))
  .option("--grace-ms <ms>", "let a client's call win for this long (default: 1000)", wholeNumber(2 ** 50))
  .action(async (flags: HostFlags) => (await import("./host.js")).runHost(flags));

program
  .command("inspect")
  .description("show what a store holds, even while a server has it open")
  .argument("<dir>", "the store's directory")
  .option("--json", "print one line of JSON")
  .option("--group <app/name>", "of a host's store, show this group")
  .option("--verify", "first decode every record and row, and fail if any is damaged")
  .action(async (dir: string, flags: InspectFlags) => (await import("./inspect.js")).inspect(dir, flags));

program
  .command("export")
  .description("back a store up, even while a server has it open")
  .argument("<dir>", "the store's directory")
  .argument("[file]", "where to write (default: standard output)")
  .option("--group <app/name>", "of a host's store, take this group alone, as a single replica")
  .option("--state", "write the stable state as plain JSON, in place of a backup")
  .option("--app <app>", `with --state, apply the tentative calls too: ${APP_HELP}`)
  .action(async (dir: string, file: string | undefined, flags: ExportFlags) =>
    (await import("./export.js")).exportStore(dir, file, flags),
  );

program
  .command("import")
  .description("restore a backup into an empty store")
  .argument("<file>", "what export wrote")
  .argument("<dir>", "the new store's directory")
  .action(async (file: string, dir: string) => (await import("./import.js")).importStore(file, dir));

// A reader that has had enough, such as `head`, is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : BAD_INPUT;
  else if (error instanceof SyncError) {
    console.error(`noop-sync: ${error.message}`);
    process.exitCode = error.code === "store-failed" ? 1 : BAD_INPUT;
  } else throw error;
}
