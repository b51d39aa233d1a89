import * as z from "zod";
import { type ReadonlyState, table } from "../../index.js";
import { actor as withRole, name } from "../variants.js";

/** `student` says which student the actor is, if any. A default for it would change the app's fingerprint. */
export const actor = withRole.extend({ student: name.optional() });
export type Actor = z.output<typeof actor>;

export const capacity = z.int().min(0);

export const state = {
  students: table(z.object({ name })),
  courses: table(z.object({ capacity })),
  enrollments: table(z.object({ course: name, student: name }), { indexes: ["course", "student"] }),
};

export type State = typeof state;

/** The key of an enrolment. */
export function seat({ course, student }: { readonly course: string; readonly student: string }): string {
  return JSON.stringify([course, student]);
}

export const invariants = {
  "every enrolment's student and course exist": (s: ReadonlyState<State>): boolean =>
    [...s.enrollments.values()].every(({ student, course }) => s.students.has(student) && s.courses.has(course)),
  "no course is over its capacity": (s: ReadonlyState<State>): boolean =>
    [...s.courses].every(([course, { capacity }]) => s.enrollments.count("course", course) <= capacity),
};
