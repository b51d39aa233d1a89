export { sqliteStore, type SqliteStoreOptions } from "./store.js";
export { sqliteHostStore } from "./host-store.js";
export { type Mirror, type MirrorOptions, sqliteMirror } from "./mirror/mirror.js";
