import { nameOf, type Ref } from "../../graph/call.js";
import { canonical, type Data } from "../../model/data.js";
import { tablesOf } from "../../model/part.js";
import type { AnyState } from "../../model/views.js";
import { scopesOf, scopesOfRow } from "../../policy/access.js";
import type { CompiledApp } from "../../policy/app.js";
import { decodeFromMember, KIND } from "../../protocol/wire/client-messages.js";
import { parseToken } from "../../replica/session-token.js";
import type { Replica } from "../../replica/types.js";

type Row = readonly [table: string, key: string, row: Data];

const IGNORE = (): void => undefined;

function rowsOf({ model }: CompiledApp, state: AnyState): Row[] {
  return model.tables.flatMap(({ name, single }): Row[] => {
    const view = tablesOf(state)[name] as Iterable<[string, Data]> & { get(): Data };
    return single ? [[name, "", view.get()]] : Array.from(view, ([key, row]) => [name, key, row]);
  });
}

/** The rows that an actor may read, worked out the slow way. */
function readable(app: CompiledApp, actor: Data, state: AnyState): Row[] {
  const { access } = app;
  if (access === undefined) return rowsOf(app, state);
  const scopes = scopesOf(access, actor, tablesOf(state), IGNORE);
  return rowsOf(app, state).filter((row) =>
    scopesOfRow(access, ...row, IGNORE).some((scope) => scopes.includes(scope)),
  );
}

/** A single value that a client may not read is as the app starts with it, so those are left out. */
function textOf({ model }: CompiledApp, rows: readonly Row[]): string {
  const blanks = new Set(
    model.tables.flatMap(({ name, single, initial }) => (single ? canonical([name, "", initial[0]?.[1] ?? null]) : [])),
  );
  return rows
    .map(canonical)
    .filter((row) => !blanks.has(row))
    .join();
}

/** Watches one client's connection, and knows all that its actor could read on that member meanwhile. */
export class Witness {
  readonly #rows = new Set<string>();
  readonly #keys = new Set<string>();
  /** Each state that it could read, with the member's heads when that first came about. */
  readonly #views = new Map<string, readonly Ref[]>();
  #state: AnyState | undefined;
  #view = "";

  constructor(
    private readonly app: CompiledApp,
    private readonly id: string,
    private readonly actor: Data,
    private readonly member: Replica,
  ) {}

  /** What it may read now. */
  get view(): string {
    this.look();
    return this.#view;
  }

  /** To be called whenever the member may have worked out what to send. */
  look(): void {
    const { state } = this.member;
    if (state === this.#state) return;
    const rows = readable(this.app, this.actor, (this.#state = state));
    for (const row of rows) {
      this.#rows.add(canonical(row));
      this.#keys.add(canonical(row.slice(0, 2)));
    }
    this.#view = textOf(this.app, rows);
    if (!this.#views.has(this.#view)) this.#views.set(this.#view, parseToken(this.member.sessionToken()).heads);
  }

  viewOf(state: AnyState): string {
    return textOf(this.app, rowsOf(this.app, state));
  }

  /** Calls that a client with these rows must have seen; `undefined` if the member never had such a state for it. */
  headsBehind(state: AnyState): readonly Ref[] | undefined {
    return this.#views.get(this.viewOf(state));
  }

  /** What a frame gives away, if anything. */
  leakIn(frame: Uint8Array): string | undefined {
    this.look();
    for (const message of decodeFromMember(frame)) {
      const text = canonical(message.slice(1) as Data);
      if (message[0] === KIND.put && !this.#rows.has(text)) return `the row ${text}`;
      if (message[0] === KIND.delete && !this.#keys.has(text)) return `the key ${text}`;
      if (message[0] !== KIND.verdict) continue;
      const [, author, , fate] = message;
      if (nameOf(author) !== this.id) return `a verdict on another's call, ${text}`;
      if (this.app.access === undefined || fate === null || fate === true || fate.verdict !== "blocked") continue;
      if (fate.by !== "" || !/^the concurrent [\w.-]+$/.test(fate.reason.replace(` wins (${fate.policy})`, "")))
        return `more of a winner than its operation and policy, ${text}`;
    }
    return undefined;
  }
}
