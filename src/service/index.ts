export { currentCall } from "./operation.js";
export type {
  OpenService,
  ServiceApp,
  ServiceCall,
  ServiceDefinition,
  ServiceOperations,
  ServiceState,
} from "./types.js";
export { wrapService } from "./wrap.js";
