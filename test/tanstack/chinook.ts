// The schema of the Chinook database (github.com/lerocha/chinook-database), and generated rows for it.
import { defineApp } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import type { Random } from "noop-sync/testing";
import { z } from "zod";

const [int, text] = [z.int(), z.string()];
const [maybeInt, maybeText] = [int.nullable().default(null), text.nullable().default(null)];
const place = { Address: maybeText, City: maybeText, State: maybeText, Country: maybeText, PostalCode: maybeText };
const person = { FirstName: text, LastName: text, ...place, Phone: maybeText, Fax: maybeText };

/** Each table comes after those that it refers to. Deletes cascade, so that one call changes several tables. */
const db = relational({
  Genre: relation({ columns: { GenreId: int, Name: maybeText }, key: "GenreId" }),
  MediaType: relation({ columns: { MediaTypeId: int, Name: maybeText }, key: "MediaTypeId" }),
  Artist: relation({ columns: { ArtistId: int, Name: maybeText }, key: "ArtistId" }),
  Album: relation({
    columns: { AlbumId: int, Title: text, ArtistId: int },
    key: "AlbumId",
    references: [{ from: "ArtistId", to: "Artist", onDelete: "cascade", wins: "update" }],
  }),
  Track: relation({
    columns: {
      TrackId: int,
      Name: text,
      AlbumId: maybeInt,
      MediaTypeId: int,
      GenreId: maybeInt,
      Composer: maybeText,
      Milliseconds: int,
      Bytes: maybeInt,
      UnitPrice: z.number(),
    },
    key: "TrackId",
    references: [
      { from: "AlbumId", to: "Album", onDelete: "cascade" },
      { from: "MediaTypeId", to: "MediaType" },
      { from: "GenreId", to: "Genre" },
    ],
  }),
  Employee: relation({
    columns: {
      EmployeeId: int,
      ...person,
      Title: maybeText,
      ReportsTo: maybeInt,
      BirthDate: maybeText,
      HireDate: maybeText,
      Email: maybeText,
    },
    key: "EmployeeId",
    references: [{ from: "ReportsTo", to: "Employee" }],
  }),
  Customer: relation({
    columns: { CustomerId: int, ...person, Company: maybeText, Email: text, SupportRepId: maybeInt },
    key: "CustomerId",
    references: [{ from: "SupportRepId", to: "Employee" }],
  }),
  Invoice: relation({
    columns: {
      InvoiceId: int,
      CustomerId: int,
      InvoiceDate: text,
      BillingAddress: maybeText,
      BillingCity: maybeText,
      BillingState: maybeText,
      BillingCountry: maybeText,
      BillingPostalCode: maybeText,
      Total: z.number(),
    },
    key: "InvoiceId",
    references: [{ from: "CustomerId", to: "Customer", onDelete: "cascade" }],
  }),
  InvoiceLine: relation({
    columns: { InvoiceLineId: int, InvoiceId: int, TrackId: int, UnitPrice: z.number(), Quantity: int },
    key: "InvoiceLineId",
    references: [
      { from: "InvoiceId", to: "Invoice", onDelete: "cascade" },
      { from: "TrackId", to: "Track", onDelete: "cascade" },
    ],
  }),
  Playlist: relation({ columns: { PlaylistId: int, Name: maybeText }, key: "PlaylistId" }),
  PlaylistTrack: relation({
    columns: { PlaylistId: int, TrackId: int },
    key: ["PlaylistId", "TrackId"],
    references: [
      { from: "PlaylistId", to: "Playlist", onDelete: "cascade" },
      { from: "TrackId", to: "Track", onDelete: "cascade" },
    ],
  }),
});

export const chinook = defineApp({ name: "chinook", state: { db } });

/** How many rows are generated for each table. */
export const SIZES = {
  Genre: 6,
  MediaType: 3,
  Artist: 25,
  Album: 35,
  Track: 150,
  Employee: 6,
  Customer: 15,
  Invoice: 40,
  InvoiceLine: 200,
  Playlist: 5,
  PlaylistTrack: 100,
};
export type TableName = keyof typeof SIZES;
export type Row = Record<string, string | number | null>;
export const TABLES = Object.keys(SIZES) as TableName[];

/** A row with this id. `idIn` chooses a row of another table to refer to. */
export function rowOf(table: TableName, id: number, random: Random, idIn: (table: TableName) => number): Row {
  const name = () => `${random.pick(["A", "birch", "Élan", "Oak", "yew"])} ${random.int(1, 30)}`;
  const orNull = <T>(value: T) => (random.chance(0.2) ? null : value);
  const country = () => orNull(random.pick(["Brazil", "Canada", "France", "India", "USA", "United Kingdom"]));
  const price = () => random.pick([0.99, 1.99]);
  const makers: Record<TableName, () => Row> = {
    Genre: () => ({ GenreId: id, Name: name() }),
    MediaType: () => ({ MediaTypeId: id, Name: name() }),
    Artist: () => ({ ArtistId: id, Name: orNull(name()) }),
    Album: () => ({ AlbumId: id, Title: name(), ArtistId: idIn("Artist") }),
    Track: () => ({
      TrackId: id,
      Name: name(),
      AlbumId: orNull(idIn("Album")),
      MediaTypeId: idIn("MediaType"),
      GenreId: orNull(idIn("Genre")),
      Composer: orNull(name()),
      Milliseconds: random.int(1, 6000) * 1000,
      UnitPrice: price(),
    }),
    Employee: () => ({ EmployeeId: id, FirstName: name(), LastName: name(), ReportsTo: id > 1 ? orNull(1) : null }),
    Customer: () => ({
      CustomerId: id,
      FirstName: name(),
      LastName: name(),
      Country: country(),
      Email: `${id}@example.com`,
      SupportRepId: orNull(idIn("Employee")),
    }),
    Invoice: () => ({
      InvoiceId: id,
      CustomerId: idIn("Customer"),
      InvoiceDate: `202${random.int(1, 6)}-0${random.int(1, 9)}-01 00:00:00`,
      BillingCountry: country(),
      Total: random.int(99, 3000) / 100,
    }),
    InvoiceLine: () => ({
      InvoiceLineId: id,
      InvoiceId: idIn("Invoice"),
      TrackId: idIn("Track"),
      UnitPrice: price(),
      Quantity: random.int(1, 9),
    }),
    Playlist: () => ({ PlaylistId: id, Name: name() }),
    PlaylistTrack: () => ({ PlaylistId: idIn("Playlist"), TrackId: idIn("Track") }),
  };
  return makers[table]();
}

/** Rows for every table, that keep the schema's constraints. */
export function generate(random: Random): Record<TableName, Row[]> {
  const rowsOf = (table: TableName) => {
    const rows = Array.from({ length: SIZES[table] }, (_, at) =>
      rowOf(table, at + 1, random, (other) => random.int(1, SIZES[other])),
    );
    return [...new Map(rows.map((row) => [JSON.stringify(row), row])).values()];
  };
  return Object.fromEntries(TABLES.map((table) => [table, rowsOf(table)])) as Record<TableName, Row[]>;
}
