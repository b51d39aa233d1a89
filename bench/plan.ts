/** A row of the table that sets the libraries side by side. */
interface Row {
  readonly title: string;
  /** Which of the measure's figures it shows. */
  readonly figure: string;
  readonly higherIsBetter?: boolean;
  readonly hasRatio?: boolean;
}

export interface Comparison extends Row {
  /** A function of measures/, as `file.name`. */
  readonly measure: string;
  readonly size: number;
  /** Runs once for each library beforehand, in a process of its own. */
  readonly setUp?: string;
  readonly withLiteral?: boolean;
  /** Every run would give the same figure. */
  readonly isExact?: boolean;
  /** Further rows from the same runs. */
  readonly also?: readonly Row[];
}

/** A measure of noop-sync alone. */
export interface Own {
  readonly title: string;
  readonly measure: string;
  readonly size: number;
  /** The most runs to make of a slow one. */
  readonly runs?: number;
  readonly describe: (figure: (name: string, unit?: number) => string) => string;
}

/** Three significant digits. */
export function shown(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 3 });
}

const RATE = { figure: "perSecond", higherIsBetter: true, size: 100_000, withLiteral: true };
const KB = 1e3;
const MB = 1e6;

const merge = (size: number): Comparison => ({
  title: `merge 2 x ${shown(size)} offline calls both ways and read, ms`,
  measure: "compared.merge",
  figure: "ms",
  size,
  withLiteral: size < 40_000,
  also: [{ title: "albums without an artist after that", figure: "orphans", hasRatio: false }],
});

export const COMPARISONS: readonly Comparison[] = [
  {
    ...RATE,
    title: "local calls a second, each encoded by itself",
    measure: "compared.local",
    also: [{ title: "bytes a call, sent singly", figure: "bytesPerCall", higherIsBetter: false }],
  },
  { ...RATE, title: "local calls a second, encoded together at the end", measure: "compared.localBatch" },
  { ...RATE, title: "remote calls a second, one message at a time", measure: "compared.remote" },
  merge(1000),
  merge(10_000),
  merge(40_000),
  {
    title: "take in 1,500 concurrent writes to one key, ms",
    measure: "compared.manyWriters",
    figure: "ms",
    size: 1500,
    withLiteral: true,
  },
  {
    title: "cold start to first read, 60,000 rows, ms",
    measure: "compared.coldStart",
    setUp: "compared.saveRows",
    figure: "ms",
    size: 60_000,
  },
  {
    title: "stored bytes after 100,000 updates of 1,000 rows",
    measure: "compared.stored",
    figure: "bytes",
    size: 100_000,
    isExact: true,
    also: [{ title: "that, over the same rows written once", figure: "growth", hasRatio: false }],
  },
];

const load: Own["describe"] = (f) =>
  `${f("perSecond")} calls a second; ${f("memberUs")} µs of the member's processor a call; ` +
  `the member uses ${f("memberCores")} cores and the load ${f("loadCores")}`;

const served: Own["describe"] = (f) =>
  `${load(f)}; p50/p99 in ms to visible ${f("visibleP50")}/${f("visibleP99")}, final ${f("finalP50")}/${f("finalP99")}`;

const pending = (title: string, measure: string): Own => ({
  title: `ten times the pending calls of clients, from 5,000 to 50,000: ${title}`,
  measure: `serving-backlog.${measure}`,
  size: 50_000,
  runs: 1,
  describe: (f) =>
    `${f("growth")}x the clients' processor time, at ${f("callUs")} µs a call; ${f("memberGrowth")}x the member's, at ${f("memberUs")} µs`,
});

const tenfold = (title: string, measure: string): Own => ({
  title: `ten times the calls, from 5,000 to 50,000: ${title}`,
  measure: `growth.${measure}`,
  size: 50_000,
  runs: 3,
  describe: (f) => `${f("time")}x the time, ${f("memory")}x the memory`,
});

const latency: Own["describe"] = (f) =>
  `${f("perSecond")} calls a second; p50/p99 in ms to durable ${f("durableP50")}/${f("durableP99")}, ` +
  `visible ${f("visibleP50")}/${f("visibleP99")}, final ${f("finalP50")}/${f("finalP99")}`;

/** The costs of one group are lost in the noise among fewer than 10,000. */
const groups = (size: number): Own => ({
  title: `one host with SQLite and ${shown(size)} groups of 10 rows`,
  measure: "groups.oneHost",
  size,
  runs: size > 10 ? 1 : 3,
  describe: (f) =>
    `${f("perSecond")} calls a second; heap ${f("heapBytes", MB)} MB, resident ${f("rssBytes", MB)} MB` +
    (size < 10_000
      ? ""
      : `; a group takes ${f("loadedBytes", KB)} kB loaded, ${f("unloadedBytes")} bytes unloaded, ${f("diskBytes", KB)} kB on disk, and ${f("loadMs")} ms to load`),
});

