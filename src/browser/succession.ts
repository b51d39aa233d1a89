import type { App } from "../policy/app.js";
import type { Replica } from "../replica/types.js";

interface Opening {
  readonly name: string;
  readonly app: App;
  readonly replica: Promise<Replica>;
}

/** On the page and not in this module, which a hot reload may run again too. */
const OPENINGS = Symbol.for("noop-sync tab replicas");

/** Opens a replica, after closing those that this page has under its name with an earlier definition of the app. */
export function openInPlaceOfEarlier(name: string, app: App, open: () => Promise<Replica>): Promise<Replica> {
  const page = globalThis as { [OPENINGS]?: Set<Opening> };
  const openings = (page[OPENINGS] ??= new Set());
  const outdated = [...openings].filter((each) => each.name === name && each.app !== app);
  const replica = Promise.allSettled(outdated.map(async (each) => (await each.replica).close())).then(open);
  const opening = { name, app, replica };
  const forget = (): void => void openings.delete(opening);
  openings.add(opening);
  replica.then(({ signal }) => signal.addEventListener("abort", forget), forget);
  return replica;
}
