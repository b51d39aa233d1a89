import { type ReactElement, useState } from "react";
import { SyncError } from "noop-sync";
import type { Director } from "./director.js";
import type { Id } from "./network.js";
import type { Act } from "./rows.js";

/** What makes the reader's calls on one card, and the notice of the last one if it was refused. */
export function useAct(director: Director, id: Id): [act: Act, notice: ReactElement | false] {
  const [refusal, setRefusal] = useState<string>();
  const act: Act = (make) => {
    try {
      director.call(id, make);
      setRefusal(undefined);
      return true;
    } catch (error) {
      if (!(error instanceof SyncError)) throw error;
      setRefusal(error.message);
      return false;
    }
  };
  const notice = refusal !== undefined && (
    <div className="notice warn refusal" role="alert">
      <p>{refusal}</p>
      <button type="button" className="quiet icon" aria-label="Dismiss" onClick={() => setRefusal(undefined)}>
        ×
      </button>
    </div>
  );
  return [act, notice];
}
