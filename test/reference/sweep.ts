import fc from "fast-check";
import type { App } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { courseware } from "noop-sync/apps/courseware";
import { describe, expect, test } from "vitest";
import { naiveAlbums, naiveCourseware } from "./apps.js";
import { compare, type ScheduleStep, type Tally } from "./compare.js";
import { compareWithAbsences, LATE_GROUP_SIZE, type LateStep } from "./compare-late.js";
import type { Specification } from "./naive.js";
import { stressApp } from "./stress-app.js";
import { naiveStress } from "./stress.js";

const seed = Number(process.env.SEED ?? 2025);

type Calls = Record<string, Record<string, fc.Arbitrary<unknown>>>;

const plainObjects = { noNullPrototype: true };
const some = (fields: Calls[string]) => fc.record(fields, { ...plainObjects, requiredKeys: [] });
const many = <T>(item: fc.Arbitrary<T>, minLength: number, maxLength: number) =>
  fc.array(item, { minLength, maxLength, size: "max" });

function callStep(calls: Calls, at: fc.Arbitrary<number>): fc.Arbitrary<ScheduleStep> {
  const each = Object.entries(calls).map(([name, args]) => fc.tuple(fc.constant(name), fc.record(args, plainObjects)));
  return fc.record({
    at,
    call: fc.oneof(...each),
    skewMs: fc.constantFrom(0, 0, 0, 0, 0, 0, 0, -1000, -10, 10, 40),
    role: fc.constantFrom(undefined, "guest", "editor", "admin"),
  });
}

function syncStep(size: number): fc.Arbitrary<ScheduleStep> {
  const group = (maxLength: number) => fc.shuffledSubarray([...Array(size).keys()], { minLength: 2, maxLength });
  return fc.oneof(fc.record({ send: group(2) }), fc.record({ exchange: group(size) }));
}

function mixed(calls: Calls, size: number, maxLength: number, callsPerSync: number): fc.Arbitrary<ScheduleStep[]> {
  const call = callStep(calls, fc.nat(size - 1));
  return many(
    fc.oneof({ arbitrary: call, weight: callsPerSync }, { arbitrary: syncStep(size), weight: 1 }),
    0,
    maxLength,
  );
}

function groups(steps: (size: number) => fc.Arbitrary<ScheduleStep[]>): fc.Arbitrary<[number, ScheduleStep[]]> {
  return fc.oneof(...[2, 3, 4].map((size) => fc.tuple(fc.constant(size), steps(size))));
}

/** Mostly calls, among which members are evicted and return. The first member is the steward, and stays. */
function withAbsences(calls: Calls, start: ScheduleStep[] = []): fc.Arbitrary<LateStep[]> {
  const [device, anyone] = [fc.integer({ min: 1, max: LATE_GROUP_SIZE - 1 }), fc.nat(LATE_GROUP_SIZE - 1)];
  const step = fc.oneof(
    { arbitrary: callStep(calls, anyone), weight: 14 },
    { arbitrary: syncStep(LATE_GROUP_SIZE), weight: 3 },
    { arbitrary: fc.record({ evict: fc.uniqueArray(device, { minLength: 1, maxLength: 2 }) }), weight: 1 },
    { arbitrary: fc.record({ back: device, through: many(anyone, 1, 2) }), weight: 2 },
  );
  return many(step, 0, 90).map((steps) => [...start, ...steps]);
}

