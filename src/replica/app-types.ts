// Names for the types that follow from an app, so that its own code can write them from `typeof app`.
import type { Snapshot } from "../model/state.js";
import type { App } from "../policy/app.js";
import type { Calls, Replica } from "./types.js";

/** An app's operations by name, as in `CallEvent<OperationsOf<typeof app>>` or `InputOf<OperationsOf<typeof app>["add"]>`. */
export type OperationsOf<A extends App> = NonNullable<A["types"]>["operations"];

/** What an app takes as the actor of a call. */
export type ActorOf<A extends App> = NonNullable<A["types"]>["actor"];

/** The `state` of an app's replicas and clients. Their `stableState` fits it too. */
export type StateOf<A extends App> = Snapshot<NonNullable<A["types"]>["state"]>;

/** The `call` of an app's replicas and clients. */
export type CallsOf<A extends App> = Calls<OperationsOf<A>, ActorOf<A>>;

/** What `openReplica` gives for an app: `ReplicaOf<typeof app>`. */
export type ReplicaOf<A extends App> = Replica<NonNullable<A["types"]>["state"], OperationsOf<A>, ActorOf<A>>;
