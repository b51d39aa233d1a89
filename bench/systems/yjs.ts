import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as Y from "yjs";
import type { Album, WorkloadStep } from "../work.js";
import { type Batch, type Contents, type Copy, type Layout, perform, type System, type Tables } from "./system.js";

class YjsCopy implements Copy, Tables {
  readonly doc = new Y.Doc();
  private readonly maps = { artists: this.doc.getMap("artists"), albums: this.doc.getMap("albums") };

  constructor(private readonly layout: Layout) {}

  put(table: keyof Contents, key: string, row: object): void {
    this.maps[table].set(key, this.layout === "rows" ? row : new Y.Map(Object.entries(row)));
  }

  setCountry(artist: string, country: string): void {
    if (this.layout === "rows") this.put("artists", artist, { country });
    else (this.maps.artists.get(artist) as Y.Map<string>).set("country", country);
  }

  delete(table: keyof Contents, key: string): void {
    this.maps[table].delete(key);
  }

  apply(step: WorkloadStep): void {
    this.doc.transact(() => perform(step, this));
  }

  broadcast(send: (message: Uint8Array) => void): void {
    this.doc.on("update", (update) => send(update));
  }

  batch(): Batch {
    return () => Y.encodeStateAsUpdate(this.doc).length;
  }

  receive(message: Uint8Array): void {
    Y.applyUpdate(this.doc, message);
  }

  merge(other: this): void {
    const forOther = Y.encodeStateAsUpdate(this.doc, Y.encodeStateVector(other.doc));
    this.receive(Y.encodeStateAsUpdate(other.doc, Y.encodeStateVector(this.doc)));
    other.receive(forOther);
  }

  read(): Contents {
    return { artists: this.maps.artists.toJSON(), albums: this.maps.albums.toJSON() };
  }
}

export default (layout: Layout): System => ({
  open: () => new YjsCopy(layout),
  save(steps, folder) {
    const copy = new YjsCopy(layout);
    for (const step of steps) copy.apply(step);
    writeFileSync(join(folder, "doc"), Y.encodeStateAsUpdateV2(copy.doc));
  },
  firstRead(folder, album) {
    const doc = new Y.Doc();
    Y.applyUpdateV2(doc, readFileSync(join(folder, "doc")));
    const row = doc.getMap("albums").get(album);
    return (row instanceof Y.Map ? row.toJSON() : row) as Album | undefined;
  },
});
