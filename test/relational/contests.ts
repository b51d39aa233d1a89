// Synql's example, grown to have every kind of constraint.
import { type App, defineApp, openReplica, type Operations, ordered, type StateSpec } from "noop-sync";
import { type Reference, relation, relational } from "noop-sync/relational";
import { exchange, type Random } from "noop-sync/testing";
import { z } from "zod";
import { compiled } from "../../src/policy/app.js";
import { Sampler } from "../../src/testing/samples.js";

export type Rule = Pick<Reference, "onDelete" | "wins">;
export const RULES: Required<Rule>[] = [
  { onDelete: "restrict", wins: "update" },
  { onDelete: "restrict", wins: "delete" },
  { onDelete: "cascade", wins: "update" },
  { onDelete: "cascade", wins: "delete" },
];
export const SET_NULL: Required<Rule>[] = [
  { onDelete: "set null", wins: "update" },
  { onDelete: "set null", wins: "delete" },
];

/** `rule` is for the references of enrolments, scores and folders. */
export function schema(rule: Rule = {}, wins?: "update" | "delete") {
  return relational({
    players: relation({
      columns: { email: z.string().nullable(), low: z.int().default(0), high: z.int().default(2) },
      unique: ["email"],
      indexes: [ordered("low")],
      checks: { "low is at most high": (player) => player.low <= player.high },
      wins,
    }),
    contests: relation({ columns: { name: z.string() }, key: "name" }),
    games: relation({
      columns: { game: z.int(), contest: z.string(), round: z.int().default(0) },
      key: "game",
      unique: [["contest", "round"]],
      references: [{ from: "contest", to: "contests", onDelete: "cascade" }],
    }),
    enrolled: relation({
      columns: { player: z.string(), contest: z.string(), note: z.string().default("") },
      key: ["player", "contest"],
      references: [
        { from: "player", to: "players", onDelete: "cascade" },
        { from: "contest", to: "contests", ...(rule.onDelete === "set null" ? {} : rule) },
      ],
    }),
    scores: relation({
      columns: { score: z.string(), game: z.int().nullable() },
      key: "score",
      references: [{ from: "game", to: "games", ...rule }],
    }),
    folders: relation({
      columns: { folder: z.string(), parent: z.string().nullable() },
      key: "folder",
      references: [{ from: "parent", to: "folders", ...rule }],
    }),
  });
}

export const contests = (rule?: Rule, wins?: "update" | "delete") =>
  defineApp({ name: "contests", state: { db: schema(rule, wins) } });

/** Two members. Of their concurrent calls, all of `first`'s have the earlier turns. */
export async function pair<S extends StateSpec, Ops extends Operations>(app: App<S, Ops>, first: "A" | "B" = "A") {
  let now = 1000;
  const open = (id: string) =>
    openReplica(app, { id, members: ["A", "B"], clock: () => now + (id === first ? 0 : 500) });
  const [a, b] = [await open("A"), await open("B")];
  return { a, b, meet: () => ((now += 1000), exchange(a, b)) };
}

const pools = new Sampler(compiled(contests())).values;
const operations = [...pools.keys()].flatMap((name) => (/insert|enrolled.update/.test(name) ? [name, name] : [name]));

/** A call, or now and then a batch of them. */
export function nextCall(random: Random, state: any): { operation: string; args: Record<string, unknown> } {
  if (random.chance(0.8)) return single(random, state);
  return {
    operation: "@batch",
    args: { calls: Array.from({ length: random.int(1, 3) }, () => single(random, state)) },
  };
}

/** A call with small arguments, which mostly names players and enrolments that exist. */
function single(random: Random, state: any): { operation: string; args: Record<string, unknown> } {
  const operation = random.pick(operations);
  const players = [...state.db.players.keys()].slice(0, 3);
  const args = [...pools.get(operation)!]
    .filter(([field]) => field !== "$add")
    .map(([field, values]) => [
      field,
      field === "id" && operation.endsWith("insert")
        ? random.pick([undefined, "own"])
        : random.pick(field === "id" || field === "player" ? [...players, "nobody"] : values),
    ]);
  const $add = operation === "db.players.update" && random.chance(0.5) ? { low: random.int(-1, 2) } : undefined;
  const { player, contest } = random.pick([...state.db.enrolled.values(), {}]);
  const enrolment = /enrolled.(update|delete)/.test(operation) && player !== undefined ? { player, contest } : {};
  return {
    operation,
    args: {
      ...Object.fromEntries(args.filter(([, value]) => value !== undefined)),
      ...enrolment,
      ...($add && { $add }),
    },
  };
}
