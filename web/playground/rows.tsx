import { type ReactElement, type ReactNode, useState } from "react";
import type { MakeCall } from "./director.js";

/** Makes a call as the replica's role, and says whether the replica took it. */
export type Act = (make: MakeCall) => boolean;

/** `removed`: a tentative call has removed it, and it is still in the stable state. `held`: a client has it, and so no stable state. */
export type Standing = "final" | "tentative" | "removed" | "held";

export interface Marked<Row> {
  readonly key: string;
  readonly row: Row;
  readonly standing: Standing;
}

const MAX_NAME_LENGTH = 80;

const ICONS = {
  person: "M8 2a3 3 0 1 0 0 6 3 3 0 0 0 0-6zM2.5 14.5c0-5.5 11-5.5 11 0",
  disc: "M8 1.5a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13zM8 6.5a1.5 1.5 0 1 0 0 3 1.5 1.5 0 0 0 0-3z",
  book: "M8 4C6 2.5 4 2.5 1.5 3v10c2.5-.5 4.5-.5 6.5 1 2-1.5 4-1.5 6.5-1V3C12 2.5 10 2.5 8 4v10",
};

/** The rows of the state and of the stable state together, in key order. One that differs between them is not final. */
export function marked<Row>(now: Iterable<[string, Row]>, stable: Iterable<[string, Row]> | undefined): Marked<Row>[] {
  if (stable === undefined) return Array.from(now, ([key, row]) => ({ key, row, standing: "held" }));
  const rows = new Map<string, Marked<Row>>();
  for (const [key, row] of stable) rows.set(key, { key, row, standing: "removed" });
  for (const [key, row] of now) {
    const isFinal = JSON.stringify(rows.get(key)?.row) === JSON.stringify(row);
    rows.set(key, { key, row, standing: isFinal ? "final" : "tentative" });
  }
  return [...rows.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
}

interface ItemProps {
  readonly name: string;
  readonly standing: Standing;
  /** The name of its remove button, if it has one. */
  readonly removal?: string;
  readonly onRemove?: () => void;
  readonly children?: ReactNode;
}

function Remove({ removal, onRemove }: ItemProps): ReactElement | null {
  if (onRemove === undefined) return null;
  return (
    <button type="button" className="quiet icon" aria-label={removal} title={removal} onClick={onRemove}>
      ×
    </button>
  );
}

/** A row of a table, with its standing in words and in its outline. */
export function Row(props: ItemProps & { readonly icon: keyof typeof ICONS }): ReactElement {
  const { icon, name, standing, children } = props;
  return (
    <div className={`row ${standing}`}>
      <svg viewBox="0 0 16 16" aria-hidden="true">
        <path d={ICONS[icon]} />
      </svg>
      <strong className="name">{name}</strong>
      {standing !== "removed" && children}
      {standing !== "held" && (
        <span className="standing">{standing === "removed" ? "removed, tentative" : standing}</span>
      )}
      {standing !== "removed" && <Remove {...props} />}
    </div>
  );
}

/** A small item, such as a track. */
export function Chip(props: ItemProps): ReactElement {
  const { name, standing } = props;
  return (
    <span className={`chip ${standing}`}>
      <span className="name">{name}</span>
      {standing !== "final" && standing !== "held" && <span className="visually-hidden">, {standing}</span>}
      {standing !== "removed" && <Remove {...props} />}
    </span>
  );
}

interface AddProps {
  /** Like "album". */
  readonly what: string;
  /** Like "by Sam", to tell it from the others of its kind. */
  readonly where?: string;
  readonly onAdd: (name: string) => boolean;
}

/** A field for the name of something new. It keeps the name if the call is refused. */
export function Add({ what, where = "", onAdd }: AddProps): ReactElement {
  const [name, setName] = useState("");
  return (
    <form
      className="add"
      onSubmit={(event) => {
        event.preventDefault();
        if (name.trim() !== "" && onAdd(name.trim())) setName("");
      }}
    >
      <input
        aria-label={`New ${what} ${where}`.trim()}
        placeholder={`+ ${what}`}
        size={what.length + 1}
        autoComplete="off"
        maxLength={MAX_NAME_LENGTH}
        value={name}
        onChange={({ target }) => setName(target.value)}
      />
      {name !== "" && <button className="small">Add</button>}
    </form>
  );
}
