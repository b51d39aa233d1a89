/**
 * The mark by which `Stable` tells stable data from tentative. It exists only in types, and you need not write it.
 *
 * Tentative data is marked `"tentative"`, `Stable` asks for `"stable"`, and stable data is marked with both. A method's
 * parameter is compared in both directions, so stable and tentative data can be assigned to each other, while only
 * stable data fits `Stable`. The method is protected so that `keyof` does not list it.
 */
export declare class Finality<Mark extends "stable" | "tentative"> {
  protected "~finality"?(mark: Mark): void;
}

/** The mark for an object that has methods, as tables and most mounted types do. Plain data stays as it is. */
export type MarkFor<T, Mark extends "stable" | "tentative"> = [Extract<T[keyof T], CallableFunction>] extends [never]
  ? unknown
  : Finality<Mark>;
