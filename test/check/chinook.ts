// The schema of the Chinook sample database (github.com/lerocha/chinook-database, MIT), without its rows.
import { type App, defineApp, table } from "noop-sync";
import { type Reference, relation, relational } from "noop-sync/relational";
import { z } from "zod";
import type { Policies } from "./apps.js";

const id = z.int().min(1);
const text = (length: number) => z.string().max(length);
const maybe = (length: number) => text(length).nullable();
const price = z.number().min(0);
const contact = {
  Address: maybe(70),
  City: maybe(40),
  State: maybe(40),
  Country: maybe(40),
  PostalCode: maybe(10),
  Phone: maybe(24),
  Fax: maybe(24),
};

/** `rule` is for every reference. Chinook's own restrict. */
export const chinookSchema = (rule: Pick<Reference, "onDelete" | "wins"> = {}) =>
  relational({
    Genre: relation({ columns: { GenreId: id, Name: maybe(120) }, key: "GenreId" }),
    MediaType: relation({ columns: { MediaTypeId: id, Name: maybe(120) }, key: "MediaTypeId" }),
    Artist: relation({ columns: { ArtistId: id, Name: maybe(120) }, key: "ArtistId" }),
    Album: relation({
      columns: { AlbumId: id, Title: text(160), ArtistId: id },
      key: "AlbumId",
      references: [{ from: "ArtistId", to: "Artist", ...rule }],
    }),
    Track: relation({
      columns: {
        TrackId: id,
        Name: text(200),
        AlbumId: id.nullable(),
        MediaTypeId: id,
        GenreId: id.nullable(),
        Composer: maybe(220),
        Milliseconds: z.int().min(0),
        Bytes: z.int().min(0).nullable(),
        UnitPrice: price,
      },
      key: "TrackId",
      references: [
        { from: "AlbumId", to: "Album", ...rule },
        { from: "MediaTypeId", to: "MediaType", ...rule },
        { from: "GenreId", to: "Genre", ...rule },
      ],
    }),
    Employee: relation({
      columns: {
        EmployeeId: id,
        LastName: text(20),
        FirstName: text(20),
        Title: maybe(30),
        ReportsTo: id.nullable(),
        BirthDate: maybe(19),
        HireDate: maybe(19),
        ...contact,
        Email: maybe(60),
      },
      key: "EmployeeId",
      references: [{ from: "ReportsTo", to: "Employee", ...rule }],
    }),
    Customer: relation({
      columns: {
        CustomerId: id,
        FirstName: text(40),
        LastName: text(20),
        Company: maybe(80),
        ...contact,
        Email: text(60),
        SupportRepId: id.nullable(),
      },
      key: "CustomerId",
      references: [{ from: "SupportRepId", to: "Employee", ...rule }],
    }),
    Invoice: relation({
      columns: {
        InvoiceId: id,
        CustomerId: id,
        InvoiceDate: text(19),
        BillingAddress: maybe(70),
        BillingCity: maybe(40),
        BillingState: maybe(40),
        BillingCountry: maybe(40),
        BillingPostalCode: maybe(10),
        Total: price,
      },
      key: "InvoiceId",
      references: [{ from: "CustomerId", to: "Customer", ...rule }],
    }),
    InvoiceLine: relation({
      columns: { InvoiceLineId: id, InvoiceId: id, TrackId: id, UnitPrice: price, Quantity: z.int().min(1) },
      key: "InvoiceLineId",
      references: [
        { from: "InvoiceId", to: "Invoice", ...rule },
        { from: "TrackId", to: "Track", ...rule },
      ],
    }),
    Playlist: relation({ columns: { PlaylistId: id, Name: maybe(120) }, key: "PlaylistId" }),
    PlaylistTrack: relation({
      columns: { PlaylistId: id, TrackId: id },
      key: ["PlaylistId", "TrackId"],
      references: [
        { from: "PlaylistId", to: "Playlist", ...rule },
        { from: "TrackId", to: "Track", ...rule },
      ],
    }),
  });

export const chinook = (): App => defineApp({ name: "chinook", state: { db: chinookSchema() } });

/** With two operations of its own, whose targets take two calls of set-up and at least five. */
export const chinookShop = (rule?: Pick<Reference, "onDelete" | "wins">, policies?: Policies): App =>
  defineApp({
    name: "chinook-shop",
    state: { db: chinookSchema(rule), likes: table(z.int()), refunded: table(z.literal(true)) },
    operations: (op) => ({
      like: op({
        args: z.object({ track: id }),
        pre: (s, a) => s.db.Track.has(a.track) || "there is no such track",
        effect: (s, a) => s.likes.set(`${a.track}`, (s.likes.get(`${a.track}`) ?? 0) + 1),
      }),
      refund: op({
        args: z.object({ line: id }),
        pre: (s, a) => s.db.InvoiceLine.has(a.line) || "there is no such line",
        effect: (s, a) => s.refunded.set(`${a.line}`, true),
      }),
    }),
    policies,
  });
