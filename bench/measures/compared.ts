import { isDeepStrictEqual } from "node:util";
import type { Contents, Copy, System } from "../systems/system.js";
import { Catalogue, churn, type WorkloadStep } from "../work.js";
import { bytesIn, ensure, type Figures, inFolder, timed } from "./tools.js";

const PAIR = ["A", "B"];
/** A slow library's run of single calls stops here, and its rate is that of the calls it made, which flatters it. */
export const CAP_MS = 8000;

/** Does one thing at a time, each finished before the next, and gives how many it did. */
async function oneByOne<T>(copy: Pick<Copy, "settle">, items: readonly T[], work: (item: T) => void): Promise<number> {
  const deadline = performance.now() + CAP_MS;
  for (let at = 0; at < items.length; at++) {
    work(items[at] as T);
    if (copy.settle !== undefined) await copy.settle();
    if (at % 64 === 63 && performance.now() > deadline) return at + 1;
  }
  return items.length;
}

function sizeOf({ artists, albums }: Contents): number {
  return Object.keys(artists).length + Object.keys(albums).length;
}

/** Each call is encoded into a message of its own. */
export async function local(system: System, size: number): Promise<Figures> {
  const steps = new Catalogue(1, "a").steps(size);
  const copy = await system.open("A", PAIR);
  let [bytes, messages, done] = [0, 0, 0];
  await copy.broadcast((message) => {
    bytes += message.length;
    messages++;
  });
  const ms = await timed(async () => (done = await oneByOne(copy, steps, (step) => copy.apply(step))));
  // A library may send nothing for a step that sets what is already there.
  ensure(messages > done * 0.9, "each call was sent by itself");
  return { perSecond: (done * 1000) / ms, bytesPerCall: bytes / done, done };
}

/** The calls are made first, and then encoded together. */
export async function localBatch(system: System, size: number): Promise<Figures> {
  const steps = new Catalogue(1, "a").steps(size);
  const copy = await system.open("A", PAIR);
  const encodeAll = await copy.batch();
  let [bytes, done] = [0, 0];
  const ms = await timed(async () => {
    done = await oneByOne({}, steps, (step) => copy.apply(step));
    bytes = await encodeAll();
  });
  ensure(bytes > done, "the calls were encoded");
  return { perSecond: (done * 1000) / ms, bytesPerCall: bytes / done, done };
}

/** Messages are buffers, as off a socket. It ends with a reading of the state, since a library may put work off until then. */
export async function remote(system: System, size: number): Promise<Figures> {
  const [writer, reader] = [await system.open("A", PAIR), await system.open("B", PAIR)];
  const messages: Uint8Array[] = [];
  await writer.broadcast((message) => messages.push(Buffer.from(message)));
  await oneByOne(reader, messages.splice(0), (message) => reader.receive(message));
  const made = await oneByOne(writer, new Catalogue(1, "a").steps(size), (step) => writer.apply(step));
  let [done, rows] = [0, 0];
  const ms = await timed(async () => {
    done = await oneByOne(reader, messages, (message) => reader.receive(message));
    rows = sizeOf(reader.read());
  });
  ensure(done < messages.length || rows === sizeOf(writer.read()), "the reader has the writer's rows");
  return { perSecond: (done * 1000) / ms, done: done < messages.length ? done : made };
}

/** Both start from one catalogue, a fifth the size of their own work, and take turns so that their times interleave. */
export async function merge(system: System, size: number): Promise<Figures> {
  const [one, other] = [await system.open("A", PAIR), await system.open("B", PAIR)];
  const shared = new Catalogue(1, "s").steps(size / 5);
  for (const step of shared) one.apply(step);
  await one.merge(other);
  const [ones, others] = [new Catalogue(2, "a", shared).steps(size), new Catalogue(3, "b", shared).steps(size)];
  ones.forEach((step, at) => {
    one.apply(step);
    other.apply(others[at] as WorkloadStep);
  });
  await Promise.all([one.settle?.(), other.settle?.()]);
  let seen: Contents[] = [];
  const ms = await timed(async () => {
    await one.merge(other);
    seen = [one.read(), other.read()];
  });
  const [{ artists, albums }, twin] = seen as [Contents, Contents];
  ensure(isDeepStrictEqual(Object.keys(albums).sort(), Object.keys(twin.albums).sort()), "both have the same albums");
  const orphans = Object.values(albums).filter((album) => !(album.artist in artists)).length;
  return { ms, orphans, albums: Object.keys(albums).length };
}

/** Each writer adds the same artist knowing of no other, and one replica takes in all their messages. */
export async function manyWriters(system: System, size: number): Promise<Figures> {
  const members = Array.from({ length: size + 1 }, (_, at) => `w${at}`);
  const inboxes: Uint8Array[][] = [];
  for (const id of members.slice(1)) {
    const writer = await system.open(id, members);
    const inbox: Uint8Array[] = [];
    await writer.broadcast((message) => inbox.push(Buffer.from(message)));
    writer.apply({ operation: "addArtist", args: { artist: "Sam", country: id } });
    await writer.settle?.();
    inboxes.push(inbox);
  }
  const collector = await system.open("w0", members);
  // Connections are set up beforehand, as the other libraries' would be.
  for (const [from, inbox] of inboxes.entries())
    await oneByOne(collector, inbox.slice(0, -1), (message) => collector.receive(message, from));
  const ms = await timed(async () => {
    inboxes.forEach((inbox, from) => collector.receive(inbox.at(-1) as Uint8Array, from));
    ensure(members.includes(collector.read().artists.Sam?.country ?? ""), "one write won");
  });
  return { ms };
}

async function storedBytes(system: System, steps: readonly WorkloadStep[]): Promise<number> {
  return inFolder(async (folder) => {
    await system.save(steps, folder);
    return bytesIn(folder);
  });
}

export async function stored(system: System, updates: number): Promise<Figures> {
  const once = await storedBytes(system, churn(1000, 0));
  const bytes = await storedBytes(system, churn(1000, updates));
  return { once, bytes, growth: bytes / once };
}

/** The set-up of {@link coldStart}, in a process of its own. */
export async function saveRows(system: System, size: number, folder: string): Promise<Figures> {
  await system.save(new Catalogue(1, "a").rows(size), folder);
  return {};
}

/** From the library's being loaded, with the file in the system's cache. */
export async function coldStart(system: System, size: number, folder: string): Promise<Figures> {
  const step = new Catalogue(1, "a").rows(size / 2).findLast((each) => each.operation === "addAlbum");
  ensure(step !== undefined, "there is an album");
  const ms = await timed(async () => {
    ensure((await system.firstRead(folder, step.args.album))?.artist === step.args.artist, "the album was read");
  });
  return { ms };
}
