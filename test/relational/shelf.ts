// Two relations with so few keys that rows are deleted and replaced all the time.
import { defineApp } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import type { Random } from "noop-sync/testing";
import { z } from "zod";
import type { Rule } from "./contests.js";

/** `rule` is for the reference of items, and its `wins` for a box's own row too. */
export const shelf = (rule: Rule = {}) =>
  defineApp({
    name: "shelf",
    state: {
      db: relational({
        boxes: relation({
          columns: { id: z.int(), name: z.string(), inside: z.int().nullable().default(null) },
          key: "id",
          references: [{ from: "inside", to: "boxes", acyclic: true, ...rule }],
          wins: rule.wins,
        }),
        items: relation({
          columns: { id: z.int(), box: z.int().nullable().default(null), stock: z.int().min(0).default(4) },
          key: "id",
          references: [{ from: "box", to: "boxes", ...rule }],
        }),
      }),
    },
  });

export function nextShelfCall(random: Random): { operation: string; args: Record<string, unknown> } {
  const [id, box, name] = [random.int(1, 2), random.pick([1, 2, null]), random.pick(["a", "b", "c"])];
  const calls = [
    { operation: "db.boxes.delete", args: { id } },
    { operation: "db.boxes.insert", args: { id, name } },
    {
      operation: "db.boxes.update",
      args: random.pick([
        { id, name },
        { id, inside: box },
      ]),
    },
    { operation: "db.items.insert", args: { id, box } },
    {
      operation: "db.items.update",
      args: random.pick([
        { id, box },
        { id, $add: { stock: random.pick([-3, 1]) } },
      ]),
    },
    { operation: "db.items.delete", args: { id } },
  ];
  if (random.chance(0.85)) return random.pick(calls);
  return {
    operation: "@batch",
    args: { calls: random.pick([calls.slice(0, 2), [random.pick(calls), random.pick(calls)]]) },
  };
}
