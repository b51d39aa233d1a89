import type { ReactElement } from "react";
import { Choice } from "./Choice.js";
import type { Director, Progress, Scene } from "./director.js";
import { HOUR_MS, STORIES } from "./stories.js";

const GRACES = [
  [0, "No grace"],
  [HOUR_MS, "1 hour"],
] as const;

function Controls({ director, progress }: { readonly director: Director; readonly progress: Progress }): ReactElement {
  const { story, step, isPaused } = progress;
  const isLast = step === story.steps.length - 1;
  return (
    <div className="controls">
      <button type="button" onClick={() => (isLast ? director.start() : director.setPaused(!isPaused))}>
        {isLast ? "Replay" : isPaused ? "Play" : "Pause"}
      </button>
      <button type="button" className="primary" aria-disabled={isLast} onClick={() => director.next()}>
        Next
      </button>
    </div>
  );
}

/** The stories to choose from, and the sentence of the current step. */
export function StoryCard({ director, scene }: { readonly director: Director; readonly scene: Scene }): ReactElement {
  const { progress } = scene;
  const hasServer = scene.setting.app === "clients";
  return (
    <>
      <div className="stories" role="group" aria-label="Stories">
        {STORIES.map((story) => (
          <button
            key={story.name}
            type="button"
            aria-current={story === progress?.story}
            onClick={() => director.start(story, story.variant)}
          >
            <strong>{story.about}</strong> <span>{story.name}</span>
          </button>
        ))}
      </div>
      <div className="card narration" data-settled={progress?.isSettled}>
        <p aria-live="polite">
          {progress === undefined && hasServer ? (
            <>
              <strong>Each device holds only its user's rows, and takes writes offline.</strong> The server waits for
              none of them: a call is final once the grace is over.{" "}
              <span className="muted">Play one of the last two stories, or switch a device off and write.</span>
            </>
          ) : progress === undefined ? (
            <>
              <strong>Every replica takes writes, even offline.</strong> When two writes conflict, a policy picks the
              winner and the loser becomes a <strong>No-Op</strong>: undone everywhere, and its author told why.{" "}
              <span className="muted">Play a story above, or switch a replica off and start a conflict yourself.</span>
            </>
          ) : (
            <>
              <span className="badge accent">
                Step {progress.step + 1} of {progress.story.steps.length}
              </span>{" "}
              {progress.story.steps[progress.step]?.says}
            </>
          )}
        </p>
        {hasServer && (
          <Choice label="Grace" value={scene.graceMs} options={GRACES} onChange={(ms) => director.setGrace(ms)} />
        )}
        {progress !== undefined && <Controls director={director} progress={progress} />}
      </div>
    </>
  );
}
