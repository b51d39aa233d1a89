import { type Stepped, stepsOf } from "../model/batch.js";
import type { Data, DataObject } from "../model/data.js";
import { messageOf } from "../model/errors.js";
import type { Model } from "../model/model.js";
import { type AnyHere, objection, Objection, tablesOf } from "../model/part.js";
import type { CallContext } from "../model/operation.js";
import { initialRows, Rows } from "../model/rows.js";
import { type AnyState, snapshotOf, viewOf } from "../model/views.js";

/** A call as a graph's vertex or an event gives it. */
export interface RunnableCall extends Omit<CallContext, "actor" | "prepared" | "isInline"> {
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly prepared: Data | undefined;
}

/** An app on one machine: calls run in the order given, with no graph and no blocks. It is what replicas must match. */
export class Sandbox {
  private constructor(
    private readonly model: Model,
    private tables: readonly Rows[],
  ) {}

  /** Starts from a snapshot, or else from the initial state. */
  static of(model: Model, state?: AnyState): Sandbox {
    const tables = model.tables.map((table) => {
      if (state === undefined) return initialRows(table);
      const rows = new Rows(table);
      const view = tablesOf(state)[table.name] as Iterable<[string, Data]> & { get(): Data };
      for (const [key, row] of table.single ? [["", view.get()] as const] : view) rows.put(key, row);
      return rows;
    });
    return new Sandbox(model, tables);
  }

  get state(): AnyState {
    return Object.fromEntries(this.tables.map((rows) => [rows.model.name, snapshotOf(rows)]));
  }

  clone(): Sandbox {
    return new Sandbox(this.model, this.tables);
  }

  /** Applies the call, or gives the reason why not and changes nothing. With `here`, it runs as at its origin. */
  run(call: RunnableCall, here?: AnyHere): string | undefined {
    const tables = this.tables.map((rows) => rows.clone());
    const state = Object.fromEntries(tables.map((rows) => [rows.model.name, viewOf(rows.model, rows)]));
    try {
      for (const step of stepsOf<RunnableCall & Stepped>(call)) {
        const operation = this.model.operations.get(step.operation);
        const uid = step.step === undefined ? call.uid : `${call.uid}.${step.step}`;
        const context = { ...step, uid, isInline: false, here };
        const grounds = operation && objection(operation, state, step.args, context);
        if (grounds !== undefined) return grounds.reason;
        operation?.effect(state, step.args, context);
      }
    } catch (error) {
      return error instanceof Objection ? error.message : `it threw: ${messageOf(error)}`;
    }
    this.tables = tables;
    return undefined;
  }
}
