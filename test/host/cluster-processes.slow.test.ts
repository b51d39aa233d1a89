import { join } from "node:path";
import { expect, test } from "vitest";
import { Placement } from "../../src/host/placement.js";
import { freePort, scratchFolder, start } from "../cli/process.js";
import { startCluster } from "../nats/brokers.js";
import { names, until } from "./fleet.js";

const HOSTS = ["h1", "h2", "h3"];
const SEATS = 3;
const groups = names(6);
const placement = new Placement(HOSTS, 2, undefined);
const homesOf = (name: string): string[] => placement.homesOf({ app: "courseware", name }).sort();

interface State {
  readonly students: Record<string, unknown>;
  readonly courses: Record<string, { capacity: number }>;
  readonly enrollments: Record<string, { course: string; student: string }>;
}

test("three hosts on three NATS servers keep every acknowledged write when the stream leader and a host are killed", async () => {
  const cluster = await startCluster();
  const folder = scratchFolder();
  const ports = new Map<string, number>();
  for (const id of HOSTS) ports.set(id, await freePort());
  const launch = (id: string) =>
    start([
      ...["host", "--app", "courseware", "--id", id, "--hosts", HOSTS.join(), "--port", `${ports.get(id)}`],
      ...["--data", join(folder, id), ...cluster.urls.flatMap((url) => ["--nats", url])],
    ]);
  const request = (id: string, path: string, args?: object): Promise<Response> =>
    fetch(`http://127.0.0.1:${ports.get(id)}${path}`, args && { method: "POST", body: JSON.stringify(args) });
  const get = async (id: string, path: string): Promise<unknown> => (await request(id, path)).json();
  const connected = (id: string): Promise<void> =>
    until(async () => expect(await get(id, "/status")).toMatchObject({ nats: "connected" }));
  const [, victim] = HOSTS.map(launch);
  await Promise.all(HOSTS.map(connected));

  // A student is registered once and never removed, so that call cannot lose. The homes race for each course's seats.
  const acknowledged: [id: string, group: string, student: string][] = [];
  const refusals: number[] = [];
  let isOn = true;
  const keepWriting = async (id: string, group: string): Promise<void> => {
    const call = async (operation: string, args: object): Promise<number> => {
      const response = await request(id, `/groups/courseware/${group}/calls/${operation}`, args);
      return response.arrayBuffer().then(() => response.status);
    };
    for (let round = 0; isOn; round++) {
      const [student, course] = [`${id} ${round}`, `course ${Math.floor(round / SEATS)}`];
      try {
        const status = await call("register", { student, name: student });
        if (status === 201) acknowledged.push([id, group, student]);
        else refusals.push(status);
        await call("addCourse", { course, capacity: SEATS });
        await call("enroll", { student, course });
      } catch (error) {
        if (id !== "h2") throw error;
        await connected(id);
      }
    }
  };
  const writers = Promise.all(groups.flatMap((group) => homesOf(group).map((id) => keepWriting(id, group))));
  const progress = async (ids: readonly string[]): Promise<void> => {
    const from = acknowledged.length;
    const made = (id: string): number => acknowledged.slice(from).filter(([by]) => by === id).length;
    await Promise.race([writers, until(() => expect(Math.min(...ids.map(made))).toBeGreaterThan(30))]);
  };

  try {
    await progress(HOSTS);
    await cluster.killLeader();
    await progress(HOSTS);
    await victim?.stop("SIGKILL");
    await progress(["h1", "h3"]);
    launch("h2");
    await progress(HOSTS);
  } finally {
    isOn = false;
  }
  await writers;
  expect(refusals).toEqual([]);

  for (const group of groups) {
    const [path, members] = [`/groups/courseware/${group}`, homesOf(group)];
    await until(async () => {
      for (const id of members)
        expect(await get(id, `${path}/status`)).toMatchObject({ members, tentative: 0, resubmitting: 0, diverged: [] });
    });
    const [state, other] = (await Promise.all(members.map((id) => get(id, `${path}/state`)))) as [State, State];
    const enrollments = Object.values(state.enrollments);
    expect(other).toEqual(state);
    expect(acknowledged.filter(([, each, student]) => each === group && !(student in state.students))).toEqual([]);
    expect(enrollments.length).toBeGreaterThan(0);
    expect(
      enrollments.filter(({ course, student }) => !(course in state.courses && student in state.students)),
    ).toEqual([]);
    expect(
      Object.keys(state.courses).filter((name) => enrollments.filter(({ course }) => course === name).length > SEATS),
    ).toEqual([]);
  }
}, 240_000);
