import type { CallHandle, CallOptions } from "noop-sync";
import { labelOf } from "../../src/graph/call.js";
import type { Variant } from "noop-sync/apps/albums";
import { type Group, openGroup } from "./group.js";
import type { Author } from "./LostWrites.js";
import type { Conditions, Id } from "./network.js";
import { openSite, type Site } from "./site.js";
import { FREE_PLAY, type Move, type Role, type Setting, type Story } from "./stories.js";

const MAX_LISTED_CALLS = 50;
const POLL_MS = 25;
/** How long a step stays once the network is quiet: time to look, and to read its sentence. */
const LOOK_MS = 1500;
const READ_MS_PER_CHARACTER = 35;

/** Makes one call, as the actor that it is given. */
export type MakeCall = (options: CallOptions<{ role: Role }>) => CallHandle;

/** Where a story has got to. */
export interface Progress {
  readonly story: Story;
  readonly step: number;
  /** The step's messages have all arrived, or are held back. */
  readonly isSettled: boolean;
  readonly isPaused: boolean;
}

/** All that the page shows, apart from what it reads from the replicas. */
export interface Scene extends Conditions {
  readonly setting: Setting;
  readonly variant: Variant;
  /** Of the server, if there is one. */
  readonly graceMs: number;
  /** While another is being opened, the last one. */
  readonly group: Group | Site | undefined;
  readonly isOpening: boolean;
  readonly isRelayReached: boolean;
  readonly roles: Readonly<Record<Id, Role>>;
  /** The latest calls, the oldest first. */
  readonly calls: readonly { readonly id: string; readonly at: Id; readonly label: string }[];
  readonly progress: Progress | undefined;
}

const EDITORS = { A: "editor", B: "editor", C: "editor" } as const;

function authorAt(group: Group | Site, id: Id): Author {
  return group.app === "clients" ? group.devices[id] : group.replicas[id];
}

