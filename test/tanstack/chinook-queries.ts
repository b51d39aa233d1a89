// Queries on Chinook, each for TanStack DB and in SQL.
import { avg, count, eq, gt, type InitialQueryBuilder, isUndefined, max, min, sum } from "@tanstack/db";
import type { ReplicaOf, StateOf } from "noop-sync";
import { type TableCollection, tableCollection } from "noop-sync/tanstack";
import { type chinook, type TableName, TABLES } from "./chinook.js";

type Db = StateOf<typeof chinook>["db"];
type Collections = { [Name in TableName]: TableCollection<NonNullable<ReturnType<Db[Name]["get"]>>> };

export function collectionsOf(replica: ReplicaOf<typeof chinook>, stable: boolean): Collections {
  const collectionOf = (name: TableName) => tableCollection(replica, (s): any => s.db[name], { stable });
  return Object.fromEntries(TABLES.map((name) => [name, collectionOf(name)])) as unknown as Collections;
}

/** As SQLite orders text. */
const LEXICAL = { stringSort: "lexical" } as const;

export const QUERIES: Record<string, { sql: string; live: (q: InitialQueryBuilder, c: Collections) => any }> = {
  "the ten best-selling artists": {
    sql: `SELECT ArtistId id, Artist.Name name, sum(Quantity) sold FROM InvoiceLine JOIN Track USING (TrackId)
      JOIN Album USING (AlbumId) JOIN Artist USING (ArtistId) GROUP BY 1 ORDER BY 3 DESC, 1 LIMIT 10`,
    live: (q, c) =>
      q
        .from({ line: c.InvoiceLine })
        .innerJoin({ track: c.Track }, ({ line, track }) => eq(line.TrackId, track.TrackId))
        .innerJoin({ album: c.Album }, ({ track, album }) => eq(track.AlbumId, album.AlbumId))
        .innerJoin({ artist: c.Artist }, ({ album, artist }) => eq(album.ArtistId, artist.ArtistId))
        .groupBy(({ artist }) => [artist.ArtistId, artist.Name])
        .select(({ artist, line }) => ({ id: artist.ArtistId, name: artist.Name, sold: sum(line.Quantity) }))
        .orderBy(({ $selected }) => $selected.sold, "desc")
        .orderBy(({ $selected }) => $selected.id)
        .limit(10),
  },
  "the longest tracks, second page": {
    sql: "SELECT TrackId id, Milliseconds ms FROM Track ORDER BY 2 DESC, 1 LIMIT 8 OFFSET 8",
    live: (q, c) =>
      q
        .from({ track: c.Track })
        .orderBy(({ track }) => track.Milliseconds, "desc")
        .orderBy(({ track }) => track.TrackId)
        .offset(8)
        .limit(8)
        .select(({ track }) => ({ id: track.TrackId, ms: track.Milliseconds })),
  },
  "the first albums by title, with their artists": {
    sql: "SELECT AlbumId id, Title title, Name name FROM Album JOIN Artist USING (ArtistId) ORDER BY 2, 1 LIMIT 12",
    live: (q, c) =>
      q
        .from({ album: c.Album })
        .innerJoin({ artist: c.Artist }, ({ album, artist }) => eq(album.ArtistId, artist.ArtistId))
        .orderBy(({ album }) => album.Title, LEXICAL)
        .orderBy(({ album }) => album.AlbumId)
        .limit(12)
        .select(({ album, artist }) => ({ id: album.AlbumId, title: album.Title, name: artist.Name })),
  },
  "invoices by country": {
    sql: `SELECT BillingCountry country, count(*) n, sum(Total) total, avg(Total) mean, min(Total) least, max(Total) most
      FROM Invoice GROUP BY 1`,
    live: (q, c) =>
      q
        .from({ invoice: c.Invoice })
        .groupBy(({ invoice }) => invoice.BillingCountry)
        .select(({ invoice }) => ({
          country: invoice.BillingCountry,
          n: count(invoice.InvoiceId),
          total: sum(invoice.Total),
          mean: avg(invoice.Total),
          least: min(invoice.Total),
          most: max(invoice.Total),
        })),
  },
  "playlists with over 15 tracks": {
    sql: "SELECT PlaylistId id, count(*) n FROM PlaylistTrack GROUP BY 1 HAVING n > 15",
    live: (q, c) =>
      q
        .from({ entry: c.PlaylistTrack })
        .groupBy(({ entry }) => entry.PlaylistId)
        .select(({ entry }) => ({ id: entry.PlaylistId, n: count(entry.TrackId) }))
        .having(({ $selected }) => gt($selected.n, 15)),
  },
  "distinct composers": {
    sql: "SELECT DISTINCT Composer composer FROM Track",
    live: (q, c) =>
      q
        .from({ track: c.Track })
        .select(({ track }) => ({ composer: track.Composer }))
        .distinct(),
  },
  "artists with no album": {
    sql: "SELECT ArtistId id FROM Artist LEFT JOIN Album USING (ArtistId) WHERE AlbumId IS NULL",
    live: (q, c) =>
      q
        .from({ artist: c.Artist })
        .leftJoin({ album: c.Album }, ({ artist, album }) => eq(artist.ArtistId, album.ArtistId))
        .where(({ album }) => isUndefined(album.AlbumId))
        .select(({ artist }) => ({ id: artist.ArtistId })),
  },
  "invoices of each customer, by a right join": {
    sql: `SELECT c.CustomerId id, count(InvoiceId) n FROM Invoice i RIGHT JOIN Customer c ON i.CustomerId = c.CustomerId
      GROUP BY 1`,
    live: (q, c) =>
      q
        .from({ invoice: c.Invoice })
        .rightJoin({ customer: c.Customer }, ({ invoice, customer }) => eq(invoice.CustomerId, customer.CustomerId))
        .groupBy(({ customer }) => customer.CustomerId)
        .select(({ invoice, customer }) => ({ id: customer.CustomerId, n: count(invoice.InvoiceId) })),
  },
  "albums and tracks, by a full join": {
    sql: "SELECT a.AlbumId album, TrackId track FROM Album a FULL JOIN Track t ON a.AlbumId = t.AlbumId",
    live: (q, c) =>
      q
        .from({ album: c.Album })
        .fullJoin({ track: c.Track }, ({ album, track }) => eq(album.AlbumId, track.AlbumId))
        .select(({ album, track }) => ({ album: album.AlbumId, track: track.TrackId })),
  },
  "employees and their managers": {
    sql: "SELECT e.EmployeeId id, m.LastName manager FROM Employee e LEFT JOIN Employee m ON e.ReportsTo = m.EmployeeId",
    live: (q, c) =>
      q
        .from({ employee: c.Employee })
        .leftJoin({ manager: c.Employee }, ({ employee, manager }) => eq(employee.ReportsTo, manager.EmployeeId))
        .select(({ employee, manager }) => ({ id: employee.EmployeeId, manager: manager.LastName })),
  },
};
