import type { Variant } from "noop-sync/apps/albums";
import type { AppName } from "./group.js";
import type { Id, Route } from "./network.js";

const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;

export const ROLES = ["guest", "editor", "admin"] as const;
export type Role = (typeof ROLES)[number];

export interface Move {
  readonly at: Id;
  readonly operation: string;
  readonly args: Readonly<Record<string, unknown>>;
}

/**
 * A step says what people and the network do, and never who wins: the replicas decide that, under any policy. Each
 * step states the whole network, so what it leaves out is online and delivering.
 */
export interface StoryStep {
  readonly says: string;
  readonly offline?: readonly Id[];
  readonly held?: readonly Route[];
  readonly moves?: readonly Move[];
  /** With a server: how far the clocks go forward before the step. */
  readonly afterMs?: number;
}

/** How a group begins. */
export interface Setting {
  /** `clients` is the courseware app with `access`, on a server and three devices. */
  readonly app: AppName | "clients";
  /** Calls that are final before anything is shown. If there is a server, it makes them. */
  readonly given: readonly Move[];
  readonly roles?: Readonly<Record<Id, Role>>;
}

export interface Story extends Setting {
  readonly name: string;
  readonly about: string;
  /** The policy that it starts under. */
  readonly variant: Variant;
  readonly steps: readonly StoryStep[];
}

const move = (at: Id, operation: string, args: Move["args"]): Move => ({ at, operation, args });
const addSam = move("A", "addArtist", { artist: "Sam", country: "UK" });
const removeSam = move("B", "rmvArtist", { artist: "Sam" });
const updateSam = (at: Id): Move => move(at, "updArtist", { artist: "Sam", country: "USA" });
const addAlbum = (at: Id, album: string): Move =>
  move(at, "addAlbum", { album, artist: "Sam", genre: "rock", tracks: ["Intro"] });
const enroll = (at: Id, student: string): Move => move(at, "enroll", { student, course: "Logic" });
const school = [
  ...["Ada", "Ben", "Cy"].map((student) => move("A", "register", { student, name: student })),
  move("A", "addCourse", { course: "Logic", capacity: 2 }),
];

const EVERYONE: readonly Id[] = ["A", "B", "C"];
const EVERY_ROUTE: readonly Route[] = ["AB", "AC", "BA", "BC", "CA", "CB"];

const C_RETURNS: StoryStep = {
  says: "C comes back. Once all three have seen a call, its verdict is final and it leaves the graph.",
};

/** What each app holds when no story is playing. */
export const FREE_PLAY: Readonly<Record<Setting["app"], Setting>> = {
  albums: { app: "albums", given: [addSam, addAlbum("A", "A1")] },
  courseware: { app: "courseware", given: [...school, enroll("A", "Ada")] },
  clients: {
    app: "clients",
    given: [
      ...["Ada", "Ben"].map((student) => move("A", "register", { student, name: student })),
      move("A", "addCourse", { course: "Logic", capacity: 1 }),
    ],
  },
};

