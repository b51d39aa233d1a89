// Compiled by ../model/types.test.ts, and never run.
import {
  type ActorOf,
  type CallEvent,
  type CallsOf,
  defineApp,
  type InputOf,
  openReplica,
  type OperationsOf,
  type ReplicaOf,
  type StateOf,
  table,
  wrapService,
} from "noop-sync";
import { type ClientOf, openClient } from "noop-sync/client";
import { counter } from "noop-sync/types";
import { z } from "zod";

/** `any` is the same as nothing else. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;

const app = defineApp({
  name: "notes",
  actor: z.object({ user: z.string() }),
  state: { notes: table(z.string()), visits: counter() },
  operations: (op) => ({
    write: op({ args: z.object({ text: z.string() }), effect: (s, a, call) => s.notes.set(call.uid, a.text) }),
  }),
});
type Notes = typeof app;

export async function cases(actor: ActorOf<Notes>, args: InputOf<OperationsOf<Notes>["write"]>): Promise<void> {
  const replica = await openReplica(app, { id: "A", actor });
  const client = await openClient(app, { id: "ada", url: "/" });
  is<ReplicaOf<Notes>>()(replica);
  is<ClientOf<Notes>>()(client);
  is<StateOf<Notes>>()(replica.state);
  is<StateOf<Notes>>()(client.state);
  is<CallsOf<Notes>>()(replica.call);
  is<CallsOf<Notes>>()(client.call);
  is<string>()(actor.user);
  is<string>()(args.text);
  replica.on("noop", (event) => is<CallEvent<OperationsOf<Notes>>>()(event));

  const service = wrapService(
    class {
      notes = new Map<string, string>();
    },
    { name: "service", methods: {} },
  );
  is<ReplicaOf<typeof service>>()((await service.open({ id: "A" })).replica);
  // @ts-expect-error It is another app's.
  is<ReplicaOf<typeof service>>()(replica);
  // @ts-expect-error They take an app, not a replica.
  is<StateOf<typeof replica>>();
}