/** Opens groups, sets the network, and plays stories. It never touches a verdict. */
export class Director {
  private scene: Scene = {
    setting: FREE_PLAY.albums,
    variant: "add-wins",
    graceMs: 0,
    group: undefined,
    isOpening: true,
    isRelayReached: true,
    roles: EDITORS,
    calls: [],
    progress: undefined,
    offline: [],
    held: [],
    delayMs: 400,
  };
  private readonly listeners = new Set<() => void>();
  private running = new AbortController();
  /** How many steps the reader has asked for ahead of time. Until they are reached, the links are not slowed. */
  private skips = 0;

  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  };

  readonly current = (): Scene => this.scene;

  /** Replaces the group with a new one, and plays the setting if it is a story. */
  start(setting: Setting | Story = this.scene.setting, variant = this.scene.variant): void {
    this.running.abort();
    const { signal } = (this.running = new AbortController());
    this.skips = 0;
    const progress = "steps" in setting ? { story: setting, step: 0, isSettled: false, isPaused: false } : undefined;
    this.update({ setting, variant, progress, isOpening: true });
    this.open(setting, variant, signal)
      .then((group) => progress && this.play(progress.story, group, signal))
      .catch((error: unknown) => signal.aborted || reportError(error));
  }

  setPaused(isPaused: boolean): void {
    this.advance({ isPaused });
  }

  /** Goes on to the next step as soon as this one's messages have arrived, and pauses there. */
  next(): void {
    const { progress } = this.scene;
    if (progress === undefined || progress.step + this.skips >= progress.story.steps.length - 1) return;
    this.skips++;
    this.advance({ isPaused: true });
  }

  setDelay(delayMs: number): void {
    this.update({ delayMs });
  }

  /** A server is given its grace when it opens, so this starts again. */
  setGrace(graceMs: number): void {
    this.update({ graceMs });
    this.start();
  }

  /** Sets the clocks of a server and its clients forward. */
  skip(ms: number): void {
    const { group } = this.scene;
    if (group?.app === "clients") group.skip(ms);
    this.takeOver({});
  }

  setOnline(id: Id, isOnline: boolean): void {
    const others = this.scene.offline.filter((other) => other !== id);
    this.takeOver({ offline: isOnline ? others : [...others, id] });
  }

  setRole(id: Id, role: Role): void {
    this.takeOver({ roles: { ...this.scene.roles, [id]: role } });
  }

  /** A call of the reader's. Throws if it is refused. */
  call(at: Id, make: MakeCall): void {
    if (this.scene.isOpening) return;
    this.record(at, make);
    this.takeOver({});
  }

  /** A story's sentences would no longer be true once the reader has stepped in, so it ends where it is. */
  private takeOver(change: Partial<Scene>): void {
    if (this.scene.isOpening) return;
    this.running.abort();
    this.skips = 0;
    this.update({ ...change, setting: FREE_PLAY[this.scene.setting.app], progress: undefined, held: [] });
  }

  private async open(
    { app, given, roles = EDITORS }: Setting,
    variant: Variant,
    signal: AbortSignal,
  ): Promise<Group | Site> {
    const group = await (app === "clients"
      ? openSite(variant, this.scene.graceMs)
      : openGroup(app, variant, (isRelayReached) => this.update({ isRelayReached })));
    try {
      signal.throwIfAborted();
      for (const { at, operation, args } of given)
        (group.app === "clients" ? group.server : group.replicas[at]).submit(operation, args);
      // Until a server has had a client, it holds no call back for the grace.
      if (group.app === "clients") await group.server.flush();
      group.network.set({ offline: [], held: [], delayMs: 0 });
      await this.quiet(group, signal);
    } catch (error) {
      group.close();
      throw error;
    }
    this.scene.group?.close();
    this.update({ group, isOpening: false, roles, calls: [], offline: [], held: [] });
    return group;
  }

  private async play({ steps }: Story, group: Group | Site, signal: AbortSignal): Promise<void> {
    const perform = ({ at, operation, args }: Move): void =>
      this.record(at, (options) => authorAt(group, at).submit(operation, args, options));
    for (const [step, { says, offline = [], held = [], moves = [], afterMs = 0 }] of steps.entries()) {
      this.advance({ step, isSettled: false });
      if (group.app === "clients") group.skip(afterMs);
      this.update({ offline, held });
      moves.forEach(perform);
      await this.quiet(group, signal);
      this.advance({ isSettled: true });
      if (step === steps.length - 1) return;
      const readAt = performance.now() + LOOK_MS + says.length * READ_MS_PER_CHARACTER;
      while (this.skips === 0 && (this.scene.progress?.isPaused === true || performance.now() < readAt))
        await this.change(signal, this.scene.progress?.isPaused === true ? Infinity : readAt - performance.now());
      this.skips = Math.max(0, this.skips - 1);
    }
  }

  private record(at: Id, make: MakeCall): void {
    const { group, roles } = this.scene;
    // A client's actor is the server's to say.
    const { id } = make(group?.app === "clients" ? {} : { actor: { role: roles[at] } });
    const { operation = id, args = {} } = (group && authorAt(group, at).explain(id)) ?? {};
    const label = labelOf({ operation, args });
    this.update({ calls: [...this.scene.calls, { id, at, label }].slice(-MAX_LISTED_CALLS) });
  }

  private async quiet({ network }: Group | Site, signal: AbortSignal): Promise<void> {
    while (!(await network.isQuiet())) await this.change(signal, POLL_MS);
    signal.throwIfAborted();
  }

  /** Waits for the scene to change, for `timeoutMs` at most. */
  private async change(signal: AbortSignal, timeoutMs: number): Promise<void> {
    signal.throwIfAborted();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        unsubscribe();
        resolve();
      };
      const timer = timeoutMs < Infinity ? setTimeout(wake, timeoutMs) : undefined;
      const unsubscribe = this.subscribe(wake);
    });
    signal.throwIfAborted();
  }

  private advance(change: Partial<Progress>): void {
    const { progress } = this.scene;
    if (progress !== undefined) this.update({ progress: { ...progress, ...change } });
  }

  private update(change: Partial<Scene>): void {
    const { group, offline, held, delayMs } = (this.scene = { ...this.scene, ...change });
    group?.network.set({ offline, held, delayMs: this.skips > 0 ? 0 : delayMs });
    for (const listener of [...this.listeners]) listener();
  }
}
