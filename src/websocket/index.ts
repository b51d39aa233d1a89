export type { Dialer } from "../transport/socket/dialer.js";
export { dial, type NodeDialOptions as DialOptions } from "./node-dial.js";
export { bundle, type Bundle } from "../transport/socket/bundle.js";
