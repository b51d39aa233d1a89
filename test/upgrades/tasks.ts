// One small app, with any of its parts replaced.
import { type App, defineApp, table } from "noop-sync";
import { z } from "zod";

type Shape = z.core.$ZodShape;

export interface Parts {
  readonly row?: Shape;
  readonly args?: Shape;
  readonly state?: object;
  readonly operations?: object;
  /** Any other setting of `defineApp`. */
  readonly [setting: string]: unknown;
}

/** `add` stores its arguments under their title, and `edit` changes some columns of a row. */
export function tasks({ row = { title: z.string() }, args = row, state, operations, ...rest }: Parts = {}) {
  return defineApp({
    name: "tasks",
    state: { tasks: table(z.object(row)), ...state },
    operations: () => ({
      add: { args: z.object(args), effect: (s: any, a: any) => s.tasks.set(a.title, a) },
      edit: {
        args: z.object({ key: z.string(), changes: z.unknown() }),
        effect: (s: any, a: any) => s.tasks.update(a.key, (task: object) => void Object.assign(task, a.changes)),
      },
      ...operations,
    }),
    ...rest,
  } as never) as App<any, any, any>;
}

export function rowsOf(state: any): Record<string, any> {
  return state.tasks.toJSON();
}
