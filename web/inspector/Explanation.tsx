import type { ReactElement } from "react";
import { type CallAnswer, type ListedCall, useLive } from "./server.js";
import { moment } from "./words.js";

type Standing = Pick<ListedCall, "verdict" | "final" | "late">;

interface ExplanationProps {
  readonly id: string;
  readonly revision: number;
  readonly onSelect: (id: string) => void;
}

/** The tone of theme.css for how a call stands. */
export function toneOf({ verdict, final }: Standing): string {
  return verdict !== "applied" ? "bad" : final ? "good" : "warn";
}

export function Badges({ verdict, final, late }: Standing): ReactElement {
  return (
    <span className="badges">
      {late && (
        <>
          <span className="badge accent" title={`Made ${moment(late.time / 1000)}`}>
            late
          </span>{" "}
        </>
      )}
      <span className={verdict === "applied" ? "badge" : "badge bad"}>{verdict}</span>{" "}
      <span className={final ? "badge good" : "badge warn"}>{final ? "final" : "tentative"}</span>
    </span>
  );
}

function outlookOf({ verdict, final }: Standing): string {
  if (final) return "Its verdict can no longer change.";
  return verdict === "applied"
    ? "Until it is final, a concurrent call can still undo it."
    : "Until it is final, it may be restored.";
}

function Facts({ call, onSelect }: { call: CallAnswer; onSelect: (id: string) => void }): ReactElement {
  const { by, winner, policy, id, formerId, time, late, abridged } = call;
  const values = Object.entries({ Arguments: call.args, Actor: call.actor, Prepared: call.prepared });
  return (
    <dl className="facts">
      {by !== undefined && (
        <>
          <dt>Blocked by</dt>
          <dd>
            <button className="link" onClick={() => onSelect(by)}>
              {by}
            </button>
            {winner && (
              <>
                {" "}
                <bdi>{winner.label}</bdi> <span className="muted">{winner.final ? "final" : "tentative"}</span>
              </>
            )}
          </dd>
          <dt>Policy</dt>
          <dd>{policy}</dd>
        </>
      )}
      <dt>Call</dt>
      <dd>
        {id}
        {formerId !== undefined && `, first made as ${formerId}`}
        {time !== undefined && ` · ${moment(time / 1000)}`}
      </dd>
      {late && (
        <>
          <dt>Made</dt>
          <dd>
            {moment(late.time / 1000)}{" "}
            <span className="muted">while its replica was away. Policies go by this time.</span>
          </dd>
        </>
      )}
      {values.map(
        ([name, value]) =>
          value !== undefined &&
          value !== null && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>
                <code>{JSON.stringify(value, null, 1)}</code>
              </dd>
            </div>
          ),
      )}
      {abridged && <dd className="muted">Large values are cut short.</dd>}
    </dl>
  );
}

/** What became of one call, and why. */
export function Explanation({ id, revision, onSelect }: ExplanationProps): ReactElement {
  const { answer: call, error } = useLive("call", { id }, revision);
  if (call === undefined) return <p className="empty">{error ?? "Loading…"}</p>;
  return (
    <div className="card-body explanation">
      <h3>
        <bdi>{call.label ?? call.id}</bdi> <Badges {...call} />
      </h3>
      <p className={`notice ${toneOf(call)}`} role="status">
        {call.message} <span className="muted">{outlookOf(call)}</span>
      </p>
      <Facts call={call} onSelect={onSelect} />
    </div>
  );
}
