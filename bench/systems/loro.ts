import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LoroDoc, LoroMap } from "loro-crdt";
import type { Album, WorkloadStep } from "../work.js";
import { type Batch, type Contents, type Copy, type Layout, perform, type System, type Tables } from "./system.js";

class LoroCopy implements Copy, Tables {
  readonly doc = new LoroDoc();
  private readonly maps = { artists: this.doc.getMap("artists"), albums: this.doc.getMap("albums") };
  /** Held, since Loro ends a subscription that is garbage-collected. */
  subscription: unknown;

  constructor(private readonly layout: Layout) {}

  put(table: keyof Contents, key: string, row: object): void {
    if (this.layout === "rows") return this.maps[table].set(key, row);
    const map = this.maps[table].setContainer(key, new LoroMap());
    for (const [field, value] of Object.entries(row)) map.set(field, value);
  }

  setCountry(artist: string, country: string): void {
    if (this.layout === "rows") this.put("artists", artist, { country });
    else (this.maps.artists.get(artist) as LoroMap).set("country", country);
  }

  delete(table: keyof Contents, key: string): void {
    this.maps[table].delete(key);
  }

  apply(step: WorkloadStep): void {
    perform(step, this);
    this.doc.commit();
  }

  broadcast(send: (message: Uint8Array) => void): void {
    this.subscription = this.doc.subscribeLocalUpdates(send);
  }

  batch(): Batch {
    return () => this.doc.export({ mode: "update" }).length;
  }

  receive(message: Uint8Array): void {
    this.doc.import(message);
  }

  merge(other: this): void {
    const forOther = this.doc.export({ mode: "update", from: other.doc.version() });
    this.receive(other.doc.export({ mode: "update", from: this.doc.version() }));
    other.receive(forOther);
  }

  read(): Contents {
    return this.doc.toJSON() as Contents;
  }
}

export default (layout: Layout): System => ({
  open: () => new LoroCopy(layout),
  save(steps, folder) {
    const copy = new LoroCopy(layout);
    for (const step of steps) copy.apply(step);
    // A shallow snapshot drops the history, as compaction does for noop-sync.
    writeFileSync(join(folder, "doc"), copy.doc.export({ mode: "shallow-snapshot", frontiers: copy.doc.frontiers() }));
  },
  firstRead(folder, album) {
    const row = LoroDoc.fromSnapshot(readFileSync(join(folder, "doc")))
      .getMap("albums")
      .get(album);
    return (row instanceof LoroMap ? row.toJSON() : row) as Album | undefined;
  },
});
