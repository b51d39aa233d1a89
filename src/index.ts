export type { Data, DataObject, Frozen } from "./model/data.js";
export { type ErrorCode, SyncError, type Violation } from "./model/errors.js";
export type { Finality } from "./model/finality.js";
export type { Here } from "./model/here.js";
export { ordered } from "./model/ordered.js";
export type { OriginContext, WithMounted, OperationBuilder } from "./model/builder.js";
export type {
  ArgsOf,
  CallContext,
  Inline,
  InputOf,
  Nested,
  Operation,
  Operations,
  PreparedOf,
} from "./model/operation.js";
export type { Stable, StableSnapshot } from "./model/stable.js";
export {
  type KeyRange,
  type OrderedIndex,
  type OrderedRange,
  type ReadonlyState,
  type ReadonlyTable,
  type ReadonlyValue,
  type Recipe,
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
export type { DrawingFormat } from "./graph/drawing.js";
export type { DataLoss } from "./protocol/log/notices.js";
export type { Restriction } from "./protocol/peers/restriction.js";
export { batch, type BatchCalls } from "./replica/batch.js";
export type { SnapshotProgress } from "./protocol/peers/snapshot-transfer.js";
export type { ActorOf, CallsOf, OperationsOf, ReplicaOf, StateOf } from "./replica/app-types.js";
export type { HistoryCall, HistoryChange, HistoryEntry, HistoryGap, HistoryQuery } from "./replica/history.js";
export { insertMany } from "./replica/insert-many.js";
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
  Refusal,
  Replica,
  ReplicaEvents,
  ReplicaStatus,
  WaitOptions,
} from "./replica/types.js";
export * from "./service/index.js";
