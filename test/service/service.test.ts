import { inspect } from "node:util";
import fc from "fast-check";
import { wrapService } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { describe, expect, it } from "vitest";
import { z } from "zod";

class OutOfStock extends Error {
  constructor(readonly item: string) {
    super(`${item} is out of stock`);
  }
}

class Base {
  protected _log: string[] = [];
  note(line: string) {
    this._log.push(line);
    return this;
  }
  get log() {
    return this._log;
  }
}

class Shop extends Base {
  items = new Map<string, { stock: number; tags: string[] }>([["pen", { stock: 2, tags: [] }]]);
  archive = new Map<string, { stock: number; tags: string[] }>();
  numbered = new Map<string | number, string | null>();
  queue = new Set<number>();
  prices: Record<string, number> = { pen: 3 };
  featured: string | null | undefined;
  sold = 0;

  override note(line: string) {
    return super.note(`> ${line}`);
  }
  add(item: string, stock = 1, options?: { tags: string[] }) {
    const row = { stock, tags: options?.tags.sort() ?? [] };
    this.items.set(item, row);
    row.tags.push("new");
    return row;
  }
  tag(item: string, tag: string) {
    const before = structuredClone(this.items.get(item));
    this.items.get(item)!.tags.push(tag);
    return before;
  }
  sell(item: string) {
    const row = this.items.get(item);
    if (!row?.stock) throw new OutOfStock(item);
    this.sold++;
    return --row.stock;
  }
  sellAll(items: string[]) {
    this.note("selling");
    return items.map((item) => this.sell(item));
  }
  retire() {
    for (const [item, row] of this.items) {
      if (row.stock > 0) continue;
      this.items.delete(item);
      this.archive.set(item, row);
      row.tags.push("gone");
    }
    return [this.items.size, this.archive.size];
  }
  swap() {
    [this.items, this.archive] = [this.archive, this.items];
  }
  drain() {
    const items = this.items;
    this.items = new Map();
    return { items };
  }
  countDown(from: number) {
    const seen = [];
    this.queue.add(from);
    for (const next of this.queue) {
      seen.push(next);
      this.queue.delete(next);
      if (next > 0) this.queue.add(next - 1);
    }
    return seen;
  }
  price(item: string, price?: number) {
    if (price === undefined) delete this.prices[item];
    else this.prices[item] = price;
    return this.prices;
  }
  feature(item?: string | null) {
    this.featured = item;
  }
  edit(steps: { key: string | number; value?: string | null }[], clear: boolean) {
    if (clear) this.numbered.clear();
    const seen = steps.map(({ key, value }) => [
      value === undefined ? this.numbered.delete(key) : this.numbered.set(key, value).size,
      this.numbered.has(key),
      this.numbered.get(key),
    ]);
    return { seen, keys: [...this.numbered.keys()].map((key) => JSON.stringify(key)).sort() };
  }
  get stock() {
    let stock = 0;
    this.items.forEach((row) => (stock += row.stock));
    return stock;
  }
  *names() {
    yield* this.items.keys();
  }
}

const item = z.string();
const ShopApp = wrapService(Shop, {
  name: "shop",
  tables: ["prices"],
  methods: {
    note: { line: z.string() },
    add: { item, stock: z.int().optional(), options: z.object({ tags: z.array(z.string()) }).optional() },
    tag: { item, tag: z.string() },
    sell: { item },
    sellAll: { items: z.array(item) },
    retire: {},
    swap: {},
    drain: {},
    countDown: { from: z.int() },
    price: { item, price: z.number().optional() },
    feature: { item: item.nullish() },
    edit: {
      steps: z.array(z.object({ key: z.union([z.string(), z.number()]), value: z.string().nullish() })),
      clear: z.boolean(),
    },
  },
});

