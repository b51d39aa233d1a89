import { useEffect, useMemo, useRef, useState } from "react";

interface Closable {
  close(): Promise<void>;
}

type Outcome<Client> = { readonly key: object } & ({ readonly client: Client } | { readonly error: unknown });

/**
 * Opens a client once the component has mounted, and closes it when the component unmounts or one of `deps` changes.
 * Gives `undefined` until it is open, on a server, and if `open` gives `undefined`, as it may while nobody is signed in.
 * If opening fails, the hook throws, for an error boundary.
 */
export function useClient<Client extends Closable>(
  open: () => Promise<Client> | undefined,
  deps: readonly unknown[],
): Client | undefined {
  // With it, the first render for a new user is not given the last user's client.
  const key = useMemo(() => ({}), deps);
  const [outcome, setOutcome] = useState<Outcome<Client>>();
  const closed = useRef<Promise<unknown>>(undefined);
  useEffect(() => {
    let isWanted = true;
    // Waiting frees the last client's store, and lets StrictMode take its first run back before anything opens.
    const opened = Promise.resolve(closed.current).then(() => (isWanted ? open() : undefined));
    opened.then(
      (client) => isWanted && client !== undefined && setOutcome({ key, client }),
      (error: unknown) => isWanted && setOutcome({ key, error }),
    );
    return () => {
      isWanted = false;
      setOutcome(undefined);
      // A client that cannot store its last calls has told its own listeners.
      closed.current = opened.then((client) => client?.close()).catch(() => undefined);
    };
  }, [key]);
  if (outcome?.key !== key) return undefined;
  if ("error" in outcome) throw outcome.error;
  return outcome.client;
}
