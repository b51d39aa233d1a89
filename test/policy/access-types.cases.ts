// Compiled, never run. Each line under a directive must fail to compile, and nothing else may.
import { byKey, defineApp, table, value, wrapService } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { counter } from "noop-sync/types";
import { z } from "zod";

export { clinic } from "./clinic.js";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** `is<T>()(value, true)` compiles only if the value is exactly a T, and so not `any`. */
declare function is<Expected>(): <Actual>(value: Actual, same: Same<Actual, Expected>) => never;

const db = relational({ pets: relation({ columns: { name: z.string(), age: z.int() }, key: "name" }) });
const state = { db, homes: byKey(db), likes: byKey(counter()), tags: table(z.string()), open: value(z.int(), 0) };
const base = { name: "pets", state, actor: z.object({ user: z.string() }) };
const scopes = (): string[] => [];

defineApp({
  ...base,
  access: {
    scopes: (actor, s) => [is<string>()(actor.user, true), is<number>()(s.open.get(), true)],
    rows: {
      tags: (row) => is<string>()(row, true),
      open: (row) => is<number>()(row, true),
      "db.pets": (row, key) => [is<number>()(row.age, true), is<string>()(key, true)],
      "homes.pets": (row) => is<number>()(row.age, true),
      likes: (row) => is<unknown>()(row, true),
      "likes.total": (row) => is<unknown>()(row, true),
    },
    calls: {
      db: false,
      "db.pets": (_s, args) => is<string>()(args.name, true),
      "db.pets.insert": (_s, args, call) =>
        is<number>()(args.age, true) ?? is<"db.pets.insert">()(call.operation, true),
      likes: (_s, args) => is<string>()(args.key, true),
    },
  },
});

// @ts-expect-error: there is no such relation
defineApp({ ...base, access: { scopes, rows: { "db.cats": scopes } } });
// @ts-expect-error: there is no such column
defineApp({ ...base, access: { scopes, rows: { "db.pets": (row) => [row.owner] } } });
// @ts-expect-error: there is no such operation
defineApp({ ...base, access: { scopes, calls: { "db.pets.drop": true } } });
// @ts-expect-error: a delete has no age
defineApp({ ...base, access: { scopes, calls: { "db.pets": (_s, args) => args.age > 1 } } });
// @ts-expect-error: a rule is not async
defineApp({ ...base, access: { scopes, calls: { db: () => Promise.resolve(true) } } });

class Shelf {
  books = new Map<string, { pages: number }>();
  add(title: string): void {
    this.books.set(title, { pages: 1 });
  }
}

wrapService(Shelf, {
  name: "shelf",
  methods: { add: { title: z.string() } },
  access: {
    scopes: (_actor, shelf) => is<Shelf>()(shelf, true),
    rows: { books: (row) => is<number>()(row.pages, true) },
    calls: { add: (_shelf, args) => is<string>()(args.title, true) },
  },
});
