// One component, for the server and for the browser.
import type { Client } from "noop-sync/client";
import { useClient, useFate, useReplicaState, useStatus } from "noop-sync/react";
import { createElement, type ReactNode, useState } from "react";

interface Props {
  readonly user: string | undefined;
  readonly open: (user: string) => Promise<Client<any, any>>;
  readonly onRender?: (user: string | undefined, client: Client<any, any> | undefined) => void;
}

function Notes({ client }: { readonly client: Client<any, any> }): ReactNode {
  const [callId, setCallId] = useState<string>();
  const keys = useReplicaState(client, (state: any) => [...state.notes.keys()]);
  const [{ id, synced }, fate] = [useStatus(client), useFate(client, callId)];
  const onClick = () => setCallId(client.submit("write", { key: id, text: "" }).id);
  return createElement("button", { onClick }, JSON.stringify([id, synced, keys, fate?.final]));
}

export function NotesPage({ user, open, onRender }: Props): ReactNode {
  const client = useClient(() => (user === undefined ? undefined : open(user)), [user]);
  onRender?.(user, client);
  return client === undefined ? createElement("p", null, "Loading") : createElement(Notes, { client });
}
