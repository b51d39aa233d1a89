import { listed, SyncError } from "../model/errors.js";
import type { Replica } from "../replica/types.js";
import type { Blueprint } from "./blueprint.js";
import { facadeOver } from "./facade.js";
import type { Method } from "./methods.js";
import { withResult } from "./operation.js";
import type { ServiceCall } from "./types.js";

function argumentsOf({ name, parameters }: Method, values: readonly unknown[]): object {
  if (values.slice(parameters.length).some((value) => value !== undefined)) {
    const message = `${name} was given ${values.length} arguments, but has schemas for: ${listed(parameters)}.`;
    throw new SyncError("bad-arguments", message);
  }
  const entries = parameters.map((parameter, at) => [parameter, values[at]] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** A service on a replica. Its typed face, with the documentation, is `OpenService` in types.ts. */
export function serviceOn(blueprint: Blueprint, methods: readonly Method[], replica: Replica, actor?: unknown): object {
  const callerOf =
    (method: Method) =>
    (...values: unknown[]): ServiceCall => {
      const submit = (): object => replica.submit(method.name, argumentsOf(method, values), { actor });
      const [handle, result] = withResult(submit, service);
      return Object.assign(handle, { result }) as ServiceCall;
    };
  const calls = new Map(methods.map((method) => [method.name, callerOf(method)]));
  const writerOf = (name: string): unknown => {
    const call = calls.get(name);
    return call && ((...values: unknown[]) => call(...values).result);
  };
  const service = facadeOver(blueprint, () => replica.state, writerOf);
  return Object.freeze({
    service,
    calls: Object.freeze(Object.fromEntries(calls)),
    replica,
    actingAs(other: unknown): object {
      // A request with no user must not pass as the replica's own actor.
      if (other === undefined)
        throw new SyncError("bad-arguments", "actingAs needs an actor, and was given undefined.");
      return serviceOn(blueprint, methods, replica, other);
    },
  });
}
