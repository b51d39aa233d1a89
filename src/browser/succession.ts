import type { Replica } from "../replica/types.js";

type Openings = Map<string, Promise<Replica>>;

/** On the page and not in this module, which a hot reload may run again too. */
const LATEST = Symbol.for("noop-sync tab replicas");

/** Closes the replica that this page last opened under a name, and opens the next. So a page is one member. */
export function openInPlaceOfLast(name: string, open: () => Promise<Replica>): Promise<Replica> {
  const page = globalThis as { [LATEST]?: Openings };
  const latest = (page[LATEST] ??= new Map() as Openings);
  const next = Promise.resolve(latest.get(name))
    .then((last) => last?.close())
    .then(open, open);
  const forget = (): void => void (latest.get(name) === next && latest.delete(name));
  latest.set(name, next);
  next.then(({ signal }) => signal.addEventListener("abort", forget), forget);
  return next;
}
