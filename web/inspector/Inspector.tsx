import { type ReactElement, useEffect, useState, useSyncExternalStore } from "react";
import { Calls } from "./Calls.js";
import icon from "./icon.svg";
import { Members } from "./Members.js";
import { Operations } from "./Operations.js";
import { Policies } from "./Policies.js";
import { type Overview, useLive } from "./server.js";
import { Tables } from "./Tables.js";
import { duration, few, moment, number } from "./words.js";

const VIEWS = ["Tables", "Calls", "Members", "Policies"] as const;

function linkTo(view: (typeof VIEWS)[number]): string {
  return `#${view.toLowerCase()}`;
}

function onHashChange(listener: () => void): () => void {
  addEventListener("hashchange", listener);
  return () => removeEventListener("hashchange", listener);
}

function Figures({ overview: { status, now } }: { overview: Overview }): ReactElement {
  const since = Object.values(status.waitingSince).reduce((least, each) => Math.min(least, each), now);
  return (
    <p className="figures">
      <span>
        <strong>{number(status.final)}</strong> final
      </span>
      <span>
        <strong>{number(status.tentative)}</strong> tentative
      </span>
      {status.waitingFor.length > 0 && (
        <a className="badge warn" href={linkTo("Members")}>
          waiting for {few(status.waitingFor)} · {duration(now - since)}
        </a>
      )}
    </p>
  );
}

function Alarms({ overview: { status, warnings } }: { overview: Overview }): ReactElement {
  const { stopped, diverged } = status;
  return (
    <>
      {stopped && (
        <p className="notice bad" role="alert">
          This replica has stopped: {stopped.message}
        </p>
      )}
      {diverged.length > 0 && (
        <p className="notice bad" role="alert">
          The stable state of {few(diverged)} differs from this one. An effect may not be deterministic.
        </p>
      )}
      {warnings.map(({ code, message, at }) => (
        <p key={message} className="notice warn" role="alert">
          <span className="badge warn">{code}</span> {message} <span className="muted">Reported {moment(at)}.</span>
        </p>
      ))}
    </>
  );
}

function Views({ overview, view }: { overview: Overview; view: (typeof VIEWS)[number] }): ReactElement {
  const app = useLive("app", {}, 0).answer;
  const [selected, select] = useState<string>();
  const explain = (id: string): void => {
    select(id);
    location.hash = linkTo("Calls");
  };
  return (
    <>
      {/* Hidden and not removed, so that a half-filled form survives a look at another view. */}
      <div className="split" hidden={view !== "Tables"}>
        <Tables overview={overview} isShown={view === "Tables"} />
        {app && <Operations operations={app.operations} revision={overview.revision} onExplain={explain} />}
      </div>
      {view === "Calls" && <Calls overview={overview} selected={selected} onSelect={select} />}
      {view === "Members" && <Members overview={overview} />}
      {view === "Policies" && app && <Policies graph={app.policies} />}
    </>
  );
}

/** The whole page. */
export function Inspector(): ReactElement {
  const { answer: overview, error } = useLive("overview", {});
  const hash = useSyncExternalStore(onHashChange, () => location.hash);
  const view = VIEWS.find((each) => linkTo(each) === hash) ?? "Tables";
  const title = overview && `${overview.status.app.name} on ${overview.status.id}`;
  useEffect(() => void (document.title = `${title ?? "noop-sync"} · inspector`), [title]);
  if (overview === undefined)
    return (
      <p className="empty" role="status">
        {error ?? "Loading…"}
      </p>
    );
  const { status } = overview;
  return (
    <>
      <header className="masthead">
        <div>
          <img src={icon} alt="" width={28} height={28} />
          <h1>
            {status.app.name} <span className="muted">on</span> {status.id}
          </h1>
          {status.app.variant !== "default" && <span className="badge">{status.app.variant}</span>}
          {status.role !== "member" && <span className="badge accent">{status.role}</span>}
          <span className={`badge ${error === undefined ? "good" : "bad"}`}>
            {error === undefined ? "live" : "not live"}
          </span>
          <Figures overview={overview} />
        </div>
        <nav aria-label="Views">
          {VIEWS.map((each) => (
            <a key={each} href={linkTo(each)} aria-current={each === view ? "page" : undefined}>
              {each}
            </a>
          ))}
        </nav>
      </header>
      <main>
        {error !== undefined && (
          <p className="notice bad" role="alert">
            {error} This is the last that it said; trying again.
          </p>
        )}
        <Alarms overview={overview} />
        {/* A server that has started again may have another app, and counts its revisions anew. */}
        <Views key={overview.run} overview={overview} view={view} />
      </main>
    </>
  );
}
