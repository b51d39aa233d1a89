import { type Data, isList } from "../../model/data.js";
import type { CompiledApp } from "../../policy/app.js";
import type { Random } from "../../testing/random.js";
import { Sampler } from "../../testing/samples.js";
import type { ScriptStep } from "../race/machine.js";
import type { Footprint, World } from "../race/world.js";

type Input = ScriptStep["input"];

/** Pairs grow with the square of this. It is shared between the operations. */
const CALLS_PER_STATE = 192;
const LEAST_CALLS_PER_OPERATION = 12;
const MAX_ACTORS = 8;
/** How many rows of a table lend their keys and values. */
const MAX_ROWS = 8;
const ROUND_NUMBERS = [5, 10, 100, 1000, 1_000_000];

interface Field {
  readonly name: string;
  readonly values: readonly unknown[];
  /** Those of the values that the exhaustive search tries. */
  readonly few: readonly unknown[];
  /** Whether the values are the app's own `samples`. */
  readonly isGiven: boolean;
  /** The positions of the tables in which the operation has been seen to look this argument up, and as which part of the key. */
  readonly tables: Map<number, number>;
}

/** About `most` ways to pick one value from each pool: first those that stray from the first values in fewest places. */
function combinations(pools: readonly (readonly unknown[])[], most: number): unknown[][] {
  const found = [{ values: pools.map(([first]) => first), from: 0 }];
  for (const { values, from } of found) {
    if (found.length >= most) break;
    for (let at = from; at < pools.length; at++) {
      for (const value of pools[at]?.slice(1) ?? []) found.push({ values: values.with(at, value), from: at + 1 });
    }
  }
  return found.map(({ values }) => values);
}

function rowsOf(world: World, table: number): [string, Data][] {
  const rows: [string, Data][] = [];
  for (const entry of world.tables[table]?.rows.entries() ?? []) if (rows.push([...entry]) === MAX_ROWS) break;
  return rows;
}

