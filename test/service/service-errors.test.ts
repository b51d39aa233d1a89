import { EventEmitter } from "node:events";
import { currentCall, wrapService } from "noop-sync";
import { describe, expect, it } from "vitest";
import { z } from "zod";

const wrap = (Class: any, settings: object = {}): any => wrapService(Class, { name: "x", methods: {}, ...settings });
const failure = (code: string, text: string) =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });
const holding = (value: unknown) =>
  class {
    field = value;
  };

class Private {
  #count = 0;
  bump() {
    return ++this.#count;
  }
}

class Bank {
  balance = 0;
  move(from: string, to: string) {
    return `${from} ${to} this is not ` + "this.#private";
  }
  async later() {}
  *steps() {}
}

describe("wrapService", () => {
  const text = z.string();
  const shared = { n: 1 };
  it.each<[string, unknown, object?]>([
    ["bump uses a #private member", Private],
    ["bump uses a #private member", class extends Private {}],
    ["field is a function in a field", holding(() => 1)],
    ["field is a Date", holding(new Date())],
    ["If field is not state, name it in dependencies", holding(new EventEmitter())],
    ["field.inner is a Map", holding({ inner: new Map() })],
    ['field["a"] is a Set', holding(new Map([["a", new Set()]]))],
    ["field is a Cache", holding(new (class Cache extends Map {})())],
    ["a key of field is of type object", holding(new Set([{}]))],
    ["field[1] and field[2] are one object", holding(new Map([1, 2].map((key) => [key, shared])))],
    ["field must hold a dictionary", holding([]), { tables: ["field"] }],
    ['tables names "feld"', holding({}), { tables: ["feld"] }],
    ["both tables and dependencies", holding({}), { tables: ["field"], dependencies: ["field"] }],
    [
      "would be stored as field",
      class extends holding(1) {
        _field = 2;
      },
    ],
    ["extends Map", class extends Map {}],
    ["such as an EventEmitter", class extends EventEmitter {}],
    ["the class itself", new Bank()],
    ['no setting "method"', Bank, { method: {} }],
    ['no method "mve"; it has move, later and steps', Bank, { methods: { mve: {} } }],
    ["later must not be async", Bank, { methods: { later: {} } }],
    ["steps must not be async or a generator", Bank, { methods: { steps: {} } }],
    ["move has 2 parameters", Bank, { methods: { move: { from: text } } }],
    ["order of the method's parameters: from, to", Bank, { methods: { move: { to: text, from: text } } }],
    ["a zod 4 schema for each parameter", Bank, { methods: { move: z.object({ from: text, to: text }) } }],
    ["move.to takes a date", Bank, { methods: { move: { from: text, to: z.date().optional() } } }],
    ['breaks the invariant "rich"', Bank, { invariants: { rich: (bank: Bank) => bank.balance > 0 } }],
  ])("says: %s", (sentence, Class, settings) => {
    expect(() => wrap(Class, settings)).toThrow(failure("bad-app", sentence));
  });
});

describe("a service", () => {
  async function open(body: (self: any) => unknown) {
    class Box {
      rows = new Map<unknown, unknown>([["a", { list: [1], meta: {} }]]);
      set = new Set([1]);
      names = { a: 1 };
      count = 0;
      peek = () => this.count;
      write() {
        this.count++;
        return body(this);
      }
      read() {
        return body(this);
      }
      get view() {
        return body(this);
      }
    }
    return wrap(Box, { methods: { write: {} }, tables: ["names"], dependencies: ["peek"] }).open({ id: "A" });
  }

  it.each<[string, string, (self: any) => unknown]>([
    ["bad-value", 'rows["b"].at is a Date', (self) => self.rows.set("b", { at: new Date() })],
    ["bad-value", 'rows["b"] is a Bank', (self) => self.rows.set("b", new Bank())],
    ["bad-value", 'rows["a"].meta is a Map', (self) => (self.rows.get("a").meta = new Map())],
    ["bad-value", 'rows["b"] is of type undefined', (self) => self.rows.set("b", undefined)],
    ["bad-value", "is a Set", (self) => self.rows.set("b", [self.set])],
    ["bad-value", "nested more than", (self) => (self.rows.get("a").meta = self.rows.get("a"))],
    ["bad-value", "a key of rows is 1.5", (self) => self.rows.set(1.5, 1)],
    ["bad-value", "are one object", (self) => self.rows.set("b", self.rows.get("a"))],
    ["bad-value", "rows must hold a Map", (self) => (self.rows = null)],
    ["bad-value", "count is NaN", (self) => (self.count = NaN)],
    ["bad-value", 'has the key "$undefined"', (self) => (self.count = { $undefined: true })],
    ["bad-app", "Box.extra is not a field", (self) => (self.extra = 1)],
    ["bad-app", "Box.peek is a dependency", (self) => (self.peek = 1)],
    ["bad-app", "bound to its own instance", (self) => self.peek()],
    ["bad-app", "returned a promise", async (self) => self.count++],
  ])("refuses a call with %s: %s", async (code, sentence, body) => {
    const { service, replica } = await open(body);
    const before = replica.state;
    expect(() => service.write()).toThrow(failure(code, sentence));
    expect(replica.state).toBe(before);
  });

  it.each<[string, (self: any) => unknown]>([
    ["count", (self) => self.count++],
    ["count", (self) => self.write()],
    ["rows", (self) => self.rows.clear()],
    ["set", (self) => self.set.add(2)],
    ["names", (self) => delete self.names.a],
    ["a row or value", (self) => self.rows.get("a").list.push(2)],
    ["a row or value", (self) => self.rows.get("a").list.pop()],
    ["a row or value", (self) => (self.rows.get("a").meta = 1)],
  ])("does not let an unlisted method or a getter change %s", async (what, body) => {
    const { service } = await open(body);
    expect(() => service.read()).toThrow(failure("read-only", `Box.read tried to change ${what}`));
    expect(() => service.view).toThrow(failure("read-only", `Box.view tried to change ${what}`));
  });

  it("cannot be changed from outside", async () => {
    const { service } = await open(() => undefined);
    expect(() => (service.count = 1)).toThrow(failure("read-only", "count can be changed only by a method"));
    expect(() => service.rows.delete("a")).toThrow(failure("read-only", "rows can be changed only by a method"));
    expect(() => service.rows.get("a").list.push(2)).toThrow(TypeError);
  });

  it("does not let a method write after it has returned", async () => {
    const { service } = await open((self) => [self, self.rows].map((kept) => () => kept.count ?? kept.set("b", 1)));
    for (const late of service.write()) expect(late).toThrow(failure("read-only", "after the method returned"));
  });

  it("refuses bad arguments, a missing actor and another app's replica", async () => {
    const App = wrap(Bank, { methods: { move: { from: z.string(), to: z.string() } } });
    const { service, actingAs, replica } = await App.open({ id: "A" });
    expect(() => service.move("a", 1)).toThrow(failure("bad-arguments", "move.to"));
    expect(() => service.move("a", "b", "c")).toThrow(failure("bad-arguments", "was given 3 arguments"));
    expect(() => actingAs(undefined)).toThrow(failure("bad-arguments", "needs an actor"));
    expect(() => wrap(Bank).attach(replica)).toThrow(failure("bad-arguments", "opened with this app"));
  });

  it("has a current call only in a writing method", async () => {
    const { service, calls } = await open(() => currentCall().id);
    const call = calls.write();
    expect(call.result).toBe(call.id);
    expect(() => service.read()).toThrow(failure("bad-app", "currentCall() works only during"));
  });
});
