import { type App, defineApp } from "noop-sync";
import { type Reference, relation, relational } from "noop-sync/relational";
import { z } from "zod";

/** A small schema with each kind of reference: to a parent, on to a grandparent, and to its own table. */
export const catalogue = (rule: Pick<Reference, "onDelete" | "wins">): App =>
  defineApp({
    name: "catalogue",
    state: {
      db: relational({
        shelves: relation({
          columns: { shelf: z.string(), within: z.string().nullable() },
          key: "shelf",
          references: [{ from: "within", to: "shelves", ...rule }],
          wins: rule.wins,
        }),
        books: relation({
          columns: { shelf: z.string(), isbn: z.string() },
          unique: ["isbn"],
          references: [{ from: "shelf", to: "shelves", ...rule }],
        }),
        loans: relation({
          columns: { loan: z.int(), book: z.string() },
          key: "loan",
          references: [{ from: "book", to: "books", ...rule }],
        }),
      }),
    },
  });
