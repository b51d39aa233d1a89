import { targetOf } from "../model/proxies.js";
import { contain } from "../replica/emitter.js";
import { type Commit, inOneBatch } from "./batch.js";

/** A replica or a client. */
export interface Observed<State = unknown> {
  readonly state: State;
  readonly stableState?: unknown;
  readonly ready?: Promise<void>;
  on(name: "change" | "status", listener: () => void): () => void;
}

/** Which of a replica's two states a collection shows. */
export type StateName = "state" | "stableState";

/** Brings a running collection to a snapshot. */
type Follower = (state: unknown) => ReturnType<Commit>;

/** The collections that show one of the states, and the snapshot that they all show. */
interface Audience {
  shown: unknown;
  readonly followers: Set<Follower>;
}

const feeds = new WeakMap<Observed, Feed>();

/** Moves all the running collections of one replica from snapshot to snapshot together, so that joins see whole states. */
export class Feed {
  private readonly audiences = new Map<StateName, Audience>();
  private removeListeners: (() => void)[] = [];
  private isReady: boolean;

  private constructor(private readonly replica: Observed) {
    this.isReady = replica.ready === undefined;
  }

  static of(replica: Observed): Feed {
    const target = targetOf(replica);
    const feed = feeds.get(target) ?? new Feed(target);
    feeds.set(target, feed);
    return feed;
  }

  /** Where a new collection starts. The replica may be ahead of this, until its next event. */
  shown(name: StateName): unknown {
    return this.audiences.get(name)?.shown ?? this.replica[name];
  }

  /**
   * Gives `follower` each snapshot after `shown(name)`, and returns the function that ends that. It does not end when the
   * replica stops, since a client that is erased drops its rows after that.
   */
  follow(name: StateName, follower: Follower): () => void {
    if (this.audiences.size === 0)
      this.removeListeners = [
        this.replica.on("change", () => this.advance(["state", "stableState"])),
        this.replica.on("status", () => this.advance(["stableState"])),
      ];
    const audience = this.audiences.get(name) ?? { shown: this.replica[name], followers: new Set() };
    this.audiences.set(name, audience);
    audience.followers.add(follower);
    return () => {
      if (!audience.followers.delete(follower) || audience.followers.size > 0) return;
      this.audiences.delete(name);
      if (this.audiences.size === 0) for (const remove of this.removeListeners) remove();
    };
  }

  /** Calls `onReady` once there is data, at once if that is known. `onError` is for a client that stops before then. */
  whenReady(onReady: () => void, onError: (error: unknown) => void): void {
    if (this.isReady) return onReady();
    const ready = (): void => {
      this.isReady = true;
      onReady();
    };
    contain("A collection's listener", () => this.replica.ready?.then(ready, onError));
  }

  private advance(names: readonly StateName[]): void {
    const commits: Commit[] = [];
    for (const name of names) {
      const audience = this.audiences.get(name);
      if (audience === undefined) continue;
      const state = this.replica[name];
      if (state === audience.shown) continue;
      audience.shown = state;
      for (const follower of audience.followers) commits.push(() => follower(state));
    }
    if (commits.length > 0) inOneBatch(commits);
  }
}
