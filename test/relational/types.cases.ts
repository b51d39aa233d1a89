// Compiled, never run. Each line under a directive must fail to compile, and nothing else may.
import { batch, byKey, defineApp, inlineOnly, insertMany, openReplica, ordered, table } from "noop-sync";
import { liveView, relation, relational } from "noop-sync/relational";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(value: Actual, same: Same<Actual, Expected>) => void;

const users = relation({
  columns: { email: z.string(), age: z.int().default(0) },
  unique: ["email"],
  checks: { born: (user) => (is<string>()(user.id, true), user.age >= 0) },
});
const likes = relation({
  columns: { user: z.string(), post: z.int() },
  key: ["user", "post"],
  references: [{ from: "user", to: "users" }],
});
const db = relational({ users, likes });
const app = defineApp({
  name: "x",
  state: {
    db,
    own: inlineOnly(db, "users.delete"),
    many: byKey(inlineOnly(db, "users.delete")),
    plain: table(z.int()),
  },
  operations: (op) => ({
    purge: op({ args: z.object({ id: z.string() }), effect: (s, a) => s.own.users.delete(a) }),
    // @ts-expect-error a generated id must be given to an inline insert
    add: op({ args: z.object({}), effect: (s) => s.db.users.insert({ email: "" }) }),
  }),
  policies: (p) => [
    p.addWins({ add: "db.users.update", remove: "db.users.delete", on: "id" }),
    // @ts-expect-error it makes no calls
    p.inTurn({ of: "own.users.delete" }),
  ],
});
const replica = await openReplica(app, { id: "A" });
const { call, state } = replica;

is<string>()(call.db.users.insert({ email: "a" }).prepared, true);
is<number | undefined>()(state.db.users.get("a")?.age, true);
call.db.users.update({ id: "a", age: 1 });
call.db.likes.delete({ user: "a", post: 1 });
call.many.users.update({ key: "k", id: "a" });
state.db.likes.get({ user: "a", post: 1 });
state.db.likes.where("user", "a");

const view = liveView(replica, (from) =>
  from((s) => s.db.likes)
    .join(
      from((s) => s.db.users),
      (like) => like.user,
      (user) => user.id,
    )
    .filter(([, user]) => user.age > 1)
    .project(([like, user]) => ({ post: like.post, by: user.email })),
);
is<{ post: number; by: string } | undefined>()(view.rows.get(""), true);
is<number | undefined>()(liveView(replica, (from) => from((s) => s.plain)).rows.get(""), true);

// @ts-expect-error email is needed
call.db.users.insert({});
// @ts-expect-error the key is needed
call.db.users.update({ age: 1 });
// @ts-expect-error a wrong type
call.db.users.update({ id: "a", age: "1" });
// @ts-expect-error all its columns are in its key
call.db.likes.update({ user: "a", post: 1 });
// @ts-expect-error inline only
call.own.users.delete({ id: "a" });
// @ts-expect-error by key too
call.many.users.delete({ key: "k", id: "a" });
// @ts-expect-error not indexed
state.db.users.where("age", 1);
// @ts-expect-error no such relation
relational({ likes });
// @ts-expect-error no such column
relation({ columns: { a: z.string() }, unique: ["b"] });
// @ts-expect-error no such column
relation({ columns: { a: z.string() }, checks: { c: (row) => row.b } });
// @ts-expect-error no such operation
inlineOnly(db, "users.remove");
liveView(replica, (from) => {
  const all = from((s) => s.db.likes);
  const [post, user] = [(like: { post: number }) => like.post, (like: { user: string }) => like.user];
  all.join(all, (like) => (like.post > 0 ? like.user : null), user);
  // @ts-expect-error a number never equals a string
  return all.join(all, post, user);
});
is<string>()(call.db.users.delete({ id: "a" }).uid, true);

call.db.users.update({ id: "a", $add: { age: -1 } });
call.db.users.insert({ id: "own", email: "" });
// @ts-expect-error only numbers can be added to
call.db.users.update({ id: "a", $add: { email: 1 } });
// @ts-expect-error a relation with a key has no id
call.db.likes.insert({ id: "own", user: "a", post: 1 });
insertMany(replica, "db.users", [{ email: "" }]);
// @ts-expect-error a row of another relation
insertMany(replica, "db.likes", [{ email: "" }]);
batch(replica, (each) => each.db.users.insert({ email: "" }));
// @ts-expect-error inline only
batch(replica, (each) => each.own.users.delete({ id: "a" }));
relation({ columns: { a: z.string(), b: z.int() }, indexes: ["a", ordered("b", "id")] });
// @ts-expect-error no such column
relation({ columns: { a: z.string() }, indexes: [ordered("a", "b")] });
table(z.object({ a: z.string(), b: z.int() }), { indexes: [ordered("a", "b")] });
// @ts-expect-error no such field
table(z.object({ a: z.string() }), { indexes: [ordered("b")] });
state.db.users.orderedBy("age", { where: { email: "" }, from: 1 });
// @ts-expect-error a bound of another type
state.db.users.orderedBy("age", { from: "1" });