const QUOTED = /"(?:[^"\\\p{Cc}]|\\["\\])*"/gu;

/** A key, and then what it is made of: the strings of a JSON array, or the key within an instance of `byKey`. */
function partsOf(key: string): string[] {
  const strings = key.match(QUOTED) ?? [];
  const [instance] = strings;
  if (instance !== undefined && key.startsWith(instance)) return [key, ...partsOf(key.slice(instance.length))];
  return key.startsWith('["') ? [key, ...strings.map((text) => JSON.parse(text) as string)] : [key];
}

function leavesOf(value: Data): unknown[] {
  if (typeof value !== "object" || value === null) return [value];
  return (isList(value) ? value : Object.values(value)).slice(0, MAX_ROWS).flatMap(leavesOf);
}

/** The arguments to try: small values from the schemas, and what the state holds. */
export class Arguments {
  readonly actors: readonly unknown[];
  private readonly fields = new Map<string, readonly Field[]>();
  private readonly lists = new Map<string, readonly Input[]>();
  private readonly callsPerOperation: number;

  constructor(app: CompiledApp) {
    const { values, actors } = new Sampler(app);
    const { actorSchema, defaultActor } = app.model;
    const usual = actorSchema !== undefined && defaultActor !== undefined ? [undefined] : [];
    this.actors = [...usual, ...actors].slice(0, MAX_ACTORS);
    this.callsPerOperation = Math.max(LEAST_CALLS_PER_OPERATION, CALLS_PER_STATE / values.size);
    for (const [operation, pools] of values) {
      const fields = [...pools].map(([name, all]) => {
        const isGiven = app.samples.has(`${operation}.${name}`) || app.samples.has(name);
        const count = isGiven ? 4 : typeof all[0] === "number" ? 3 : 2;
        const few = all.filter((value, at) => at < count || value === undefined || value === null);
        return { name, values: all, few, isGiven, tables: new Map<number, number>() };
      });
      this.fields.set(operation, fields);
    }
  }

  /** What the exhaustive search tries in a state. */
  list(operation: string, world: World): readonly Input[] {
    const fields = this.fields.get(operation) ?? [];
    // Keys that the schema does not suggest, such as generated ids, go first: the other values name no row.
    const keys = fields.map((field) =>
      this.keysFor(field, world)
        .filter((key) => !field.values.includes(key))
        .slice(0, 2),
    );
    const name = JSON.stringify([operation, keys]);
    const known = this.lists.get(name);
    if (known !== undefined) return known;
    const pools = fields.map(({ few }, at) => [...(keys[at] ?? []), ...few]);
    const list = combinations(pools, this.callsPerOperation).map((values) => inputOf(fields, values));
    this.lists.set(name, list);
    return list;
  }

  /** Notes which arguments a call used as keys of which tables. Gives whether any of that is news. */
  learn({ operation, input }: ScriptStep, { lookups }: Footprint): boolean {
    let isNews = false;
    for (const [table, key] of lookups) {
      for (const [at, part] of partsOf(key).entries()) {
        const [field, rival] = this.fields.get(operation)?.filter(({ name }) => input[name] === part) ?? [];
        if (field === undefined || rival !== undefined || field.tables.has(table)) continue;
        field.tables.set(table, at);
        isNews = true;
      }
    }
    return isNews;
  }

  /** Random arguments, which lean towards the rows that exist and the values of the `recent` calls. */
  draw(random: Random, operation: string, world: World, recent: readonly ScriptStep[]): Input {
    const fields = this.fields.get(operation) ?? [];
    const values = fields.map((field) => {
      const echo = recent.length > 0 ? random.pick(recent).input[field.name] : undefined;
      if (echo !== undefined && (!field.isGiven || field.values.includes(echo)) && random.chance(0.4)) return echo;
      const keys = random.chance(0.7) ? this.keysFor(field, world) : [];
      if (keys.length > 0) return random.pick(keys);
      const value = random.pick(field.values);
      return field.isGiven || random.chance(0.7) ? value : unusual(random, value, world);
    });
    return inputOf(fields, values);
  }

  /** The values that an argument has without a state. */
  valuesOf(operation: string, name: string): readonly unknown[] {
    return this.fields.get(operation)?.find((field) => field.name === name)?.values ?? [];
  }

  fieldsOf(operation: string): string[] {
    return this.fields.get(operation)?.map(({ name }) => name) ?? [];
  }

  /** The step's arguments, with each other value for one of them. */
  variations({ operation, input }: ScriptStep, name: string): Input[] {
    const { [name]: old, ...rest } = input;
    const others = this.valuesOf(operation, name).filter((value) => value !== old);
    return others.map((value) => (value === undefined ? rest : { ...input, [name]: value }));
  }

  private keysFor({ tables }: Field, world: World): string[] {
    const parts = [...tables].flatMap(([table, at]) => rowsOf(world, table).map(([key]) => partsOf(key)[at]));
    return [...new Set(parts)].filter((part) => part !== undefined);
  }
}

function inputOf(fields: readonly Field[], values: readonly unknown[]): Input {
  return Object.fromEntries(fields.flatMap(({ name }, at) => (values[at] === undefined ? [] : [[name, values[at]]])));
}

/** Something like `value` from outside its pool. Limits are where conflicts are, and the state often holds them. */
function unusual(random: Random, value: unknown, world: World): unknown {
  if (typeof value !== "number" && typeof value !== "string") return value;
  const held = rowsOf(world, random.int(0, world.tables.length - 1))
    .flatMap(([key, row]) => [key, ...leavesOf(row)])
    .filter((leaf) => typeof leaf === typeof value && leaf !== "");
  const isHeld = held.length > 0 && random.chance(0.6);
  if (typeof value === "string")
    return isHeld ? random.pick(held) : value.replace(/^[abc]$/, random.pick([..."defghi"]));
  return isHeld ? (random.pick(held) as number) + random.pick([0, 0, -1, 1]) : random.pick([-1, ...ROUND_NUMBERS]);
}
