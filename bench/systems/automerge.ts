import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as Automerge from "@automerge/automerge";
import type { Album, WorkloadStep } from "../work.js";
import { type Batch, type Contents, type Copy, type Layout, perform, type System } from "./system.js";

type Shape = Record<keyof Contents, Record<string, unknown>>;

/** Every copy starts from the same first change, or their two tables would be rivals. */
const START = Automerge.save(Automerge.from<Shape>({ artists: {}, albums: {} }));

/** A plain string would be collaborative text, which costs far more. */
function text(value: unknown): unknown {
  return Array.isArray(value) ? value.map(text) : new Automerge.ImmutableString(value as string);
}

function plain(row: unknown): unknown {
  return JSON.parse(Automerge.isImmutableString(row) ? row.val : JSON.stringify(row));
}

class AutomergeCopy implements Copy {
  doc = Automerge.load<Shape>(START);
  private send: ((message: Uint8Array) => void) | undefined;

  constructor(private readonly layout: Layout) {}

  apply(step: WorkloadStep): void {
    this.doc = Automerge.change(this.doc, (doc) => this.change(doc, step));
    this.send?.(Automerge.getLastLocalChange(this.doc) as Uint8Array);
  }

  change(doc: Shape, step: WorkloadStep): void {
    const put = (table: keyof Contents, key: string, row: object): void => {
      const fields = Object.entries(row).map(([field, value]) => [field, text(value)]);
      doc[table][key] = this.layout === "rows" ? text(JSON.stringify(row)) : Object.fromEntries(fields);
    };
    perform(step, {
      put,
      setCountry: (artist, country) => {
        if (this.layout === "rows") put("artists", artist, { country });
        else (doc.artists[artist] as { country: unknown }).country = text(country);
      },
      delete: (table, key) => delete doc[table][key],
    });
  }

  broadcast(send: (message: Uint8Array) => void): void {
    this.send = send;
  }

  batch(): Batch {
    return () => Automerge.save(this.doc).length;
  }

  receive(message: Uint8Array): void {
    [this.doc] = Automerge.applyChanges(this.doc, [message]);
  }

  merge(other: this): void {
    this.doc = Automerge.merge(this.doc, other.doc);
    other.doc = Automerge.merge(other.doc, this.doc);
  }

  read(): Contents {
    const rows = (table: object): unknown =>
      Object.fromEntries(Object.entries(table).map(([key, row]) => [key, plain(row)]));
    return { artists: rows(this.doc.artists), albums: rows(this.doc.albums) } as Contents;
  }
}

export default (layout: Layout): System => ({
  open: () => new AutomergeCopy(layout),
  // In one change, which is both its quickest way and its smallest file.
  save(steps, folder) {
    const copy = new AutomergeCopy(layout);
    const doc = Automerge.change(copy.doc, (draft) => steps.forEach((step) => copy.change(draft, step)));
    writeFileSync(join(folder, "doc"), Automerge.save(doc));
  },
  firstRead: (folder, album) => plain(Automerge.load<Shape>(readFileSync(join(folder, "doc"))).albums[album]) as Album,
});
