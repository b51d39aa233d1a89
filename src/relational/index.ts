export { type Reference, type Relation, relation, type RelationDefinition, type RowOf } from "./relation.js";
export { relational, type RelationalType } from "./relational.js";
export type { RelationFace } from "./face.js";
export { type LiveView, liveView, type ViewRows } from "../views/live-view.js";
export type { From, Query, Source } from "../views/query.js";
