import type { $strip, $ZodObject, input, output } from "zod/v4/core";
import type { Frozen } from "../model/data.js";
import type { Finality } from "../model/finality.js";
import type { Operation } from "../model/operation.js";
import type { Schema } from "../model/schema.js";
import type { Stable } from "../model/stable.js";
import type { ReadonlyState, StateSpec, TableSpec, ValueSpec } from "../model/state.js";
import type { Access } from "../policy/access.js";
import type { App, AppDefinition } from "../policy/app.js";
import type { Policy, PolicyBuilder } from "../policy/language.js";
import type { ReplicaOptions } from "../replica/options.js";
import type { CallHandle, Replica } from "../replica/types.js";

/** For each writing method, a schema for each parameter, in the order of the parameters. */
export type MethodSchemas = Readonly<Record<string, Readonly<Record<string, Schema>>>>;

type AnyFunction = (...parameters: never) => unknown;

/** Whether some order of the schemas fits the parameters. Types do not keep the order of an object's keys. */
type Fits<Parameters extends readonly unknown[], Shape, Left extends keyof Shape> = Parameters extends readonly []
  ? [Left] extends [never]
    ? true
    : never
  : Parameters extends readonly [unknown?, ...infer Rest]
    ? {
        [Name in Left]: [output<Shape[Name]>] extends [Parameters[0]] ? Fits<Rest, Shape, Exclude<Left, Name>> : never;
      }[Left]
    : never;

/** `unknown` where a method and its schemas agree, and elsewhere a sentence for the compiler to show. */
type Checked<T, M> = {
  readonly [Name in keyof M]: Name extends keyof T
    ? T[Name] extends (...parameters: infer Parameters) => infer Result
      ? [Extract<0 extends 1 & Result ? never : Result, PromiseLike<unknown>>] extends [never]
        ? true extends Fits<Parameters, M[Name], keyof M[Name]>
          ? unknown
          : "give one schema of the right type for each parameter"
        : "a writing method must not be async"
      : "this is not a method"
    : "the class has no such public method";
};

type TableName<Field> = Field extends `${"_" | "$"}${infer Rest}` ? TableName<Rest> : Field & string;

/** The tables and single values that the public fields of `T` become. */
export type ServiceState<T, Tables = never, Dependencies = never> = {
  readonly [
    Field in keyof T as Field extends Dependencies ? never : T[Field] extends AnyFunction ? never : TableName<Field>
  ]-?: T[Field] extends ReadonlyMap<unknown, infer Row>
    ? TableSpec<Row, never>
    : T[Field] extends ReadonlySet<unknown>
      ? TableSpec<true, never>
      : Field extends Tables
        ? TableSpec<T[Field][keyof T[Field]], never>
        : ValueSpec<T[Field]>;
};

/** The operations that the writing methods become. */
export type ServiceOperations<M extends MethodSchemas> = {
  readonly [Name in keyof M]: Operation<
    Frozen<input<$ZodObject<M[Name], $strip>>>,
    Frozen<output<$ZodObject<M[Name], $strip>>>,
    undefined
  >;
};

/** What you pass to `wrapService`, beside `constructorArgs`. */
export interface ServiceDefinition<
  T,
  M extends MethodSchemas,
  Tables extends string = never,
  Dependencies extends string = never,
  ActorSchema extends Schema = Schema,
> extends Pick<
  AppDefinition<StateSpec, never, ActorSchema>,
  "name" | "variant" | "version" | "migrations" | "actor" | "samples"
> {
  /** The methods that write. Any other method may only read. */
  readonly methods: M & NoInfer<Checked<T, M>>;
  /** The fields that hold a plain object used as a dictionary. Each becomes a table, as a Map or a Set does. */
  readonly tables?: readonly Tables[];
  /** The fields that are not state, such as a logger. They are neither stored nor sent. */
  readonly dependencies?: readonly Dependencies[];
  /** What must always hold. Methods keep these; the simulator and `brokenInvariants` check them. */
  readonly invariants?: Readonly<Record<string, (service: NoInfer<T>) => boolean>>;
  /** As for `defineApp`. `read` turns the state that a key or rank function is given into the service. */
  readonly policies?: NoInfer<
    (
      p: PolicyBuilder<ServiceState<T, Tables, Dependencies>, ServiceOperations<M>, output<ActorSchema>>,
      read: (state: ReadonlyState<ServiceState<T, Tables, Dependencies>>) => T,
    ) => readonly Policy[]
  >;
  /** As for `defineApp`. Its rules are given the service, which they may only read, in place of the state. */
  readonly access?: NoInfer<
    Access<ServiceState<T, Tables, Dependencies>, ServiceOperations<M>, output<ActorSchema>, T>
  >;
}

/** The constructor's arguments, which may be left out if it needs none. */
export type Construction<Args extends readonly unknown[]> = [] extends Args
  ? { readonly constructorArgs?: Readonly<Args> }
  : { readonly constructorArgs: Readonly<Args> };

/** A call of a writing method. */
export interface ServiceCall<Result = unknown> extends CallHandle<undefined> {
  /** What the method returned here and now. A replay may come to another result. */
  readonly result: Result;
}

/** A service on one replica or client. */
export interface OpenService<
  T,
  M extends MethodSchemas,
  S extends StateSpec = StateSpec,
  Actor = unknown,
  On = Replica<S, ServiceOperations<M>, Actor>,
> {
  /** Stands in for an instance of the class. */
  readonly service: T & Finality<"tentative">;
  /** The writing methods again. Each gives the call's handle, with the method's `result`. */
  readonly calls: {
    readonly [Name in keyof M & keyof T]: T[Name] extends (...parameters: infer Parameters) => infer Result
      ? (...parameters: Parameters) => ServiceCall<Result>
      : never;
  };
  readonly replica: On;
  /** The same service, with its calls made by `actor`. It is cheap enough to ask for on each request. */
  readonly actingAs: (actor: Actor) => OpenService<T, M, S, Actor, On>;
}

/** What `wrapService` returns: an app like any other, whose replicas can also be used as the class was. */
export interface ServiceApp<T, M extends MethodSchemas, S extends StateSpec = StateSpec, Actor = unknown> extends App<
  S,
  ServiceOperations<M>,
  Actor
> {
  /** Opens a replica, as `openReplica` does, and gives the service on it. */
  readonly open: (options: ReplicaOptions<Actor>) => Promise<OpenService<T, M, S, Actor>>;
  /** The service on a replica or a client of this app that is already open. */
  readonly attach: <On extends Pick<Replica<S, ServiceOperations<M>, Actor>, "app" | "submit" | "state">>(
    replica: On,
  ) => OpenService<T, M, S, Actor, On>;
  /** A service that only reads, over one state, such as `replica.stableState`. Over a stable state, it fits `Stable`. */
  readonly read: {
    (state: Stable<ReadonlyState<S>>): T & Finality<"stable" | "tentative">;
    (state: ReadonlyState<S>): T & Finality<"tentative">;
  };
}
