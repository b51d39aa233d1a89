// Compiled by ../model/types.test.ts, and never run.
import { count, createLiveQueryCollection } from "@tanstack/db";
import { useLiveQuery } from "@tanstack/react-db";
import { defineApp, type ReplicaOf, table, value } from "noop-sync";
import type { ClientOf } from "noop-sync/client";
import { relation, relational } from "noop-sync/relational";
import { type TableCollection, tableCollection } from "noop-sync/tanstack";
import { z } from "zod";

/** `any` is the same as nothing else. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;

export const app = defineApp({
  name: "shop",
  state: {
    notes: table(z.object({ text: z.string(), due: z.int().optional() })),
    flags: table(z.boolean()),
    lists: table(z.array(z.string())),
    total: value(z.int(), 0),
    db: relational({ users: relation({ columns: { age: z.int() } }) }),
  },
});

export function cases(replica: ReplicaOf<typeof app>, client: ClientOf<typeof app>): void {
  const notes = tableCollection(client, (s) => s.notes);
  const users = tableCollection(replica, (s) => s.db.users, { stable: true });
  const flags: TableCollection<boolean> = tableCollection(replica, (s) => s.flags);
  is<string>()(notes.toArray[0]!.text);
  is<number | undefined>()(notes.toArray[0]!.due);
  is<string>()(notes.toArray[0]!.$key);
  is<string>()(users.toArray[0]!.id);
  is<boolean>()(flags.toArray[0]!.value);
  is<readonly string[]>()(tableCollection(replica, (s) => s.lists).toArray[0]!.value);

  const ages = createLiveQueryCollection((q) =>
    q
      .from({ user: users })
      .groupBy(({ user }) => user.age)
      .select(({ user }) => ({ age: user.age, users: count(user.id) })),
  );
  is<number>()(ages.toArray[0]!.age);
  const { data } = useLiveQuery((q) => q.from({ note: notes }).select(({ note }) => ({ key: note.$key })));
  is<string>()(data[0]!.key);

  // @ts-expect-error There is no such column.
  createLiveQueryCollection((q) => q.from({ user: users }).orderBy(({ user }) => user.aeg));
  // @ts-expect-error A single value is no table.
  tableCollection(replica, (s) => s.total);
  // @ts-expect-error There is no such table.
  tableCollection(replica, (s) => s.ntoes);
}
