import type { ReactElement } from "react";
import type { ReplicaStatus } from "noop-sync";
import { useStatus } from "noop-sync/react";
import { laneClass } from "../shared/Dag.js";
import { Albums } from "./Albums.js";
import { Courses } from "./Courses.js";
import type { Director, Scene } from "./director.js";
import type { Group, ReplicaOf } from "./group.js";
import { LostWrites } from "./LostWrites.js";
import { type Id, IDS } from "./network.js";
import { OnlineSwitch } from "./OnlineSwitch.js";
import { type Role, ROLES } from "./stories.js";
import { useAct } from "./use-act.js";

interface Props {
  readonly id: Id;
  readonly group: Group;
  readonly director: Director;
  readonly scene: Scene;
}

function finality({ tentative, waitingFor }: ReplicaStatus): string {
  if (tentative === 0) return "All calls final";
  const calls = `${tentative} tentative ${tentative === 1 ? "call" : "calls"}`;
  return waitingFor.length === 0 ? calls : `${calls}, waiting for ${waitingFor.join(" and ")}`;
}

/** One replica: its switch and role, its app, and the writes that it has lost. */
export function ReplicaCard({ id, group, director, scene }: Props): ReactElement {
  const replica = group.replicas[id];
  const status = useStatus(replica);
  const [act, refusal] = useAct(director, id);
  const isOnline = !scene.offline.includes(id);
  const heldFrom = IDS.filter((from) => scene.held.includes(`${from}${id}`));

  return (
    <section
      className={`card replica ${laneClass(IDS.indexOf(id))}${isOnline ? "" : " offline"}`}
      aria-label={`Replica ${id}`}
    >
      <header>
        <h2>Replica {id}</h2>
        <select
          aria-label="Role"
          value={scene.roles[id]}
          onChange={({ target }) => director.setRole(id, target.value as Role)}
        >
          {ROLES.map((role) => (
            <option key={role}>{role}</option>
          ))}
        </select>
        <OnlineSwitch isOnline={isOnline} onChange={(next) => director.setOnline(id, next)} />
      </header>
      <div className="card-body">
        {group.app === "albums" ? (
          <Albums replica={replica as unknown as ReplicaOf<"albums">} act={act} />
        ) : (
          <Courses replica={replica as unknown as ReplicaOf<"courseware">} act={act} />
        )}
        <LostWrites replica={replica} act={act} />
        {refusal}
      </div>
      <footer>
        <span className={status.tentative === 0 ? "final" : "tentative"}>
          <span className="standing">{finality(status)}</span>
        </span>
        <span>
          {heldFrom.length > 0
            ? `${heldFrom.join(" and ")} delayed`
            : status.peers.length > 0 && `Linked to ${[...status.peers].sort().join(" and ")}`}
        </span>
      </footer>
    </section>
  );
}
