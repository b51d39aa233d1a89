import { type ReactElement, useState } from "react";
import { Pager } from "./Pager.js";
import type { Overview } from "./server.js";
import { counted, duration, few, moment } from "./words.js";

const PAGE_MEMBERS = 50;

function Finality({ overview: { status } }: { overview: Overview }): ReactElement {
  if (status.waitingFor.length === 0) return <p className="notice good">Nobody holds finality back.</p>;
  return (
    <p className="notice warn">
      <strong>{few(status.waitingFor)}</strong> {status.waitingFor.length === 1 ? "holds" : "hold"} finality back, with{" "}
      {counted(status.tentative, "call")} tentative. A call is final only once every member has acknowledged it, so an
      absent member must return, or be evicted by the steward.
    </p>
  );
}

function Refusals({ overview: { status } }: { overview: Overview }): ReactElement {
  return (
    <section className="card" aria-label="Refused connections">
      <header>
        <h2>Refused connections</h2>
      </header>
      <div className="card-body stack">
        {status.refusals.map(({ code, message, at }) => (
          <p key={code + message}>
            <span className="badge bad">{code}</span> {message} <span className="muted">{moment(at)}</span>
          </p>
        ))}
      </div>
    </section>
  );
}

/** The members, those that have held finality back for longest first. */
export function Members({ overview }: { overview: Overview }): ReactElement {
  const { status, now } = overview;
  const waiting = new Map(Object.entries(status.waitingSince));
  const peers = new Set(status.peers);
  const members = status.members.toSorted(
    (a, b) => (waiting.get(a) ?? Number.MAX_VALUE) - (waiting.get(b) ?? Number.MAX_VALUE),
  );
  const [wanted, setPage] = useState(0);
  const last = Math.max(0, Math.ceil(members.length / PAGE_MEMBERS) - 1);
  const page = Math.min(wanted, last);
  const start = page * PAGE_MEMBERS;
  const shown = members.slice(start, start + PAGE_MEMBERS);
  return (
    <>
      <Finality overview={overview} />
      {status.resubmitting > 0 && (
        <p className="notice warn">
          From before a rejoin, {counted(status.resubmitting, "call")} will be carried into the group.
        </p>
      )}
      <section className="card" aria-label="Members">
        <header>
          <h2>{counted(members.length, "member")}</h2>
          <span className="muted">{counted(peers.size, "peer")} connected</span>
          <Pager
            of="members"
            start={start}
            end={start + shown.length}
            total={members.length}
            onMove={(to) => setPage({ First: 0, Previous: page - 1, Next: page + 1, Last: last }[to])}
          />
        </header>
        <div className="scroller" tabIndex={0} role="region" aria-label="Table of members">
          <table>
            <thead>
              <tr>
                <th scope="col">member</th>
                <th scope="col">connection</th>
                <th scope="col">finality</th>
              </tr>
            </thead>
            <tbody>
              {shown.map((name) => {
                const since = waiting.get(name);
                const isSelf = name === status.id || name === status.identity;
                return (
                  <tr key={name}>
                    <th scope="row">
                      <bdi>{name}</bdi> {name === status.steward && <span className="badge accent">steward</span>}
                    </th>
                    <td>
                      {peers.has(name) ? (
                        <span className="badge good">connected</span>
                      ) : (
                        <span className="muted">{isSelf ? "this replica" : "no direct connection"}</span>
                      )}
                    </td>
                    <td>
                      {since === undefined ? (
                        <span className="muted">not waited for</span>
                      ) : (
                        <>
                          <span className="badge warn">holds it back</span> for {duration(now - since)}{" "}
                          <span className="muted">since {moment(since)}</span>
                        </>
                      )}
                    </td>
                  </tr>
                );
              })}
            </tbody>
          </table>
        </div>
      </section>
      {status.refusals.length > 0 && <Refusals overview={overview} />}
    </>
  );
}
