// What the inspector's routes answer. The page imports these types, so this file must need nothing of Node's.
import type { JSONSchema } from "zod/v4/core";
import type { Fate, Verdict } from "../../graph/call.js";
import type { CallEdge, CallVertex } from "../../graph/call-graph.js";
import type { Data } from "../../model/data.js";
import type { Block } from "../../policy/blocks.js";
import type { PolicyGraph } from "../../policy/graph.js";
import type { Explanation, ReplicaStatus } from "../../replica/types.js";

/** What never changes while a server runs. */
export interface AppAnswer {
  readonly operations: readonly { readonly name: string; readonly schema: JSONSchema.JSONSchema }[];
  readonly policies: PolicyGraph;
}

/** A trouble that stops nothing, such as a wrong clock. */
export interface Warning {
  readonly code: string;
  readonly message: string;
  /** When it was reported, in ms since 1970. */
  readonly at: number;
}

/** What the page asks for again and again. */
export interface Overview {
  /** Differs between two runs of a server. */
  readonly run: string;
  /** While this stays the same, so do the other answers. */
  readonly revision: number;
  /** The server's clock, in ms since 1970. */
  readonly now: number;
  readonly status: ReplicaStatus;
  /** The latest few, oldest first. */
  readonly warnings: readonly Warning[];
  /** A single value has no `size`. */
  readonly tables: readonly { readonly name: string; readonly size?: number }[];
}

export interface Row {
  readonly key: string;
  readonly value: Data;
  /** Whether `value` is only the start of the row. */
  readonly abridged: boolean;
  /** Whether the stable state has something else under its key. */
  readonly tentative: boolean;
}

export interface RowPage {
  readonly rows: readonly Row[];
  readonly offset: number;
  readonly pageSize: number;
  /** How many rows have the prefix. */
  readonly total: number;
}

/** What a drawing needs of a call. */
export type DrawnCall = Fate &
  Pick<CallVertex, "label" | "origin" | "time" | "late"> & { readonly blocks: readonly Pick<Block, "against">[] };

export interface ListedCall {
  readonly id: string;
  readonly label: string;
  readonly origin: string;
  readonly verdict: Verdict;
  readonly final: boolean;
  readonly late?: CallVertex["late"];
}

/** Some consecutive calls of the graph, by turn, and the blockers of those. */
export interface GraphWindow {
  readonly nodes: readonly { readonly key: string; readonly attributes: DrawnCall }[];
  readonly edges: readonly { readonly source: string; readonly target: string; readonly attributes: CallEdge }[];
  /** The places of the consecutive calls, from 0 and without `end`. */
  readonly start: number;
  readonly end: number;
  readonly total: number;
  /** The calls to ask for the first window, and for those on either side. */
  readonly first?: string;
  readonly earlier?: string;
  readonly later?: string;
}

export interface CallsAnswer {
  /** The revision that the graph was read at. It lags while reading it is slow. */
  readonly revision: number;
  /** Left out if there are more than `maxDrawnCalls` tentative calls. */
  readonly window?: GraphWindow;
  readonly maxDrawnCalls: number;
  /** Tentative or final, newest first. */
  readonly recent: readonly ListedCall[];
  readonly lost: readonly ListedCall[];
}

/** A call's explanation, with large values cut short. */
export type CallAnswer = Explanation & {
  readonly label?: string;
  readonly abridged: boolean;
  /** The call that blocked it, unless that is too long ago for the replica to know. */
  readonly winner?: { readonly label?: string; readonly final: boolean };
};
