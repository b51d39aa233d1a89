import type { Access } from "../../index.js";
import type { Ops } from "./operations.js";
import type { Actor, State } from "./schema.js";

type Call = { readonly actor: Actor };

/** Not `editor`, which is the role of every actor that names none. */
function isStaff({ role }: Actor): boolean {
  return role === "admin";
}

function byStaff(_state: unknown, _args: unknown, { actor }: Call): true | string {
  return isStaff(actor) || "only staff may do that";
}

function byThatStudent(_state: unknown, { student }: { readonly student: string }, { actor }: Call): true | string {
  return isStaff(actor) || actor.student === student || "students may enrol and withdraw only themselves";
}

/** A student sees no other's enrolment, so a full course looks open on their device. A member refuses the seat. */
export const access: Access<State, Ops, Actor> = {
  scopes: (actor) => [
    "everyone",
    ...(isStaff(actor) ? ["staff"] : []),
    ...(actor.student === undefined ? [] : [`student:${actor.student}`]),
  ],
  rows: {
    courses: () => ["everyone"],
    students: (_row, student) => ["staff", `student:${student}`],
    enrollments: ({ student }) => ["staff", `student:${student}`],
  },
  calls: {
    register: byStaff,
    unregister: byStaff,
    addCourse: byStaff,
    setCapacity: byStaff,
    deleteCourse: byStaff,
    enroll: byThatStudent,
    unenroll: byThatStudent,
  },
};