export const STORIES: readonly Story[] = [
  {
    name: "Figure 1 of the paper",
    about: "Update or remove?",
    app: "albums",
    variant: "remove-wins",
    given: [addSam],
    steps: [
      { says: "Three replicas hold the artist Sam. All three go offline.", offline: EVERYONE },
      {
        says: "A moves Sam to the USA. The write applies at once, but is tentative.",
        offline: EVERYONE,
        moves: [updateSam("A")],
      },
      { says: "B, knowing nothing of that, removes Sam. The two now disagree.", offline: EVERYONE, moves: [removeSam] },
      {
        says: "A and B reconnect. Each applies the same policy on its own, and the losing call becomes a No-Op: it has no effect.",
        offline: ["C"],
      },
      C_RETURNS,
    ],
  },
  {
    name: "Figure 2 of the paper",
    about: "An orphan album?",
    app: "albums",
    variant: "add-wins",
    given: [addSam],
    steps: [
      { says: "Every album must have its artist. All three replicas go offline.", offline: EVERYONE },
      { says: "A adds an album by Sam, called A1.", offline: EVERYONE, moves: [addAlbum("A", "A1")] },
      {
        says: "B removes Sam. Each write is fine alone; merged blindly, they could leave an album with no artist.",
        offline: EVERYONE,
        moves: [removeSam],
      },
      {
        says: "A and B reconnect. The policy turns one call into a No-Op, so the invariant holds and nobody had to wait.",
        offline: ["C"],
      },
      C_RETURNS,
    ],
  },
  {
    name: "Figure 3 of the paper",
    about: "The graph grows",
    app: "albums",
    variant: "add-wins",
    given: [],
    steps: [
      {
        says: "A adds Sam, and B hears of it. C is offline, so nothing can become final and every call stays in the graph.",
        offline: ["C"],
        moves: [addSam],
      },
      {
        says: "A and B each add an album at the same moment. The calls are concurrent, but no policy sets them against each other.",
        offline: ["C"],
        moves: [addAlbum("A", "A1"), addAlbum("B", "A2")],
      },
      {
        says: "Now A updates Sam while B removes Sam. Neither message has arrived yet.",
        offline: ["C"],
        held: ["AB", "BA"],
        moves: [updateSam("A"), removeSam],
      },
      {
        says: "B's removal reaches A, which finds the conflict in its graph. B does not know yet.",
        offline: ["C"],
        held: ["AB"],
      },
      { says: "A's update reaches B, which comes to the same verdict without asking anyone.", offline: ["C"] },
      C_RETURNS,
    ],
  },
  {
    name: "Figure 4 of the paper",
    about: "A No-Op still blocks",
    app: "albums",
    variant: "privilege",
    roles: { A: "admin", B: "editor", C: "guest" },
    given: [addSam],
    steps: [
      {
        says: "Three calls at once: an admin on A adds an album, an editor on B removes Sam, and a guest on C updates Sam.",
        held: EVERY_ROUTE,
        moves: [addAlbum("A", "A1"), removeSam, updateSam("C")],
      },
      {
        says: "B's removal reaches A first. The loser becomes a No-Op, but stays in the graph.",
        held: EVERY_ROUTE.filter((route) => route !== "BA"),
      },
      {
        says: "C's update reaches A, and is checked against every concurrent call, No-Ops too. Otherwise the order of arrival would decide.",
        held: EVERY_ROUTE.filter((route) => !route.endsWith("A")),
      },
      {
        says: "The other messages arrive. Each replica got the calls in its own order, and reaches the same verdicts.",
      },
    ],
  },
  {
    name: "The last-seat race",
    about: "Who gets the seat?",
    app: "courseware",
    variant: "add-wins",
    given: FREE_PLAY.courseware.given,
    steps: [
      { says: "The Logic course has one seat left. All three replicas go offline.", offline: EVERYONE },
      { says: "A gives the seat to Ben.", offline: EVERYONE, moves: [enroll("A", "Ben")] },
      { says: "B still sees a free seat, and gives it to Cy.", offline: EVERYONE, moves: [enroll("B", "Cy")] },
      {
        says: "A and B reconnect. Both replay the calls in the same order and check each precondition again. A call that fails it becomes a No-Op.",
        offline: ["C"],
      },
      C_RETURNS,
    ],
  },
  {
    name: "A server and clients",
    about: "Only your rows",
    app: "clients",
    variant: "add-wins",
    given: FREE_PLAY.clients.given,
    steps: [
      {
        says: "The server holds every row. A device holds only those that its user may read: Ada and Ben do not see each other.",
      },
      {
        says: "Ada goes offline and takes the last seat in Logic. Her device applies the call at once.",
        offline: ["A"],
        moves: [enroll("A", "Ada")],
      },
      {
        says: "Ben is online, and takes the same seat. His call reaches the server.",
        offline: ["A"],
        moves: [enroll("B", "Ben")],
      },
      {
        says: "An hour later Ada is still away. Nobody has waited for her: Ben's call is final.",
        offline: ["A"],
        afterMs: HOUR_MS,
      },
      {
        says: "Ada returns. The server checks her call against every row, and she is told why it fails. She never gets Ben's row.",
      },
      {
        says: "Ben tries to add a seat, which only staff may do. The server denies the call and hands it back, and his device undoes it.",
        moves: [move("B", "setCapacity", { course: "Logic", capacity: 2 })],
      },
    ],
  },
  {
    name: "The grace period",
    about: "Back in time?",
    app: "clients",
    variant: "add-wins",
    given: FREE_PLAY.clients.given,
    steps: [
      { says: "Ada goes offline and enrols in Logic.", offline: ["A"], moves: [enroll("A", "Ada")] },
      {
        says: "Cy deletes the course, which looks empty. The grace is how long the server keeps a call tentative, in case a rival arrives. With none, the deletion is final at once.",
        offline: ["A"],
        moves: [move("C", "deleteCourse", { course: "Logic" })],
      },
      {
        says: "Ada returns after ten minutes. If the policy prefers her call, it blocks the deletion, unless that is already final. Then her call is only checked again, and finds no course.",
        afterMs: 10 * MINUTE_MS,
      },
      {
        says: "An hour later every call is final. Choose the other grace to see the same race again: a longer one lets an absent device win, and makes finality wait.",
        afterMs: HOUR_MS,
      },
    ],
  },
];
