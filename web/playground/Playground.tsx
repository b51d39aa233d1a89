import { type ReactElement, useSyncExternalStore } from "react";
import { Choice } from "./Choice.js";
import { DeviceCard } from "./DeviceCard.js";
import type { Director } from "./director.js";
import { GraphCard } from "./GraphCard.js";
import icon from "./icon.svg";
import { IDS } from "./network.js";
import { ReplicaCard } from "./ReplicaCard.js";
import { ServerCard } from "./ServerCard.js";
import { FREE_PLAY } from "./stories.js";
import { StoryCard } from "./StoryCard.js";

const APPS = [
  ["albums", "Albums"],
  ["courseware", "Courses"],
  ["clients", "Clients"],
] as const;
const VARIANTS = [
  ["add-wins", "Add wins"],
  ["remove-wins", "Remove wins"],
  ["privilege", "Higher role wins"],
] as const;
const DELAYS = [
  [0, "None"],
  [400, "0.4 s"],
  [1500, "1.5 s"],
] as const;

/** The whole page. */
export function Playground({ director }: { readonly director: Director }): ReactElement {
  const scene = useSyncExternalStore(director.subscribe, director.current);
  const { setting, variant, delayMs, group } = scene;
  return (
    <>
      <header className="top">
        <h1>
          <img src={icon} alt="" width="26" height="26" />
          noop-sync <span className="muted">playground</span>
        </h1>
        <Choice label="App" value={setting.app} options={APPS} onChange={(app) => director.start(FREE_PLAY[app])} />
        <Choice label="Policy" value={variant} options={VARIANTS} onChange={(next) => director.start(setting, next)} />
        <Choice label="Link delay" value={delayMs} options={DELAYS} onChange={(ms) => director.setDelay(ms)} />
        <button type="button" onClick={() => director.start(FREE_PLAY[setting.app])}>
          Reset
        </button>
      </header>
      <main aria-busy={scene.isOpening}>
        {!scene.isRelayReached && setting.app !== "clients" && (
          <p className="notice bad" role="alert">
            The replicas cannot reach each other. Check that <code>noop-sync playground</code> is still running on this
            port, and close some of its tabs if there are many. They keep trying.
          </p>
        )}
        <StoryCard director={director} scene={scene} />
        {group !== undefined && (
          <div className="group" key={group.name} inert={scene.isOpening}>
            {IDS.map((id) =>
              group.app === "clients" ? (
                <DeviceCard key={id} id={id} site={group} director={director} scene={scene} />
              ) : (
                <ReplicaCard key={id} id={id} group={group} director={director} scene={scene} />
              ),
            )}
            {group.app === "clients" ? (
              <ServerCard site={group} director={director} calls={scene.calls} />
            ) : (
              <GraphCard group={group} calls={scene.calls} />
            )}
          </div>
        )}
      </main>
    </>
  );
}
