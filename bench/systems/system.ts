import type { Album, WorkloadStep } from "../work.js";

/** The whole state, as plain values. */
export interface Contents {
  readonly artists: Record<string, { country: string }>;
  readonly albums: Record<string, Album>;
}

export type Batch = () => number | Promise<number>;

/** One replica of some library. A promise, where one is returned, is part of the work. */
export interface Copy {
  apply(step: WorkloadStep): void;
  /** From now on, each step is encoded into a message of its own, which `send` is given. */
  broadcast(send: (message: Uint8Array) => void): void | Promise<void>;
  /** Gives a function that encodes all the steps since, and says into how many bytes. */
  batch(): Batch | Promise<Batch>;
  /** Takes in what another copy's `broadcast` sent. `from` tells senders apart. */
  receive(message: Uint8Array, from?: number): void;
  /** For a library that does some of its work after `apply` or `receive` has returned. */
  settle?(): Promise<void>;
  /** Both ways, through the library's encoding. */
  merge(other: this): void | Promise<void>;
  read(): Contents;
}

/** One library with one layout of the catalogue. */
export interface System {
  /** The replica `id` of a group of `members`. */
  open(id: string, members: readonly string[]): Copy | Promise<Copy>;
  /** Leaves the result of the steps in a folder, in the library's most compact ordinary form. */
  save(steps: readonly WorkloadStep[], folder: string): void | Promise<void>;
  /** Opens what `save` left, and reads one album. */
  firstRead(folder: string, album: string): Album | undefined | Promise<Album | undefined>;
}

/** `rows`: each row is one plain value in a map. `maps`: each row is a map of its own, whose fields merge. */
export type Layout = "rows" | "maps";

/** What a step does, in the terms that every CRDT library has. */
export interface Tables {
  put(table: keyof Contents, key: string, row: object): void;
  setCountry(artist: string, country: string): void;
  delete(table: keyof Contents, key: string): void;
}

export function perform(step: WorkloadStep, tables: Tables): void {
  if (step.operation === "addArtist") tables.put("artists", step.args.artist, { country: step.args.country });
  else if (step.operation === "updArtist") tables.setCountry(step.args.artist, step.args.country);
  else if (step.operation === "addAlbum") {
    const { album, artist, genre, tracks } = step.args;
    tables.put("albums", album, { artist, genre, tracks });
  } else if (step.operation === "rmvAlbum") tables.delete("albums", step.args.album);
  else if (step.operation === "rmvArtist") {
    for (const album of step.albums) tables.delete("albums", album);
    tables.delete("artists", step.args.artist);
  }
}
