// Frameworks such as Vue wrap an object in a Proxy, and a method that is called on a Proxy cannot read private fields.

const TARGET = Symbol("target");

type Method = (this: object, ...args: unknown[]) => unknown;

/** To be called by the constructor of a class that {@link seeThroughProxies} is given. */
export function markTarget(instance: object): void {
  Object.defineProperty(instance, TARGET, { value: instance });
}

/** The marked object behind any proxies. A descriptor is read, since a Proxy would wrap the value again. */
export function targetOf<T extends object>(value: T): T {
  return (Object.getOwnPropertyDescriptor(value, TARGET)?.value as T | undefined) ?? value;
}

function onTarget(method: Method): Method {
  return function (...args) {
    return method.apply(targetOf(this), args);
  };
}

/** Makes the methods and getters of a class, inherited ones too, run on the instance itself. */
export function seeThroughProxies({ prototype }: { readonly prototype: object }): void {
  for (let owner = prototype; owner !== Object.prototype; owner = Object.getPrototypeOf(owner) as object) {
    const methods = owner as Record<PropertyKey, Method | undefined>;
    for (const key of Reflect.ownKeys(owner)) {
      if (key === "constructor" || (owner !== prototype && Object.hasOwn(prototype, key))) continue;
      const { get, value: own } = Object.getOwnPropertyDescriptor(owner, key) as { get?: Method; value: Method };
      const inherited: Method = function (...args) {
        return methods[key]?.apply(this, args);
      };
      const value = owner === prototype ? own : inherited;
      const wrapped = get === undefined ? { value: onTarget(value), writable: true } : { get: onTarget(get) };
      Object.defineProperty(prototype, key, { ...wrapped, configurable: true });
    }
  }
}
