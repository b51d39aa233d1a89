export { type PolicyEdge, type PolicyGraph, policyGraph } from "../policy/graph.js";
export type { Winner } from "../policy/rule.js";
export { check } from "./check.js";
export { drawPolicyGraph } from "./report/drawing.js";
export { formatReport } from "./report/format.js";
export type {
  Bound,
  CheckOptions,
  CheckReport,
  ClientReport,
  Conflict,
  Finding,
  FindingKind,
  HistoryStep,
  LateWinner,
  UnknownPair,
} from "./report/report.js";
