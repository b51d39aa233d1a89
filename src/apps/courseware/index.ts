import { type App, defineApp } from "../../index.js";
import { checkVariant, type Variant } from "../variants.js";
import { access } from "./access.js";
import { operations, type Ops } from "./operations.js";
import { policies } from "./policies.js";
import { type Actor, actor, invariants, type State, state } from "./schema.js";

export type { Variant };

/**
 * Students, courses and enrolments: the example of Hamsaz (POPL 2019), with a capacity and removals added. With
 * `access`, a student reads the courses and their own rows, and the role `admin` reads and does everything.
 */
export function courseware(
  variant: Variant = "add-wins",
  options: { readonly access?: boolean } = {},
): App<State, Ops, Partial<Actor>> {
  return defineApp({
    name: "courseware",
    variant: checkVariant(variant),
    state,
    actor,
    operations,
    invariants,
    policies: (p) => policies(p, variant),
    access: options.access ? access : undefined,
  });
}