describe.each([
  ["the plain class", async () => new Shop()],
  ["the wrapped class", async () => (await ShopApp.open({ id: "A" })).service],
  [
    "the wrapped class with tentative calls",
    async () => (await ShopApp.open({ id: "A", members: ["A", "B"] })).service,
  ],
])("%s", (_, open) => {
  it("starts with its initial fields", async () => {
    const shop = await open();
    expect(shop).toBeInstanceOf(Shop);
    expect(shop.items).toBeInstanceOf(Map);
    expect([shop.stock, shop.sold, shop.featured, { ...shop.prices }]).toEqual([2, 0, undefined, { pen: 3 }]);
    expect(inspect(shop.items)).toBe("Map(1) { 'pen' => { stock: 2, tags: [] } }");
  });

  it("takes optional and object parameters, and keeps changes to a row made after it was set", async () => {
    const shop = await open();
    expect(shop.add("ink")).toEqual({ stock: 1, tags: ["new"] });
    shop.add("cap", undefined, { tags: ["b", "a"] });
    expect(shop.items.get("cap")).toEqual({ stock: 1, tags: ["a", "b", "new"] });
    expect([...shop.names()].sort()).toEqual(["cap", "ink", "pen"]);
  });

  it("changes a row in place, and clones one", async () => {
    const shop = await open();
    expect(shop.tag("pen", "blue")).toEqual({ stock: 2, tags: [] });
    expect(shop.items.get("pen")?.tags).toEqual(["blue"]);
  });

  it("throws its own error", async () => {
    const shop = await open();
    expect(() => shop.sell("ink")).toThrow(OutOfStock);
    expect(() => shop.sell("ink")).toThrow(expect.objectContaining({ item: "ink" }));
  });

  it("calls other, inherited and overridden methods, and chains", async () => {
    const shop = await open();
    expect(shop.sellAll(["pen", "pen"])).toEqual([1, 0]);
    expect(shop.note("a").note("b")).toBe(shop);
    expect([shop.sold, shop.log]).toEqual([2, ["> selling", "> a", "> b"]]);
  });

  it("moves rows to another field while iterating", async () => {
    const shop = await open();
    for (const name of ["a", "z"]) shop.add(name, 0);
    expect(shop.retire()).toEqual([1, 2]);
    expect(shop.archive.get("z")).toEqual({ stock: 0, tags: ["new", "gone"] });
  });

  it("visits what is added while iterating", async () => {
    const shop = await open();
    expect([shop.countDown(3), shop.queue.size]).toEqual([[3, 2, 1, 0], 0]);
  });

  it("assigns whole collections, and returns real ones", async () => {
    const shop = await open();
    shop.swap();
    expect([[...shop.items.keys()], [...shop.archive.keys()]]).toEqual([[], ["pen"]]);
    shop.swap();
    expect(structuredClone(shop.drain())).toEqual({ items: new Map([["pen", { stock: 2, tags: [] }]]) });
    expect(shop.items.size).toBe(0);
  });

  it("uses an object as a dictionary", async () => {
    const shop = await open();
    shop.price("10", 1);
    expect(structuredClone(shop.price("9", 2))).toEqual({ 9: 2, 10: 1, pen: 3 });
    shop.price("pen");
    expect([JSON.stringify(shop.prices), "pen" in shop.prices, "9" in shop.prices]).toEqual([
      '{"9":2,"10":1}',
      false,
      true,
    ]);
  });

  it.each(["pen", null, undefined])("keeps %s in a field", async (value) => {
    const shop = await open();
    shop.feature("ink");
    shop.feature(value);
    expect(shop.featured).toBe(value);
  });
});

describe("the wrapped class", () => {
  it("matches a real Map under random edits, on the origin and on a peer", async () => {
    const key = fc.constantFrom<string | number>(1, "1", -1, 0, "", "__proto__", "#0000000000000001", 2 ** 53 - 1);
    const step = fc.record({ key, value: fc.constantFrom("x", "y", null, undefined) });
    const history = fc.array(fc.tuple(fc.array(step), fc.boolean()));
    const property = fc.asyncProperty(history, async (calls) => {
      const plain = new Shop();
      const a = await ShopApp.open({ id: "A", members: ["A", "B"] });
      const b = await ShopApp.open({ id: "B", members: ["A", "B"] });
      for (const call of calls) expect(a.service.edit(...call)).toEqual(plain.edit(...call));
      await exchange(a.replica, b.replica);
      expect(new Map(b.service.numbered)).toEqual(plain.numbered);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it("iterates in key order, with numbers in theirs", async () => {
    const { service } = await ShopApp.open({ id: "A" });
    const keys = ["b", 10, -2, "a", 9, -10, 1 - 2 ** 53];
    service.edit(
      keys.map((key) => ({ key, value: "" })),
      false,
    );
    expect([...service.numbered.keys()]).toEqual([1 - 2 ** 53, -10, -2, 9, 10, "a", "b"]);
  });

  it("leaves nothing of a method that throws halfway", async () => {
    const { service, replica } = await ShopApp.open({ id: "A", members: ["A", "B"] });
    const before = replica.state;
    expect(() => service.sellAll(["pen", "ink"])).toThrow(OutOfStock);
    expect(replica.state).toBe(before);
    expect(replica.status().tentative).toBe(0);
  });

  it("shares nothing with its caller", async () => {
    const { service } = await ShopApp.open({ id: "A" });
    const options = { tags: ["b", "a"] };
    service.add("ink", 1, options).tags.push("later");
    expect([options.tags, service.items.get("ink")?.tags]).toEqual([
      ["b", "a"],
      ["a", "b", "new"],
    ]);
  });

  it("keeps __proto__ as an ordinary key of a dictionary", async () => {
    const { service } = await ShopApp.open({ id: "A" });
    expect(service.prices["__proto__"]).toBeUndefined();
    service.price("__proto__", 1);
    expect(Object.entries(service.prices)).toEqual([
      ["__proto__", 1],
      ["pen", 3],
    ]);
  });
});
