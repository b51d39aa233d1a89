export interface Album {
  readonly artist: string;
  readonly genre: "rock" | "pop" | "jazz";
  readonly tracks: string[];
}

/** One transaction. A removal names the artist's albums, so that the other libraries need not search for them. */
export type WorkloadStep =
  | { readonly operation: "addArtist" | "updArtist"; readonly args: { artist: string; country: string } }
  | { readonly operation: "addAlbum"; readonly args: Album & { album: string } }
  | { readonly operation: "rmvAlbum"; readonly args: { album: string } }
  | { readonly operation: "rmvArtist"; readonly args: { artist: string }; readonly albums: readonly string[] };

const COUNTRIES = ["UK", "US", "PT", "BE", "JP", "BR", "KR", "FR"];
const GENRES = ["rock", "pop", "jazz"] as const;

/** A set that gives a random member in constant time. */
class Pool {
  constructor(
    private readonly items: string[] = [],
    private readonly places = new Map<string, number>(),
  ) {}

  get size(): number {
    return this.items.length;
  }

  add(item: string): void {
    this.places.set(item, this.items.push(item) - 1);
  }

  delete(item: string): void {
    const place = this.places.get(item) as number;
    const last = this.items.pop() as string;
    if (last !== item) this.places.set((this.items[place] = last), place);
    this.places.delete(item);
  }

  at(fraction: number): string {
    return this.items[Math.floor(fraction * this.items.length)] as string;
  }
}

/** Makes steps that are allowed on the replica that makes them: 30% addArtist, 40% addAlbum, 20% updArtist, 5% each removal. */
export class Catalogue {
  private readonly artists = new Pool();
  private readonly albums = new Pool();
  private readonly albumsOf = new Map<string, Set<string>>();
  private readonly artistOf = new Map<string, string>();
  private made = 0;

  /** `tag` keeps the names that two writers invent apart. `history` is what this writer starts from. */
  constructor(
    private seed: number,
    private readonly tag: string,
    history: readonly WorkloadStep[] = [],
  ) {
    for (const step of history) this.note(step);
  }

  steps(count: number): WorkloadStep[] {
    return Array.from({ length: count }, () => this.note(this.next()));
  }

  /** Only additions, in the same proportion, so that there are as many rows as steps. */
  rows(count: number): WorkloadStep[] {
    return Array.from({ length: count }, () => this.note(this.next(0.7)));
  }

  /** Removals, until there are no more rows than this. */
  shrinkTo(rows: number): WorkloadStep[] {
    const steps: WorkloadStep[] = [];
    while (this.artists.size + this.albums.size > rows)
      steps.push(this.note(this.removal(this.artists.at(this.random()))));
    return steps;
  }

  private removal(artist: string): WorkloadStep {
    return { operation: "rmvArtist", args: { artist }, albums: [...(this.albumsOf.get(artist) ?? [])] };
  }

  private random(): number {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return this.seed / 2 ** 32;
  }

  private pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.random() * items.length)] as T;
  }

  private next(below: number = 1): WorkloadStep {
    const lot = this.random() * below;
    const fresh = `${this.tag}${this.made++}`;
    if (lot < 0.3 || this.artists.size === 0)
      return { operation: "addArtist", args: { artist: `artist-${fresh}`, country: this.pick(COUNTRIES) } };
    const artist = this.artists.at(this.random());
    if (lot < 0.7)
      return {
        operation: "addAlbum",
        args: { album: `album-${fresh}`, artist, genre: this.pick(GENRES), tracks: ["t1"] },
      };
    if (lot < 0.9) return { operation: "updArtist", args: { artist, country: this.pick(COUNTRIES) } };
    if (lot < 0.95 && this.albums.size > 0)
      return { operation: "rmvAlbum", args: { album: this.albums.at(this.random()) } };
    return this.removal(artist);
  }

  private note(step: WorkloadStep): WorkloadStep {
    if (step.operation === "addArtist") this.artists.add(step.args.artist);
    else if (step.operation === "addAlbum") {
      const { album, artist } = step.args;
      this.albums.add(album);
      this.artistOf.set(album, artist);
      this.albumsOf.set(artist, (this.albumsOf.get(artist) ?? new Set<string>()).add(album));
    } else if (step.operation === "rmvAlbum") {
      this.albums.delete(step.args.album);
      this.albumsOf.get(this.artistOf.get(step.args.album) ?? "")?.delete(step.args.album);
    } else if (step.operation === "rmvArtist") {
      this.artists.delete(step.args.artist);
      for (const album of step.albums) this.albums.delete(album);
    }
    return step;
  }
}

/** `rows` artists, and then `updates` changes of their countries, each to a new value of the same length. */
export function churn(rows: number, updates: number): WorkloadStep[] {
  return Array.from({ length: rows + updates }, (_, at) => ({
    operation: at < rows ? "addArtist" : "updArtist",
    args: { artist: `artist-${(at * (at < rows ? 1 : 7919)) % rows}`, country: at.toString(36).padStart(4, "0") },
  }));
}
