export { tableCollection, type TableCollection, type TableCollectionOptions } from "./collection.js";
export type { CollectionRow } from "./rows.js";
