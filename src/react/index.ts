import { useMemo, useSyncExternalStore } from "react";
import { SyncError } from "../model/errors.js";
import type { Explanation } from "../replica/types.js";
import { shallowEqual, useSelection } from "./selection.js";
import { fateSource, type Observable, statusSource } from "./sources.js";

export { useClient } from "./use-client.js";

/**
 * A selection of the state, tentative calls included. The component renders again only when the selection changes.
 * By default an array or a plain object counts as unchanged while its entries are, as unchanged rows and tables are.
 */
export function useReplicaState<State, Selected>(
  replica: Observable & { readonly state: State },
  selector: (state: State) => Selected,
  isEqual: (previous: Selected, next: Selected) => boolean = shallowEqual,
): Selected {
  const source = useMemo(
    () => ({ subscribe: (onChange: () => void) => replica.on("change", onChange), read: () => replica.state }),
    [replica],
  );
  return useSelection(source, selector, isEqual);
}

/** As {@link useReplicaState}, with final calls only. A client keeps no such state. */
export function useStableState<State, Selected>(
  replica: Observable & { readonly stableState: State },
  selector: (state: State) => Selected,
  isEqual: (previous: Selected, next: Selected) => boolean = shallowEqual,
): Selected {
  if (!("stableState" in replica))
    throw new SyncError(
      "bad-arguments",
      "useStableState needs a replica. With a client, use useReplicaState and useFate.",
    );
  const source = useMemo(
    () => ({ subscribe: (onChange: () => void) => replica.on("status", onChange), read: () => replica.stableState }),
    [replica],
  );
  return useSelection(source, selector, isEqual);
}

/** What has become of a call and why, as `replica.explain` gives it; `undefined` with no id, or for an unknown call. */
export function useFate(replica: Observable<"explain">, callId: string | undefined): Explanation | undefined {
  const { subscribe, read } = useMemo(() => fateSource(replica, callId), [replica, callId]);
  return useSyncExternalStore(subscribe, read, read);
}

/** `replica.status()`, or a selection of it. The component renders again only when that changes. */
export function useStatus<Status extends object>(replica: Observable & { status(): Status }): Status;
export function useStatus<Status extends object, Selected>(
  replica: Observable & { status(): Status },
  selector: (status: Status) => Selected,
): Selected;
export function useStatus(
  replica: Observable & { status(): object },
  selector: (status: object) => unknown = whole,
): unknown {
  const source = useMemo(() => statusSource(replica), [replica]);
  return useSelection(source, selector, shallowEqual);
}

function whole(status: object): object {
  return status;
}
