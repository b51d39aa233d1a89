export { type StoreCheck, storeChecks } from "../storage/conformance.js";
export { MemoryStore } from "../storage/memory.js";
export { exchange, send } from "./exchange.js";
export type { Random } from "./random.js";
export type { Attempt } from "./samples.js";
export { runScenario, type ScenarioResult } from "./scenario.js";
export { parseScenario, type Scenario } from "./scenario-file.js";
export { simulate, type SimulationOptions, type SimulationReport } from "./simulator/simulate.js";
