import { defineApp, insertMany, openReplica, ordered, table } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { z } from "zod";
import { ensure, type Figures, timed } from "./tools.js";

const DOCTORS = 20;
const booking = z.object({ doctor: z.string(), start: z.int(), end: z.int() });

const CLINIC = defineApp({
  name: "clinic",
  state: {
    bookings: table(booking, { indexes: ["doctor", ordered("doctor", "start")] }),
    db: relational({ visits: relation({ columns: booking.shape }) }),
  },
  operations: (op) => ({
    byOrder: op({
      args: booking,
      pre(s, { doctor, start, end }) {
        const [last] = s.bookings.orderedBy("start", { where: { doctor }, to: end, reverse: true });
        return last === undefined || last[1].end <= start;
      },
      effect: (s, a, call) => s.bookings.set(call.uid, a),
    }),
    byDoctor: op({
      args: booking,
      pre: (s, a) => s.bookings.where("doctor", a.doctor).every(([, b]) => b.end <= a.start || a.end <= b.start),
      effect: (s, a, call) => s.bookings.set(call.uid, a),
    }),
  }),
});

/** Bookings that overlap no other, in no order of time. */
function bookings(size: number): z.infer<typeof booking>[] {
  return Array.from({ length: size }, (_, at) => {
    const start = 10 * ((at * 7919) % size);
    return { doctor: `d${at % DOCTORS}`, start, end: start + 10 };
  });
}

/** The ms that each fifth of an import takes. */
async function fifths(operation: "byOrder" | "byDoctor", size: number): Promise<number[]> {
  const [replica, rows, times] = [await openReplica(CLINIC, { id: "A" }), bookings(size), [] as number[]];
  for (let from = 0; from < size; from += size / 5) {
    const part = rows.slice(from, from + size / 5);
    times.push(await timed(() => (part.forEach((row) => replica.call[operation](row)), replica.flush())));
  }
  ensure(replica.state.bookings.size === size, "every booking was taken");
  return times;
}

export async function overlaps(size: number): Promise<Figures> {
  for (const operation of ["byOrder", "byDoctor"] as const) await fifths(operation, size / 5);
  const [ours, plain] = [await fifths("byOrder", size), await fifths("byDoctor", size)];
  const growth = (times: number[]): number => (times.at(-1) ?? NaN) / (times[0] ?? NaN);
  const sum = (times: number[]): number => times.reduce((total, each) => total + each);
  return { ms: sum(ours), growth: growth(ours), plainGrowth: growth(plain), overPlain: sum(plain) / sum(ours) };
}

export async function bulk(size: number): Promise<Figures> {
  const rows = bookings(size);
  const time = async (isBulk: boolean): Promise<number> => {
    const replica = await openReplica(CLINIC, { id: "A" });
    const insert = (): unknown =>
      isBulk ? insertMany(replica, "db.visits", rows) : rows.map((row) => replica.call.db.visits.insert(row));
    const ms = await timed(() => (insert(), replica.flush()));
    ensure(replica.state.db.visits.size === size, "every row was inserted");
    return ms;
  };
  for (const isBulk of [true, false]) await time(isBulk);
  const ms = await time(true);
  return { ms, overSingle: ms / (await time(false)) };
}
