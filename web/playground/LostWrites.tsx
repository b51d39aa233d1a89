import { type ReactElement, useEffect, useState } from "react";
import type { CallEvent } from "noop-sync";
import type { Client } from "noop-sync/client";
import { useFate } from "noop-sync/react";
import type { Act } from "./rows.js";

/** A replica or a client. */
export interface Author extends Pick<Client, "explain" | "submit"> {
  on(name: "change" | "status", listener: () => void): () => void;
  on(name: "noop", listener: (call: CallEvent) => void): () => void;
}

interface NoticeProps {
  readonly replica: Author;
  readonly id: string;
  readonly onRetry: () => void;
  readonly onDismiss: () => void;
}

function Notice({ replica, id, onRetry, onDismiss }: NoticeProps): ReactElement | null {
  const fate = useFate(replica, id);
  // Until it is final, a No-Op can be applied again.
  if (fate === undefined || fate.verdict === "applied") return null;
  return (
    <div className="notice bad lost-write" role="alert">
      <strong>Your write became a No-Op</strong>
      <button type="button" className="small" onClick={onRetry}>
        Retry
      </button>
      <button type="button" className="quiet icon" aria-label="Dismiss" onClick={onDismiss}>
        ×
      </button>
      <p>{fate.message}</p>
    </div>
  );
}

/** A notice for each call of this replica's that has lost. A retry is a new call, which follows the winner. */
export function LostWrites({ replica, act }: { readonly replica: Author; readonly act: Act }): ReactElement {
  const [lost, setLost] = useState<readonly CallEvent[]>([]);
  const dismiss = (id: string): void => setLost((calls) => calls.filter((call) => call.id !== id));
  useEffect(
    () =>
      replica.on("noop", (call) => {
        if (call.local) setLost((calls) => [...calls.filter(({ id }) => id !== call.id), call]);
      }),
    [replica],
  );
  return (
    <>
      {lost.map(({ id, operation, args }) => (
        <Notice
          key={id}
          replica={replica}
          id={id}
          onRetry={() => act((as) => replica.submit(operation, args, as)) && dismiss(id)}
          onDismiss={() => dismiss(id)}
        />
      ))}
    </>
  );
}
