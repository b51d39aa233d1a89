import { type ReactElement, useCallback, useSyncExternalStore } from "react";
import type { Client } from "noop-sync/client";
import { useReplicaState } from "noop-sync/react";
import { laneClass } from "../shared/Dag.js";
import { CourseList } from "./Courses.js";
import type { Director, Scene } from "./director.js";
import type { ReplicaOf } from "./group.js";
import { LostWrites } from "./LostWrites.js";
import { type Id, IDS } from "./network.js";
import { OnlineSwitch } from "./OnlineSwitch.js";
import { type Site, USERS } from "./site.js";
import { useAct } from "./use-act.js";

interface Props {
  readonly id: Id;
  readonly site: Site;
  readonly director: Director;
  readonly scene: Scene;
}

const ALL_FINAL = "All its calls final";

function finality(device: Client): string {
  const { tentative, unsent } = device.status();
  if (tentative === 0) return ALL_FINAL;
  return `${tentative} tentative ${tentative === 1 ? "call" : "calls"}, ${unsent > 0 ? `${unsent} not sent` : "at the server"}`;
}

/** One user's client: its switch, the rows that it holds, and the writes that it has lost. */
export function DeviceCard({ id, site, director, scene }: Props): ReactElement {
  const device = site.devices[id];
  const courses = device as unknown as Pick<ReplicaOf<"courseware">, "state" | "call" | "on">;
  const now = useReplicaState(courses, (state) => state);
  const subscribe = useCallback((onChange: () => void) => device.on("status", onChange), [device]);
  const standing = useSyncExternalStore(subscribe, () => finality(device));
  const [act, refusal] = useAct(director, id);
  const isOnline = !scene.offline.includes(id);
  const rows = now.courses.size + now.students.size + now.enrollments.size;
  const title = `${USERS[id].name}'s device`;
  return (
    <section className={`card replica ${laneClass(IDS.indexOf(id))}${isOnline ? "" : " offline"}`} aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span className="badge">{USERS[id].about}</span>
        <OnlineSwitch isOnline={isOnline} onChange={(next) => director.setOnline(id, next)} />
      </header>
      <div className="card-body">
        <CourseList now={now} call={courses.call} act={act} />
        <LostWrites replica={device} act={act} />
        {refusal}
      </div>
      <footer>
        <span className={standing === ALL_FINAL ? "final" : "tentative"}>
          <span className="standing">{standing}</span>
        </span>
        <span>
          Holds {rows} {rows === 1 ? "row" : "rows"}
        </span>
      </footer>
    </section>
  );
}
