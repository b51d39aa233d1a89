import type { input } from "zod/v4/core";
import { SyncError } from "../model/errors.js";
import { functionOf, settingsOf } from "../model/model.js";
import type { Operations } from "../model/operation.js";
import type { Schema } from "../model/schema.js";
import type { StateSpec } from "../model/state.js";
import type { AnyState } from "../model/views.js";
import { type App, type AppDefinition, defineApp } from "../policy/app.js";
import { openReplica } from "../replica/open.js";
import type { ReplicaOptions } from "../replica/options.js";
import type { Replica } from "../replica/types.js";
import { accessOf } from "./access.js";
import { blueprintOf } from "./blueprint.js";
import { facadeOver } from "./facade.js";
import { methodsOf } from "./methods.js";
import { serviceOn } from "./open.js";
import { operationOf } from "./operation.js";
import type { Construction, MethodSchemas, ServiceApp, ServiceDefinition, ServiceState } from "./types.js";

const AS_IN_AN_APP = ["name", "variant", "version", "migrations", "actor", "samples"];
const SETTINGS = [
  ...AS_IN_AN_APP,
  "methods",
  "tables",
  "dependencies",
  "constructorArgs",
  "invariants",
  "policies",
  "access",
];

/**
 * Makes an app of a class whose methods change its own fields and throw to refuse. The constructor runs once, here,
 * and its fields are the initial state. Throws `bad-app` with a sentence if the class cannot be replicated.
 */
export function wrapService<
  T extends object,
  Args extends readonly unknown[],
  M extends MethodSchemas,
  const Tables extends string = never,
  const Dependencies extends string = never,
  ActorSchema extends Schema = Schema,
>(
  Class: new (...args: Args) => T,
  definition: ServiceDefinition<T, M, Tables, Dependencies, ActorSchema> & NoInfer<Construction<Args>>,
): ServiceApp<T, M, ServiceState<T, Tables, Dependencies>, input<ActorSchema>> {
  const settings = settingsOf(definition, "A service's definition", SETTINGS);
  const blueprint = blueprintOf(Class, settings);
  const methods = methodsOf(blueprint, settings.methods);
  const read = (state: AnyState): object => facadeOver(blueprint, () => state);
  const invariants = Object.entries(settingsOf(settings.invariants ?? {}, "invariants")).map(([name, given]) => {
    const holds = functionOf(given, `The invariant "${name}"`);
    return [name, (state: AnyState) => holds(read(state))] as const;
  });
  const plain = defineApp({
    ...Object.fromEntries(AS_IN_AN_APP.map((name) => [name, settings[name]])),
    state: blueprint.state,
    operations: () => Object.fromEntries(methods.map((method) => [method.name, operationOf(blueprint, method)])),
    invariants: Object.fromEntries(invariants),
    policies: (p: unknown) => functionOf(settings.policies ?? (() => []), "policies")(p, read),
    access: settings.access === undefined ? undefined : accessOf(blueprint, settings.access, read),
  } as unknown as AppDefinition<StateSpec, Operations, Schema>);

  const attach = (replica: Replica): object => {
    if ((replica as Replica | undefined)?.app === app) return serviceOn(blueprint, methods, replica);
    throw new SyncError("bad-arguments", `attach needs a replica that was opened with this app, ${plain.name}.`);
  };
  const open = async (options: ReplicaOptions): Promise<object> => attach(await openReplica(app, options));
  const app: App = Object.freeze({ ...plain, open, attach, read });
  return app as ServiceApp<T, M, ServiceState<T, Tables, Dependencies>, input<ActorSchema>>;
}
