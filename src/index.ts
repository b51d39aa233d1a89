export type { Data, DataObject, Frozen } from "./model/data.js";
export { type ErrorCode, SyncError } from "./model/errors.js";
export type { Here } from "./model/here.js";
export type { OriginContext, WithMounted, OperationBuilder } from "./model/builder.js";
export type { ArgsOf, CallContext, InputOf, Operation, Operations } from "./model/operation.js";
export {
  type KeyRange,
  type ReadonlyState,
  type ReadonlyTable,
  type ReadonlyValue,
  type RowChange,
  type Snapshot,
  type StateSpec,
  type Summary,
  type Table,
  table,
  type TableSnapshot,
  type TableSpec,
  type TypeSpec,
  type Value,
  value,
  type ValueSpec,
  type WritableState,
} from "./model/state.js";
export { type App, type AppDefinition, brokenInvariants, defineApp } from "./policy/app.js";
export { type Migration, migration, type StoredCall, type StoredState } from "./policy/migration.js";
export type { Access } from "./policy/access.js";
export { byKey, defineType, type Instances, type TypeDefinition } from "./policy/type.js";
export { inlineOnly } from "./policy/inline-only.js";
export type { Block } from "./policy/blocks.js";
export type { Policy, PolicyBuilder } from "./policy/language.js";
export type { Fate, Verdict } from "./graph/call.js";
export type { CallEdge, CallGraph, CallVertex } from "./graph/call-graph.js";
export type { DataLoss } from "./protocol/log/notices.js";
export type { Restriction } from "./protocol/peers/restriction.js";
export type { HistoryCall, HistoryChange, HistoryEntry, HistoryGap, HistoryQuery } from "./replica/history.js";
export { openReplica } from "./replica/open.js";
export type { ReplicaOptions } from "./replica/options.js";
export type { Store, StoreBatch, StoreChange, StoreRecord } from "./replica/store.js";
export type {
  CallEvent,
  CallHandle,
  CallOptions,
  Calls,
  Channel,
  Connection,
  Explanation,
  Replica,
  ReplicaEvents,
  ReplicaStatus,
} from "./replica/types.js";
export * from "./service/index.js";
