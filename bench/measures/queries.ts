import { count, createLiveQueryCollection } from "@tanstack/db";
import { defineApp, openReplica, type StateOf, table } from "noop-sync";
import { tableCollection, type TableCollection } from "noop-sync/tanstack";
import { z } from "zod";
import { ensure, type Figures, heapBytes, timed } from "./tools.js";

const ARTISTS = 500;
const CHANGES = 1000;
const LOOPS = 100;
const FRESH_QUERIES = 3;

const app = defineApp({
  name: "sales",
  state: { sales: table(z.object({ artist: z.int() })) },
  operations: (op) => ({
    sell: op({
      args: z.object({ key: z.string(), artist: z.int() }),
      effect: (s, { key, artist }) => s.sales.set(key, { artist }),
    }),
  }),
});

function queryOn(sales: TableCollection<{ readonly artist: number }>) {
  return createLiveQueryCollection((q) =>
    q
      .from({ sale: sales })
      .groupBy(({ sale }) => sale.artist)
      .select(({ sale }) => ({ artist: sale.artist, sold: count(sale.artist) }))
      .orderBy(({ $selected }) => $selected.sold, "desc")
      .orderBy(({ $selected }) => $selected.artist)
      .limit(2),
  );
}

/** The same answer, as an app with no query engine would get it. */
function byLoop({ sales }: StateOf<typeof app>): [artist: number, sold: number][] {
  const counts = new Map<number, number>();
  for (const { artist } of sales.values()) counts.set(artist, (counts.get(artist) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1] || a[0] - b[0]).slice(0, 2);
}

async function costsAt(rows: number) {
  const replica = await openReplica(app, { id: "A" });
  for (let at = 0; at < rows; at++) replica.call.sell({ key: `${at}`, artist: at % ARTISTS });
  await replica.flush();
  let made = 0;
  /** Milliseconds for a change and a reading. Every other change adds a row, and the rest move one to another artist. */
  const each = async (times: number, read: () => unknown): Promise<number> => {
    const ms = await timed(async () => {
      for (const end = made + times; made < end; made++) {
        const key = made % 2 === 0 ? rows + made : (made * 7919) % rows;
        replica.call.sell({ key: `${key}`, artist: (made * 31) % ARTISTS });
        await replica.flush();
        await read();
      }
    });
    return ms / times;
  };
  const loopMs = await each(LOOPS, () => byLoop(replica.state));

  const before = heapBytes();
  const sales = tableCollection(replica, (s) => s.sales);
  const top = queryOn(sales);
  const startMs = await timed(() => top.preload());
  const subscription = top.subscribeChanges(() => undefined);
  const heap = heapBytes() - before;
  const liveMs = await each(CHANGES, () => top.toArray);
  const answer = top.toArray.map(({ artist, sold }) => [artist, sold]);
  ensure(String(answer) === String(byLoop(replica.state)), "the query and the loop agree");
  subscription.unsubscribe();
  await top.cleanup();

  const queryMs = await each(FRESH_QUERIES, async () => {
    const fresh = queryOn(sales);
    await fresh.preload();
    await fresh.cleanup();
  });
  await sales.cleanup();
  await replica.close();
  return { liveMs, startMs, heapBytes: heap, overLoop: loopMs / liveMs, overQuery: queryMs / liveMs };
}

export async function topTwo(rows: number): Promise<Figures> {
  await costsAt(rows / 10);
  const [small, large] = [await costsAt(rows / 10), await costsAt(rows)];
  return { ...large, growth: large.liveMs / small.liveMs };
}
