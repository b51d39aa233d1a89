import type { ReactElement } from "react";
import { useReplicaState, useStableState, useStatus } from "noop-sync/react";
import { laneClass } from "../shared/Dag.js";
import type { Director, Scene } from "./director.js";
import { Verdict } from "./GraphCard.js";
import type { ReplicaOf } from "./group.js";
import { marked, Row } from "./rows.js";
import { type Site, USERS } from "./site.js";
import { HOUR_MS } from "./stories.js";

interface Props {
  readonly site: Site;
  readonly director: Director;
  readonly calls: Scene["calls"];
}

/** The member's rows, and what each device has been told of its own calls. */
export function ServerCard({ site, director, calls }: Props): ReactElement {
  const server = site.server as unknown as ReplicaOf<"courseware">;
  const now = useReplicaState(server, (state) => state);
  const stable = useStableState(server, (state) => state);
  const tentative = useStatus(site.server, (status) => status.tentative);
  return (
    <>
      <section className={`card replica server ${laneClass(5)}`} aria-label="Server">
        <header>
          <h2>Server</h2>
          <span className="badge">every row</span>
          <button type="button" className="small" onClick={() => director.skip(HOUR_MS)}>
            Let an hour pass
          </button>
        </header>
        <div className="card-body">
          <ul className="rows" aria-label="Courses">
            {marked(now.courses, stable.courses).map(({ key: course, row: { capacity }, standing }) => (
              <li key={course}>
                <Row icon="book" name={course} standing={standing}>
                  <span className="seats">
                    {now.enrollments.count("course", course)} of {capacity} seats
                  </span>
                </Row>
                <ul className="rows" aria-label={`Students in ${course}`}>
                  {marked(now.enrollments.where("course", course), stable.enrollments.where("course", course)).map(
                    ({ key, row, standing }) => (
                      <li key={key}>
                        <Row icon="person" name={row.student} standing={standing} />
                      </li>
                    ),
                  )}
                </ul>
              </li>
            ))}
            <li className="muted name">Students: {[...now.students.keys()].join(", ") || "none"}</li>
          </ul>
        </div>
        <footer>
          <span className={tentative === 0 ? "final" : "tentative"}>
            <span className="standing">
              {tentative === 0 ? "All calls final" : `${tentative} tentative until the grace is over`}
            </span>
          </span>
          <span>Waits for no device</span>
        </footer>
      </section>
      <div className="card verdicts told" role="group" aria-label="Verdicts" tabIndex={0}>
        <h3>What each device knows of its calls</h3>
        {calls.length === 0 && <p className="muted">Each call will be listed here, with what became of it.</p>}
        <ol reversed>
          {calls.toReversed().map((call) => (
            <Verdict key={call.id} replica={site.devices[call.at]} origin={USERS[call.at].name} {...call} />
          ))}
        </ol>
      </div>
    </>
  );
}
