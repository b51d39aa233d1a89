import type { Fate } from "../graph/call.js";
import type { Data } from "../model/data.js";
import type { Operations } from "../model/operation.js";
import type { Snapshot, StateSpec } from "../model/state.js";
import type { Store } from "../replica/store.js";
import type { Replica, ReplicaEvents, ReplicaStatus, WaitOptions } from "../replica/types.js";
import type { DialOptions } from "../transport/socket/dialer.js";

export interface ClientOptions<Actor = unknown> extends DialOptions {
  /** Whose device this is. Up to 128 characters, without `,` or `~`. One user's devices may share it. */
  readonly id: string;
  /** A member's address. With several, it moves to the next whenever a connection fails or ends. */
  readonly url: string | URL | readonly (string | URL)[];
  /** Who its calls run as here, until a member has said who the credentials are for. */
  readonly actor?: Actor;
  /** The client closes it. The default is IndexedDB in a browser, and no store in Node. */
  readonly store?: Store;
  /** For development: if the app has changed, leave the stored data aside and start afresh. Off by default. */
  readonly resetOnChange?: boolean;
  /** Takes only the rows in these scopes, of those that its actor may read. */
  readonly scopes?: readonly string[];
  /** Milliseconds since 1970. The default is `Date.now`. */
  readonly clock?: () => number;
  /** In Node, for `wss:`: the authorities to trust, and a client certificate, each in PEM. */
  readonly tls?: { readonly [Part in "ca" | "cert" | "key"]?: string | Uint8Array };
}

export interface ClientStatus extends Pick<ReplicaStatus, "id" | "identity" | "app" | "refusals" | "stopped"> {
  readonly role: "client";
  /** The member that it is connected to, if any. */
  readonly peers: readonly string[];
  /** Whether it is connected, and has caught up with that member. */
  readonly synced: boolean;
  /** How many of its calls are not final. */
  readonly tentative: number;
  /** How many of those no member is known to have. */
  readonly unsent: number;
}

/** As on a replica, but `noop`, `restored` and `final` tell of its own calls only. */
export interface ClientEvents<S extends StateSpec = StateSpec, Ops extends Operations = Operations> extends Omit<
  ReplicaEvents<S, Ops>,
  "rejoin"
> {
  /** The group has accepted a data loss. The client sends its latest calls again, in case they are among what was lost. */
  readonly rejoin: { readonly identity: string; readonly lost: { readonly resubmitted: number } };
}

/** A user's device: the rows that it may read, and its own calls on top of them. */
export interface Client<
  S extends StateSpec = StateSpec,
  Ops extends Operations = Operations,
  Actor = unknown,
> extends Pick<Replica<S, Ops, Actor>, "id" | "app" | "call" | "submit" | "signal"> {
  /** Resolves once it has data: from its store, or from its first sync. */
  readonly ready: Promise<void>;
  /** The member's rows, with the calls that the member does not have yet replayed on top. */
  readonly state: Snapshot<S>;
  /** Gives a function that removes the listener. */
  on<Name extends keyof ClientEvents>(name: Name, listener: (event: ClientEvents<S, Ops>[Name]) => void): () => void;
  /** What has become of one of its own calls, and why; `undefined` for any other, or if it is too long ago. */
  explain: Replica["explain"];
  /** Resolves once one of its calls is final, even a call from before a reload. */
  final(id: string, options?: WaitOptions): Promise<Fate>;
  status(): ClientStatus;
  /** Resolves once its calls so far are stored. */
  flush(): Promise<void>;
  /** Stores what is left, and closes the connection and the store. */
  close(): Promise<void>;
  /** Signs out: closes it, in every tab, and deletes its data. That includes the calls that no member has yet. */
  erase(): Promise<void>;
}

/** A row to put, or with no row, to delete. */
export type Change = readonly [table: string, key: string, row?: Data];
