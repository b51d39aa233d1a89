import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";

/** What a process can be told to do, by name. */
type Orders = Record<string, (...args: never[]) => unknown>;

interface Order {
  readonly name: string;
  readonly args: never[];
}

/** Another process, which does one thing at a time as it is told. Its script calls {@link obey}. */
export class Remote<Known extends Orders> {
  private readonly child: ChildProcess;
  private readonly exited = new AbortController();

  constructor(script: string, nodeFlags: readonly string[] = []) {
    this.child = fork(new URL(script, import.meta.url), { execArgv: [...process.execArgv, ...nodeFlags] });
    this.child.on("exit", (code, signal) => this.exited.abort(new Error(`${script} ended with ${code ?? signal}.`)));
  }

  async do<Name extends keyof Known & string>(
    name: Name,
    ...args: Parameters<Known[Name]>
  ): Promise<Awaited<ReturnType<Known[Name]>>> {
    this.child.send({ name, args } satisfies Order);
    const [{ result, error }] = (await once(this.child, "message", { signal: this.exited.signal })) as [
      { result: Awaited<ReturnType<Known[Name]>>; error?: string },
    ];
    if (error !== undefined) throw new Error(error);
    return result;
  }

  /** Resolves once it has ended. */
  async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    if (!this.exited.signal.aborted) await once(this.exited.signal, "abort");
  }
}

export function obey(orders: Orders): void {
  process.on("disconnect", () => process.exit());
  process.on("message", ({ name, args }: Order) => {
    Promise.resolve()
      .then(() => orders[name]?.(...args))
      .then(
        (result) => process.send?.({ result }),
        (error: Error) => process.send?.({ error: error.stack }),
      );
  });
}
