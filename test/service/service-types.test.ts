import { fileURLToPath } from "node:url";
import ts from "typescript";
import { beforeAll, expect, it } from "vitest";

const PRELUDE = `
import { z } from "zod";
import { currentCall, openReplica, wrapService } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { simulate } from "noop-sync/testing";
class Shop {
  items = new Map<string, { stock: number }>();
  prices: Record<string, number> = {};
  private secret = 0;
  add(item: string, stock: number, note?: string): number { return stock; }
  remove(item: string): void {}
  many(...items: string[]): void {}
  fail(): never { throw new Error(); }
  loose(value: any): any {}
  async later(): Promise<void> {}
  get count(): number { return 0; }
}
class Needy { constructor(readonly limit: number) {} }
const item = z.string(), stock = z.number(), note = z.string().optional(), name = "shop";
const methods = { add: { item, stock, note }, remove: { item } };
const App = wrapService(Shop, { name, methods, tables: ["prices"], actor: z.object({ role: z.enum(["a", "b"]) }) });
const { service, calls, replica, actingAs } = await App.open({ id: "A" });
`;

const withMethods = (methods: string) => `wrapService(Shop, { name, methods: ${methods} })`;
const withPolicy = (policy: string) =>
  `wrapService(Shop, { name, methods: { add: { item: z.string(), stock, note }, remove: { item } },
     actor: z.object({ rank: z.number() }), policies: (p, read) => [${policy}] })`;

/** Code, and a part of the error that it must give, if any. */
const CASES: [string, string?][] = [
  ["const shop: Shop = service; const left: number = service.add('a', 1)"],
  ["const left: number = actingAs({ role: 'a' }).calls.add('a', 1).result; await calls.remove('a').final"],
  ["replica.call.add({ item: 'a', stock: 1 }); const n: number | undefined = replica.state.items.get('a')?.stock"],
  ["const n: number | undefined = replica.state.prices.get('a'); App.read(replica.stableState).count"],
  ["App.attach(await openReplica(App, { id: 'B' })); await listen(replica); await simulate(App)"],
  ["const role: string = currentCall<{ role: string }>().actor.role"],
  ["wrapService(Needy, { name, methods: {}, constructorArgs: [1], dependencies: ['limit'] })"],
  ["wrapService(Shop, { name, methods, invariants: { few: (shop) => shop.count < 9 } })"],
  [withMethods("{ fail: {}, loose: { value: item } }")],
  [withPolicy("p.addWins({ add: 'add', remove: 'remove', on: 'item' })")],
  [withPolicy("p.privilege({ of: 'add', rank: (s, a, c) => c.actor.rank + a.stock + read(s).count + s.items.size })")],
  ["service.add('a', 'b')", "not assignable"],
  ["calls.add('a')", "Expected 2-3 arguments"],
  ["calls.later()", "does not exist"],
  ["actingAs({ role: 'c' })", "not assignable"],
  ["replica.call.add({ item: 'a' })", "stock"],
  ["wrapService(Needy, { name, methods: {} })", "constructorArgs"],
  ["wrapService(Needy, { name, methods: {}, constructorArgs: ['1'] })", "not assignable"],
  ["wrapService(Shop, { name, methods, invariants: { few: (shop) => shop.cont < 9 } })", "cont"],
  [withMethods("{ ad: { item } }"), "no such public method"],
  [withMethods("{ count: {} }"), "not a method"],
  [withMethods("{ later: {} }"), "must not be async"],
  [withMethods("{ remove: { item: stock } }"), "one schema of the right type"],
  [withMethods("{ remove: { item: note } }"), "one schema of the right type"],
  [withMethods("{ remove: { item, stock } }"), "one schema of the right type"],
  [withMethods("{ add: { item, stock } }"), "one schema of the right type"],
  [withMethods("{ add: { item, stock: item, note } }"), "one schema of the right type"],
  [withMethods("{ many: { item } }"), "one schema of the right type"],
  [withPolicy("p.addWins({ add: 'ad', remove: 'remove' })"), '"ad"'],
  [withPolicy("p.addWins({ add: 'add', remove: 'remove', on: 'stock' })"), '"stock"'],
];

const pathOf = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const fileOf = (at: number) => pathOf(`case-${at}.ts`);
let program: ts.Program;

beforeAll(() => {
  const files = new Map(CASES.map(([code], at) => [fileOf(at), PRELUDE + code]));
  const options: ts.CompilerOptions = {
    strict: true,
    skipLibCheck: true,
    types: ["node"],
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    paths: { "noop-sync": [pathOf("../../src/index.ts")], "noop-sync/*": [pathOf("../../src/*/index.ts")] },
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
  program = ts.createProgram([...files.keys()], options, host);
});

it.each(CASES.map(([code, error], at) => ({ code, error, at })))("$code gives $error", ({ error, at }) => {
  const file = program.getSourceFile(fileOf(at));
  const errors = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  const text = errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n")).join("\n");
  if (error === undefined) expect(text).toBe("");
  else expect(text).toContain(error);
});