const share = (title: string, measure: string): Own => ({
  title: `a host on NATS: ${title}`,
  measure: `groups-shared.${measure}`,
  size: 500,
  runs: 1,
  describe: (f) => {
    const both = (name: string, unit?: number): string => `${f(name, unit)} and ${f(`${name}AmongMany`, unit)}`;
    return (
      `it holds ${both("groups")} groups; for each call in those, ${both("messages")} messages read, ` +
      `${both("bytes")} bytes to and from NATS, ${both("cpuMs")} ms of its processor; ${both("loadedBytes", KB)} kB a loaded group`
    );
  },
});

const churn = (kind: string): Own => ({
  title: `200 ${kind} devices that come and go for 200 s, with evictAfterMs of 20 s`,
  measure: `absence.${kind}Churn`,
  size: 200,
  runs: 1,
  describe: (f) =>
    `${f("synced")} of ${f("visits")} visits synced; ${f("calls")} calls, ${f("late")} of them late; ` +
    `the longest wait for finality is ${f("longestWait")}x evictAfterMs, ` +
    `the median ${f("medianWait")}x; at most ${f("firstHalf")} tentative calls in the first half, ${f("secondHalf")} in the second`,
});

export const OWN: readonly Own[] = [
  {
    title: "a call made and final, at 1,000 and at 1,000,000 rows",
    measure: "growth.costByRows",
    size: 1_000_000,
    runs: 1,
    describe: (f) => `${f("smallUs")} µs and ${f("largeUs")} µs: ${f("growth")}x`,
  },
  {
    title: "an edit of a text by index, made and final, at 1,000 and at 100,000 typed characters",
    measure: "documents.textEdit",
    size: 100_000,
    runs: 3,
    describe: (f) =>
      `${f("smallUs")} µs and ${f("largeUs")} µs: ${f("growth")}x; ${f("bytesPerCharacter")} bytes of heap a character; ` +
      `${f("clearMs")} ms to delete them all, ${f("pasteMs")} ms to paste as many`,
  },
  {
    title: "an update of one field of a JSON document, at 1,000 and at 100,000 fields",
    measure: "documents.fieldUpdate",
    size: 100_000,
    runs: 3,
    describe: (f) => `${f("smallUs")} µs and ${f("largeUs")} µs: ${f("growth")}x`,
  },
  {
    title: "a history of 100,000 small calls on SQLite, against none",
    measure: "history.offAndOn",
    size: 100_000,
    runs: 3,
    describe: (f) =>
      `calls take ${f("slowdown")}x the time; ${f("disk", MB)} MB on disk against ${f("offDisk", MB)}; ` +
      `opening takes ${f("openMs")} ms against ${f("offOpenMs")}, and ${f("heap", MB)} MB of heap`,
  },
  {
    title: "calls with SQLite on, 100 to a commit",
    measure: "sqlite.calls",
    size: 100_000,
    runs: 3,
    describe: (f) => `${f("local")} local and ${f("remote")} remote calls a second`,
  },
  {
    title: "updates made, final and stored, in a SQLite store of 60,000 rows",
    measure: "sqlite.commits",
    size: 60_000,
    runs: 3,
    describe: (f) => `${f("oneMs")} ms for one; ${f("manyMs")} ms for 100 scattered ones, p99 ${f("manyP99Ms")}`,
  },
  tenfold("offline merge", "growthOfMerge"),
  tenfold("all on one key", "growthOnOneKey"),
  tenfold("a backlog in chunks of 16 KiB", "growthInChunks"),
  tenfold("restart with a backlog", "growthOfRestart"),
  {
    title: "a late call that shares no row with 100,000 tentative ones",
    measure: "growth.lateCall",
    size: 100_000,
    runs: 3,
    describe: (f) =>
      `${f("replayed")} replayed; ${f("firstMs")} ms for the first such call, ${f("nextMs")} ms for the next`,
  },
  {
    title: "memory a tentative call, with its row",
    measure: "growth.memoryPerCall",
    size: 100_000,
    runs: 1,
    describe: (f) => `${f("bytesPerCall")} bytes`,
  },
  {
    title: "heap of three connected replicas, after 100,000 and 1,000,000 calls on 1,000 rows",
    measure: "growth.steadyHeap",
    size: 1_000_000,
    runs: 1,
    describe: (f) => `${f("firstBytes", MB)} MB and ${f("lastBytes", MB)} MB`,
  },
  {
    title: "an import of 20,000 bookings, each checked for overlap",
    measure: "imports.overlaps",
    size: 20_000,
    describe: (f) =>
      `${f("ms")} ms with an ordered index, ${f("overPlain")}x faster than with a plain one. ` +
      `The last fifth takes ${f("growth")}x the time of the first, against ${f("plainGrowth")}x`,
  },
  {
    title: "insertMany of 20,000 rows",
    measure: "imports.bulk",
    size: 20_000,
    describe: (f) => `${f("ms")} ms, ${f("overSingle")}x the time of single inserts`,
  },
  {
    title: "a live query for the top two by count over 50,000 rows",
    measure: "queries.topTwo",
    size: 50_000,
    describe: (f) =>
      `${f("liveMs")} ms a change, its call included: ${f("overLoop")}x faster than a loop over the table, ` +
      `${f("overQuery")}x than the query anew. ${f("growth")}x the time with 5,000 rows. ` +
      `It starts in ${f("startMs")} ms, and takes ${f("heapBytes", MB)} MB`,
  },
  {
    title: "three processes, WebSocket and SQLite, one call at a time",
    measure: "network.meshIdle",
    size: 1000,
    runs: 3,
    describe: latency,
  },
  { title: "the same, 1,000 calls in flight", measure: "network.meshBusy", size: 50_000, runs: 3, describe: latency },
  {
    title: "the same when idle, with a round trip of 100 ms",
    measure: "network.roundTrips",
    size: 20,
    runs: 1,
    describe: (f) => `final in ${f("trips")} round trips`,
  },
  {
    title: "a hub with 1,000 clients, 50 of them writing",
    measure: "network.hub",
    size: 1000,
    runs: 1,
    describe: (f) =>
      `${f("perSecond")} calls a second; ${f("hubMsPerCall")} ms of the hub's processor a call, ${f("growth")}x that with 100 clients; ` +
      `p50/p99 in ms to visible ${f("visibleP50")}/${f("visibleP99")}, final ${f("finalP50")}/${f("finalP99")}; ` +
      `hub heap ${f("heapBytes", MB)} MB, resident ${f("rssBytes", MB)} MB`,
  },
  {
    title: "one member with SQLite and 10,000 clients, 10 to a scope, offered 2,000 calls a second",
    measure: "serving.manyScopes",
    size: 60,
    runs: 3,
    describe: (f) =>
      `${served(f)}. With 1,000 clients: ${served((name, unit) => f(`few.${name}`, unit))}. ` +
      `The member's work a call grows ${f("growth")}x. A client takes ${f("heapBytes", KB)} kB of the member's heap, ` +
      `${f("rssBytes", KB)} kB resident, and ${f("ownHeapBytes", KB)} kB of its own heap. ` +
      `All reconnect in ${f("reconnectMs", 1000)} s, with ${f("reconnectCpuMs", 1000)} s of the member's processor ` +
      `and ${f("failedAttempts")} failed attempts. With half of them gone: ${served((name, unit) => f(`half.${name}`, unit))}`,
  },
  {
    title: "one member and 1,000 clients in one scope, offered 200 calls a second",
    measure: "serving.oneScope",
    size: 60,
    runs: 3,
    describe: served,
  },
  {
    title: "the same, all writing one key",
    measure: "serving.oneKey",
    size: 20,
    runs: 3,
    describe: (f) => `${load(f)}; p50/p99 in ms to final ${f("finalP50")}/${f("finalP99")}`,
  },
  pending("made offline, and then sent", "offline"),
  pending("made ten at a time while a member is away", "neverFinal"),
  pending("the same, by ten clients that write one key", "contended"),
  churn("untrusted"),
  churn("trusted"),
  {
    title: "a hub after 1,000 and 100,000 one-time visitors, 10 a day, with maxAbsenceMs of a day",
    measure: "absence.visitors",
    size: 100_000,
    runs: 1,
    describe: (f) =>
      `its records take ${f("firstStoreBytes", KB)} kB and ${f("lastStoreBytes", KB)} kB; ` +
      `those of a snapshot ${f("firstSnapshotBytes", KB)} kB and ${f("lastSnapshotBytes", KB)} kB`,
  },
  ...[10, 1000, 10_000].map(groups),
  share("its own 500 groups, alone on the stream and among 5,000", "otherGroups"),
  share("one of 2 hosts with 500 groups in all, and one of 6 with 1,500", "moreHosts"),
];
