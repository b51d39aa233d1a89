// Compiled by types.test.ts, and never run.
import { type Explanation, openReplica, type ReplicaStatus } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { type ClientStatus, openClient } from "noop-sync/client";
import { useClient, useFate, useReplicaState, useStableState, useStatus } from "noop-sync/react";

/** `any` is the same as nothing else. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;
declare const user: string | undefined;

export async function cases(): Promise<void> {
  const client = useClient(() => (user ? openClient(courseware(), { id: user, url: "/" }) : undefined), [user]);
  // @ts-expect-error It may not be open yet.
  useStatus(client);
  if (client === undefined) return;
  is<ClientStatus>()(useStatus(client));
  is<number>()(useStatus(client, (status) => status.unsent));
  is<number | undefined>()(useReplicaState(client, (state) => state.courses.get("art")?.capacity));
  is<Explanation | undefined>()(useFate(client, client.call.enroll({ student: "ada", course: "art" }).id));
  // @ts-expect-error A client knows no members.
  useStatus(client, (status) => status.members);
  // @ts-expect-error A client has no stable state.
  useStableState(client, (state) => state);
  // @ts-expect-error The argument is misspelt.
  client.call.enroll({ student: "ada", cuorse: "art" });
  is<ReplicaStatus>()(useStatus(await openReplica(courseware(), { id: "A" })));
}
