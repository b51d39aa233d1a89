import { openReplica } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { listen } from "noop-sync/middleware";
import { expect, onTestFinished, test } from "vitest";
import { compiled } from "../../src/policy/app.js";
import { ask, bearer, failure } from "../middleware/client.js";
import { stateFrom } from "../policy/partial-state.js";

const app = courseware("add-wins", { access: true });
const ACTORS = { ada: { student: "ada" }, bob: { student: "bob" }, dean: { role: "admin" }, anyone: {} } as const;
type User = keyof typeof ACTORS;

async function school() {
  const hub = await openReplica(app, { id: "hub" });
  onTestFinished(() => hub.close());
  const { url } = await listen(hub, { authenticate: (_request, token) => ({ actor: ACTORS[token as User] }) });
  const post = (user: User, operation: string, body: object) =>
    ask(`${url}/calls/${operation}`, { body, headers: bearer(user) });
  const state = async (user: User) => (await ask(`${url}/state`, { headers: bearer(user) })).body;
  for (const student of ["ada", "bob"]) await post("dean", "register", { student, name: student });
  await post("dean", "addCourse", { course: "logic", capacity: 1 });
  await post("ada", "enroll", { student: "ada", course: "logic" });
  return { hub, post, state };
}

test("a student reads the courses and their own rows, and staff read everything", async () => {
  const { hub, state } = await school();
  const courses = { logic: { capacity: 1 } };
  expect(Object.values((await state("ada")).enrollments)).toEqual([{ course: "logic", student: "ada" }]);
  expect(await state("bob")).toEqual({ courses, students: { bob: { name: "bob" } }, enrollments: {} });
  expect(await state("anyone")).toEqual({ courses, students: {}, enrollments: {} });
  expect(await state("dean")).toEqual(JSON.parse(JSON.stringify(hub.state)));
});

test("a student enrols and withdraws only themselves, and seats hold", async () => {
  const { post } = await school();
  const [adas, bobs] = [
    { student: "ada", course: "logic" },
    { student: "bob", course: "logic" },
  ];
  expect(await post("bob", "enroll", bobs)).toMatchObject(failure(409, "refused", "logic is full"));
  expect(await post("bob", "unenroll", adas)).toMatchObject(failure(403, "forbidden", "only themselves"));
  expect(await post("anyone", "unenroll", adas)).toMatchObject(failure(403, "forbidden"));
  expect(await post("bob", "setCapacity", { course: "logic", capacity: 2 })).toMatchObject(
    failure(403, "forbidden", "only staff"),
  );
  expect((await post("ada", "unenroll", adas)).status).toBe(201);
  expect((await post("dean", "enroll", bobs)).status).toBe(201);
});

test("enroll's precondition runs on a student's part of the state, where a full course looks open", async () => {
  const { state } = await school();
  const pre = compiled(app).model.operations.get("enroll")?.pre;
  expect(pre?.(stateFrom(app, await state("bob")), { student: "bob", course: "logic" }, {} as never)).toBe(true);
});

test("access is off by default, and changes no fingerprint", () => {
  expect(compiled(courseware()).access).toBeUndefined();
  expect(compiled(app).fingerprint).toBe(compiled(courseware()).fingerprint);
});
