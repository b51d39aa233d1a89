import { mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** What one run found, by name. */
export type Figures = Record<string, number>;

export function collectGarbage(): void {
  (globalThis as unknown as { gc(): void }).gc();
}

/** What is in use after a full collection, buffers included. */
export function heapBytes(): number {
  collectGarbage();
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Milliseconds. The garbage of the set-up is not charged to the work. */
export async function timed(work: () => unknown): Promise<number> {
  collectGarbage();
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** A benchmark that measured the wrong thing must not print a figure. */
export function ensure(holds: boolean, what: string): asserts holds {
  if (!holds) throw new Error(`The benchmark expected that ${what}.`);
}

export function percentile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * fraction))] ?? NaN;
}

export function spread(name: string, values: readonly number[]): Figures {
  ensure(values.length > 0 && values.every(Number.isFinite), `every call was seen to be ${name}`);
  return { [`${name}P50`]: percentile(values, 0.5), [`${name}P99`]: percentile(values, 0.99) };
}

/** The processor time of this process so far, on all its threads. */
export function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Looks every few ms. */
export async function until(holds: () => boolean): Promise<void> {
  while (!holds()) await sleep(5);
}

export function bytesIn(folder: string): number {
  return readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
}

export async function inFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "noop-bench-"));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
