export { bundle, type Bundle } from "../transport/socket/bundle.js";
export type { Dialer, DialOptions } from "../transport/socket/dialer.js";
export { dial } from "./dial.js";
export { indexedDbStore } from "./indexed-db.js";
export { openTabReplica, type TabOptions, type TabReplica } from "./tabs.js";
