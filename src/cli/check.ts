import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { check, drawPolicyGraph, type Finding, formatReport, policyGraph } from "../check/index.js";
import { messageOf, SyncError } from "../model/errors.js";
import { loadApp } from "./apps.js";

export interface CheckFlags {
  readonly app: string;
  readonly policy?: string;
  readonly json?: boolean;
  readonly graph?: "mermaid" | "dot";
  readonly save?: string;
  readonly seed?: number;
  readonly maxRuns?: number;
  readonly strict?: boolean;
}

const MAX_FILE_STEM_LENGTH = 120;

/** Writes each finding's scenario, and gives the paths. Operations' names hold nothing that a path could trip on. */
async function save(findings: readonly Finding[], folder: string): Promise<string[]> {
  const paths: string[] = [];
  try {
    await mkdir(folder, { recursive: true });
    for (const { kind, operations, scenario } of findings) {
      if (scenario === undefined) continue;
      const stem = join(folder, [kind, ...operations].join("-").slice(0, MAX_FILE_STEM_LENGTH));
      let path = `${stem}.json`;
      for (let copy = 2; paths.includes(path); copy++) path = `${stem}-${copy}.json`;
      await writeFile(path, `${JSON.stringify(scenario, null, 2)}\n`);
      paths.push(path);
    }
  } catch (cause) {
    throw new SyncError("bad-options", `--save needs a folder that it can write to: ${messageOf(cause)}`, { cause });
  }
  return paths;
}

/** Checks an app, or draws its policy graph, and gives the exit code: 1 if the report is not `ok`. */
export async function checkApp(flags: CheckFlags): Promise<number> {
  const app = await loadApp(flags.app, flags.policy);
  if (flags.graph !== undefined) {
    process.stdout.write(drawPolicyGraph(policyGraph(app), flags.graph));
    return 0;
  }
  const report = await check(app, { seed: flags.seed, maxRuns: flags.maxRuns, strict: flags.strict });
  process.stdout.write(flags.json ? `${JSON.stringify(report)}\n` : formatReport(report));
  if (flags.save !== undefined)
    for (const path of await save(report.findings, flags.save)) console.error(`saved ${path}`);
  return report.ok ? 0 : 1;
}
