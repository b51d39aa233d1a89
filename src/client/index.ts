import type { Operations } from "../model/operation.js";
import { enableCompiler } from "../model/schema.js";
import type { StateSpec } from "../model/state.js";
import type { App } from "../policy/app.js";
import { authorOf } from "../protocol/wire/client-messages.js";
import type { ActorOf, OperationsOf } from "../replica/app-types.js";
import { checkResettable, loadFor } from "../replica/reset.js";
import { urlOf } from "../transport/socket/dialer.js";
import { dialAny } from "../websocket/node-dial.js";
import { hold, newClient } from "./open.js";
import { otherBuildIn } from "./saved.js";
import type { Client, ClientOptions } from "./types.js";

export type { Client, ClientEvents, ClientOptions, ClientStatus } from "./types.js";

/** What `openClient` gives for an app: `ClientOf<typeof app>`. */
export type ClientOf<A extends App> = Client<NonNullable<A["types"]>["state"], OperationsOf<A>, ActorOf<A>>;

/** Opens a client, from its store if it has one. It takes calls at once, and connects to a member whenever it can. */
export async function openClient<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  options: ClientOptions<NoInfer<Actor>>,
): Promise<Client<S, Ops, Actor>> {
  enableCompiler();
  const { client, urls, dialOptions } = await newClient(app, options, urlOf, authorOf);
  const resets = options.resetOnChange === true;
  if (resets) checkResettable(options.store);
  await hold(client, options.store, (store) =>
    loadFor(client.app, store, (stored) => (resets ? otherBuildIn(client.app, client.id, stored) : undefined)),
  );
  dialAny(client, urls, dialOptions);
  return client as unknown as Client<S, Ops, Actor>;
}
