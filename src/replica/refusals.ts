import type { SyncError } from "../model/errors.js";
import type { Refusal } from "./types.js";

const MAX_REFUSALS = 16;

/** The latest refusals, each message once. */
export class Refusals {
  /** The same array until there is another. */
  latest: readonly Refusal[] = [];

  /** Says whether its message is new. */
  add({ code, message }: SyncError, at: number): boolean {
    const others = this.latest.filter((each) => each.message !== message);
    const isNew = others.length === this.latest.length;
    this.latest = [...others, { code, message, at }].slice(-MAX_REFUSALS);
    return isNew;
  }
}