/** Declares the comparisons with the naive reference. `effort` multiplies the number of histories in each. */
export function testAgainstReference(effort: number): void {
  async function agrees(
    app: App<any, any, any>,
    specification: Specification,
    runs: number,
    histories: fc.Arbitrary<[size: number, steps: ScheduleStep[]]>,
  ): Promise<void> {
    const tally: Tally = {};
    const property = fc.asyncProperty(histories, ([size, steps]) => compare(app, specification, size, steps, tally));
    await fc.assert(property, { seed, numRuns: Math.ceil(runs * effort), unbiased: true });
    for (const verdict of ["applied", "blocked", "invalidated"])
      expect(tally[verdict], verdict).toBeGreaterThan(effort < 1 ? 0 : 20);
  }

  async function agreesOnLateCalls(
    app: App<any, any, any>,
    specification: Specification,
    runs: number,
    histories: fc.Arbitrary<LateStep[]>,
  ): Promise<void> {
    const tally: Tally = {};
    const property = fc.asyncProperty(histories, (steps) => compareWithAbsences(app, specification, steps, tally));
    await fc.assert(property, { seed, numRuns: Math.ceil(runs * effort), unbiased: true });
    for (const kind of ["applied", "blocked", ...(effort < 1 ? [] : ["invalidated", "blocking", "repeated"])])
      expect(tally[kind], `late calls that are ${kind}`).toBeGreaterThan(0);
  }

  describe.each(["add-wins", "remove-wins", "privilege"] as const)(`under %s (seed ${seed})`, (variant) => {
    describe("albums agrees with the naive reference", () => {
      const [artist, album, country] = [
        fc.constantFrom("Sam", "Sam", "Kim"),
        fc.constantFrom("A1", "A1", "A2"),
        fc.constantFrom("UK", "USA", "FR"),
      ];
      const track = fc.constantFrom("t1", "t2", "T3");
      const calls = {
        addArtist: { artist, country },
        updArtist: { artist, country },
        rmvArtist: { artist },
        addAlbum: { album, artist, genre: fc.constantFrom("rock", "jazz"), tracks: many(track, 1, 5) },
        rmvAlbum: { album },
        addTrack: { album, track },
        rmvTrack: { album, track },
      };
      // Albums seldom live long enough for their tracks to be fought over, so half of the histories begin with one.
      const start: ScheduleStep[] = [
        { at: 0, call: ["addArtist", { artist: "Sam", country: "UK" }], skewMs: 0 },
        { at: 0, call: ["addAlbum", { album: "A1", artist: "Sam", genre: "pop", tracks: ["t1", "t2"] }], skewMs: 0 },
        { exchange: [0, 1] },
      ];
      const steps = (size: number) =>
        fc.tuple(fc.constantFrom([], start), mixed(calls, size, 90, 6)).map((parts) => parts.flat());
      test("among members", () => agrees(albums(variant), naiveAlbums(variant), 50, groups(steps)));
      test("with late calls", () =>
        agreesOnLateCalls(
          albums(variant),
          naiveAlbums(variant),
          40,
          withAbsences(calls, [...start, { exchange: [0, 1, 2, 3] }]),
        ));
    });

    test("courseware agrees with the naive reference", () => {
      const [student, course, capacity] = [fc.constantFrom("s1", "s2"), fc.constantFrom("c1", "c1", "c2"), fc.nat(2)];
      const calls = {
        register: { student, name: fc.constantFrom("x", "y") },
        unregister: { student },
        addCourse: { course, capacity },
        setCapacity: { course, capacity },
        deleteCourse: { course },
        enroll: { student, course },
        unenroll: { student, course },
      };
      const steps = (size: number) => mixed(calls, size, 90, 6);
      return agrees(courseware(variant), naiveCourseware(variant), 50, groups(steps));
    });
  });

  describe(`the incremental replay agrees with a full one (seed ${seed})`, () => {
    const key = fc.constantFrom("", "a", "aa", "ab", "b", "ba", "bb", "b\uffff", "c");
    const [group, n] = [fc.constantFrom("x", "y", "z"), fc.nat(2)];
    const range = some({ from: key, to: key, prefix: fc.constantFrom("", "a", "b", "b\uffff"), reverse: fc.boolean() });
    const calls = {
      put: { key, group, n },
      drop: { key },
      bump: { key },
      admit: { key, group },
      size: {},
      count: { group },
      list: { group },
      scan: { range, limit: fc.constantFrom(1, 2, 99) },
      regroup: { group, to: group },
      sweep: { range, key, other: key },
      stir: { n },
      reset: { n },
      recall: {},
      halfway: { key, other: key },
      ban: { patterns: many(some({ key, group, n }), 0, 2) },
      claim: { key: fc.constantFrom("a", "b"), rank: fc.integer({ min: -3, max: 12 }) },
    };

    test("for every way to read and write", () =>
      agrees(
        stressApp,
        naiveStress,
        80,
        groups((size) => mixed(calls, size, 80, 5)),
      ));

    describe("for every kind of block", () => {
      const { put, ban, claim, reset, admit, bump, regroup, stir, recall } = calls;
      const blocking = { put, ban, claim, reset, admit, bump, regroup, stir, drop: { key: claim.key } };
      test("where replicas meet often", () =>
        agrees(
          stressApp,
          naiveStress,
          50,
          groups((size) => mixed(blocking, size, 80, 2)),
        ));
      test("with late calls", () =>
        agreesOnLateCalls(stressApp, naiveStress, 80, withAbsences({ ...blocking, recall })));
    });

    // A row's uses are kept in chunks of 128, and a range is searched for 16 times before all its readers run again.
    const { put, drop, stir, reset, halfway, scan, size, count, list, bump } = calls;
    const a = fc.constant("a");
    const narrow = fc.constantFrom({ from: "c" }, { from: "b\uffff", reverse: true }, { from: "bb", to: "c" });
    test.each<[string, Calls]>([
      ["one value", { stir, reset, halfway }],
      ["one row and its counts", { put: { ...put, key: a }, drop: { key: a }, bump: { key: a }, size, count, list }],
      ["ranges that most writes miss", { put, drop, bump, scan: { ...scan, range: narrow } }],
      ["everything", calls],
    ])("after long partitions, for %s", (_name, chosen) => {
      const apart = many(callStep(chosen, fc.nat(2)), 420, 480);
      const steps = fc.tuple(apart, mixed(chosen, 3, 12, 1)).map((parts) => parts.flat());
      return agrees(stressApp, naiveStress, 2, fc.noShrink(fc.tuple(fc.constant(3), steps)));
    });
  });
}
