import type { Plan, PolicyDirection } from "../policy/blocks.js";
import { BlockKeys, type Side } from "./block-keys.js";
import { compareTurns, type Loss } from "./call.js";
import { Entry, NONE } from "./entry.js";
import type { Lane } from "./lane.js";
import { Meeting } from "./meeting.js";

/** The calls with one key: one call, or several of one origin, or once two origins have used it, their meetings. */
type Users = Entry | Entry[] | Map<PolicyDirection, Meeting>;

/** How many final calls the index may hold beyond as many as are tentative. */
const SLACK = 1024;

/**
 * Decides which calls are blocked (rule 4), through an index by key. A No-Op stays filed until it is final: it can
 * still block a call that has not arrived (§4.2.1).
 *
 * It does no more than it must. Calls are filed only once something concurrent turns up, and the calls of a key are
 * sorted by policy only once a second origin uses that key.
 */
export class NoOpSet {
  private readonly byKey = new Map<string, Users>();
  private readonly keys: BlockKeys;
  /** For each lane, how many of its calls are filed. */
  private readonly filed = new Map<Lane, number>();
  private finalsFiled = 0;

  constructor(
    plans: ReadonlyMap<string, Plan>,
    private readonly lanes: ReadonlySet<Lane>,
    private readonly onChanged: (entry: Entry) => void,
  ) {
    this.keys = new BlockKeys(plans);
  }

  /** Matches a call that has just arrived against the concurrent calls, both ways. */
  match(entry: Entry): void {
    if (!this.fileAll()) return;
    this.forEachMeeting(entry, (meeting, { rule }, side, rank) => {
      if (side === "blocking") meeting.forEachVictim(entry, rank, (victim) => this.block(victim, entry, rule.name));
      else meeting.forEachBlocker(entry, rank, (blocker) => this.block(entry, blocker, rule.name));
    });
  }

  /** Whether a blocked call would stay blocked if every call that is not stable were to vanish. */
  hasStableBlocker(entry: Entry): boolean {
    let found = entry.pin !== undefined || entry.blocker?.isStable === true;
    if (found) return true;
    this.fileAll();
    this.forEachMeeting(entry, (meeting, _direction, side, rank) => {
      if (side === "exposed") meeting.forEachBlocker(entry, rank, (blocker) => (found ||= blocker.isStable));
    });
    return found;
  }

  /** An earlier copy of a call has arrived, so this one blocks no more. Finds what else blocks its victims. */
  retract(entry: Entry): void {
    this.fileAll();
    for (const victim of entry.victims ?? NONE) {
      if (victim.blocker !== entry) continue;
      victim.blocker = victim.policy = undefined;
      this.onChanged(victim);
      this.forEachMeeting(victim, (meeting, { rule }, side, rank) => {
        if (side === "exposed") meeting.forEachBlocker(victim, rank, (other) => this.block(victim, other, rule.name));
      });
    }
    entry.victims = undefined;
  }

  /** To be told of each call that becomes final. The calls that it blocks keep the reason, and are passed on. */
  release(entry: Entry, onPinned: ((victim: Entry) => void) | undefined): void {
    for (const victim of entry.victims ?? NONE) {
      if (victim.blocker !== entry) continue;
      victim.pin = victim.fate as Loss;
      victim.blocker = undefined;
      onPinned?.(victim);
    }
    // Whoever still holds the entry can read its fate, and keeps no other call alive.
    if (entry.blocker !== undefined) entry.pin = entry.fate as Loss;
    entry.blocker = entry.victims = undefined;
  }

  /** Final calls are not taken out one by one. When they are the greater part, the index is dropped, to be made anew. */
  sweep(newlyFinal: number, tentative: number): void {
    if (this.filed.size === 0) return;
    this.finalsFiled += newlyFinal;
    if (tentative === 0 || this.finalsFiled > tentative + SLACK) this.clear();
  }

  private clear(): void {
    this.byKey.clear();
    this.filed.clear();
    this.finalsFiled = 0;
  }

  /** Keeps the earliest blocker, so that every replica gives the same explanation. */
  private block(target: Entry, blocker: Entry, policy: string): void {
    const known = target.blocker;
    if (target.pin !== undefined) return;
    if (known === undefined) this.onChanged(target);
    else if (known === blocker ? policy >= (target.policy ?? "") : compareTurns(blocker.call, known.call) > 0) return;
    target.blocker = blocker;
    target.policy = policy;
    (blocker.victims ??= []).push(target);
  }

  /** Files the calls that are not filed yet, and says whether any of them shares a key with another origin's. */
  private fileAll(): boolean {
    let isShared = false;
    for (const lane of this.lanes) {
      const first = Math.max(this.filed.get(lane) ?? 0, lane.final) + 1;
      for (let seq = first; seq <= lane.have; seq++) isShared = this.file(lane.at(seq) as Entry) || isShared;
      if (first <= lane.have) this.filed.set(lane, lane.have);
    }
    if (!this.keys.hasNewShape) return isShared;
    // The calls that were filed earlier have keys in the new shape too.
    this.keys.hasNewShape = false;
    this.clear();
    return this.fileAll();
  }

  private file(entry: Entry): boolean {
    let isShared = false;
    let [lastKey, users]: [string?, Users?] = [];
    this.keys.forEach(entry.call, (key, direction, side, rank) => {
      if (key !== lastKey) users = this.addUser((lastKey = key), entry);
      if (!(users instanceof Map)) return;
      meetingIn(users, direction).add(entry, side, rank);
      isShared = true;
    });
    return isShared;
  }

  private addUser(key: string, entry: Entry): Users {
    const known = this.byKey.get(key);
    if (known instanceof Map || known === entry) return known;
    let users: Users = entry;
    if (known !== undefined) {
      const earlier = known instanceof Entry ? [known] : known;
      users = earlier[0]?.lane === entry.lane ? earlier : this.meetingsOf(key, earlier);
      if (users === earlier && earlier.at(-1) !== entry) earlier.push(entry);
    }
    if (users !== known) this.byKey.set(key, users);
    return users;
  }

  private meetingsOf(key: string, entries: readonly Entry[]): Map<PolicyDirection, Meeting> {
    const meetings = new Map<PolicyDirection, Meeting>();
    for (const entry of entries) {
      this.keys.forEach(
        entry.call,
        (other, direction, side, rank) => other === key && meetingIn(meetings, direction).add(entry, side, rank),
      );
    }
    return meetings;
  }

  private forEachMeeting(
    entry: Entry,
    visit: (meeting: Meeting, direction: PolicyDirection, side: Side, rank: number) => void,
  ): void {
    this.keys.forEach(entry.call, (key, direction, side, rank) => {
      const users = this.byKey.get(key);
      if (users instanceof Map) visit(meetingIn(users, direction), direction, side, rank);
    });
  }
}

function meetingIn(meetings: Map<PolicyDirection, Meeting>, direction: PolicyDirection): Meeting {
  let meeting = meetings.get(direction);
  if (meeting === undefined) meetings.set(direction, (meeting = new Meeting(direction.rule)));
  return meeting;
}
