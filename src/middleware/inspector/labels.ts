import { type Call, labelOf, nameOf } from "../../graph/call.js";
import { listed } from "../../model/errors.js";

const MAX_NAMED = 3;

/** As `labelOf`, but a change of membership is put in words: `evicts B`. */
export function titleOf(call: Pick<Call, "operation" | "args">): string {
  const { member = "", members = [] } = call.args as { member?: string; members?: string[] };
  switch (call.operation) {
    case "$join":
      return `admits ${nameOf(member)}`;
    case "$back":
      return "is back, with all its calls";
    case "$leave":
      return "leaves the group";
    case "$evict":
      return `evicts ${nameOf(member)}`;
    case "$steward":
      return `makes ${nameOf(member)} the steward`;
    case "$accept":
      return "accepts a data loss";
    case "$prune":
      return members.length > MAX_NAMED
        ? `forgets ${members.length} departed members`
        : `forgets the departed ${listed(members.map(nameOf))}`;
    default:
      return labelOf(call);
  }
}
