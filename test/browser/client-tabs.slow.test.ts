import { courseware } from "noop-sync/apps/courseware";
import type { Page } from "playwright-core";
import { describe, expect, test } from "vitest";
import { BOARD } from "../client/board.js";
import { second } from "../client/notes.js";
import { SAMPLE_CLIENT, sampleClientRecords } from "../client/sample.js";
import { BAD_TOKEN, CLIENT_GLOBALS, clientSitesWith, crash, storedIn } from "./client-site.js";
import { eventually, reload } from "./replica-site.js";

const startSite = clientSitesWith(CLIENT_GLOBALS);
const APPLIED = { verdict: "applied" };
const NOTES = "[...client.state.notes.keys()]";
const SYNCED = "client.status().synced";
const write = (key: string, text = "") => `client.call.write({ key: "${key}", text: "${text}" })`;

/** Waits until an expression has this value in each tab. */
async function allShow(pages: Page[], expression: string, value: unknown): Promise<void> {
  await eventually(() => Promise.all(pages.map((page) => page.evaluate(expression)))).toEqual(pages.map(() => value));
}

async function synced(count: number, options?: string) {
  const site = await startSite(BOARD);
  site.hub.call.write({ key: "old", text: "" });
  const ada = await site.profile();
  const tabs = await ada.tabs(count, options);
  await allShow(tabs, SYNCED, true);
  return { ...site, ada, tabs };
}

describe("the tabs of one user", () => {
  test("share one store and one connection, even if they open at once on a first load", async () => {
    const { hub, sockets, profile } = await startSite(BOARD);
    hub.call.write({ key: "old", text: "" });
    const ada = await profile();
    const tabs = await Promise.all([1, 2, 3].map(ada.newPage));
    await Promise.all(
      tabs.map(async (tab, at) => {
        expect(await ada.open(tab)).toBe("no error");
        expect(await tab.evaluate(`Promise.all([${write(`t${at}`)}.final, client.ready])`)).toEqual([
          APPLIED,
          undefined,
        ]);
      }),
    );
    await allShow(tabs, `[${NOTES}, client.status().peers]`, [["old", "t0", "t1", "t2"], ["hub"]]);
    expect([sockets.size, await tabs[0].evaluate("databases()")]).toEqual([1, [expect.stringContaining("ada")]]);
  });

  test("see each other's writes offline, keep them through a reload, and each hear every verdict", async () => {
    const { hub, ada, tabs } = await synced(2);
    const [holder, guest] = tabs;
    await ada.setOffline(true);
    await allShow(tabs, SYNCED, false);
    hub.call.claim({ key: "seat", text: "hub" }, { actor: { role: "admin" } });
    await holder.evaluate(`${write("a")}.durable`);
    await guest.evaluate(`(window.claim = client.call.claim({ key: "seat", text: "ada" })).durable`);
    await allShow(tabs, NOTES, ["a", "old", "seat"]);
    await reload(holder);
    await ada.open(holder);
    expect(await holder.evaluate(`[${NOTES}, client.status().unsent]`)).toEqual([["a", "old", "seat"], 2]);

    await ada.setOffline(false);
    expect(await guest.evaluate("claim.final")).toMatchObject({ verdict: "blocked", policy: "rank" });
    const lost = expect.stringContaining("claim(seat, ada) on ada did not take effect");
    await allShow(tabs, `[heard.noop, heard.final.length, client.state.notes.get("seat").text]`, [[lost], 2, "hub"]);
  });

  test("each show a bad token in their status", async () => {
    const ada = await (await startSite(BOARD)).profile();
    const tabs = await ada.tabs(2, `token: "${BAD_TOKEN}"`);
    await allShow(tabs, "[client.status().refusals.map(({ code }) => code), heard.error[0]]", [
      ["unauthorized"],
      "unauthorized",
    ]);
  });

  test("share a store that the app names, which another user can neither open nor disturb", async () => {
    const store = `store: indexedDbStore("mine")`;
    const { sockets, ada, tabs } = await synced(2, store);
    const other = tabs[1];
    expect(await ada.open(other, `${store}, id: "bob"`, `board({ variant: "other" })`)).toEqual({
      code: "bad-store",
      message: expect.stringContaining("belongs to the client ada"),
    });
    expect(await tabs[1].evaluate(`${write("a")}.final`)).toEqual(APPLIED);
    expect([sockets.size, await other.evaluate("databases()")]).toEqual([1, ["mine"]]);
  });
});

describe("when the holder goes", () => {
  test("a call made during the handover does not overtake one that the holder never got", async () => {
    const { hub, sockets, tabs } = await synced(3);
    const [holder, heir, guest] = tabs;
    await holder.evaluate("deafen()");
    await guest.evaluate(`deafen(); window.calls = [client.call.claim({ key: "k", text: "first" })]`);
    await crash(holder);
    await heir.evaluate("client.call.count().final");
    await guest.evaluate(`void calls.push(${write("k", "second")})`);
    // By the end of this, the heir has had the second call.
    await heir.evaluate("client.call.count().final");
    expect(await guest.evaluate("hear(), Promise.all(calls.map((call) => call.final))")).toEqual([APPLIED, APPLIED]);
    expect([hub.state.notes.get("k"), sockets.size]).toEqual([{ text: "second" }, 1]);
  });

  test.each(["offline", "online"])("a batch that it stored %s and never announced is not lost", async (how) => {
    const { hub, ada, tabs } = await synced(3);
    const [holder, ...guests] = tabs;
    await ada.setOffline(how === "offline");
    await holder.evaluate("mute()");
    for (const guest of guests) await guest.evaluate("void (window.call = client.call.count())");
    await allShow([holder], "client.state.runs.get()", 2);
    await holder.evaluate(`client.call.count().${how === "offline" ? "durable" : "final"}`);
    await crash(holder);
    for (const guest of guests) await guest.evaluate("call.durable");
    await allShow(guests, "client.state.runs.get()", 3);
    await ada.setOffline(false);
    for (const guest of guests) expect(await guest.evaluate("call.final")).toEqual(APPLIED);
    await allShow(guests, "[client.status().tentative, client.state.runs.get(), heard.error]", [0, 3, []]);
    expect(hub.state.runs.get()).toBe(3);
  });

  test("by crashing or closing, in a stream of calls, each runs once", async () => {
    const { hub, tabs } = await synced(4);
    const [holders, guests] = [tabs.slice(0, 2), tabs.slice(2)];
    for (const guest of guests)
      await guest.evaluate("window.calls = []; window.timer = setInterval(() => calls.push(client.call.count()), 10)");
    const ends = [crash, (page: Page) => page.close()];
    for (const [at, end] of ends.entries()) {
      const before = hub.state.runs.get();
      await eventually(() => hub.state.runs.get()).toBeGreaterThan(before + 20);
      await end(holders[at]);
    }
    const finish = "clearInterval(timer), Promise.all(calls.map((call) => call.final))";
    const fates = (await Promise.all(guests.map((guest) => guest.evaluate<object[]>(finish)))).flat();
    expect(fates).toEqual(fates.map(() => APPLIED));
    expect(hub.state.runs.get()).toBe(fates.length);
    await allShow(guests, "[client.state.runs.get(), heard.error]", [fates.length, []]);
  });

  test("a guest that is closing still stores its calls", async () => {
    const { hub, ada, tabs } = await synced(2);
    const [holder, guest] = tabs;
    await holder.evaluate("deafen()");
    await guest.evaluate("client.call.count(); void (window.closing = client.close())");
    await holder.close();
    await guest.evaluate("closing");
    await ada.open(guest);
    await eventually(() => hub.state.runs.get()).toBe(1);
  });
});

describe("signing out", () => {
  const EMPTIED = `[client.status().stopped?.code, ${NOTES}, heard.change.at(-1).notes.size, client.status().tentative]`;

  test.each([
    ["the holder", 0, "client.erase()"],
    ["a guest", 1, "client.erase()"],
    ["a tab that has closed its client", 0, "client.close().then(() => client.erase())"],
  ])("from %s empties every tab, and leaves the browser to the next user", async (_who, at, erase) => {
    const store = `store: indexedDbStore("shared")`;
    const { hub, sockets, ada, tabs } = await synced(2, store);
    await ada.setOffline(true);
    await tabs[1].evaluate(`${write("unsent")}.durable`);
    await tabs[at].evaluate(erase);
    expect(await tabs[at].evaluate("databases()")).toEqual([]);
    await allShow(tabs, EMPTIED, ["closed", [], 0, 0]);
    await allShow([tabs[0]], "navigator.locks.query()", { held: [], pending: [] });

    await ada.setOffline(false);
    expect(await ada.open(tabs[at], `${store}, id: "bob"`)).toBe("no error");
    await tabs[at].evaluate("client.ready");
    // A late sign-out of the last user's must not take this store.
    await tabs[1 - at].evaluate("client.erase()");
    expect(await tabs[at].evaluate(`${write("bob")}.final`)).toEqual(APPLIED);
    expect([[...hub.state.notes.keys()], sockets.size]).toEqual([["bob", "old"], 1]);
  });

  test("waits for a guest that has taken over before the news reached it", async () => {
    const { sockets, tabs } = await synced(2);
    const [holder, guest] = tabs;
    await guest.evaluate(`deafen(); void ${write("late")}`);
    await holder.evaluate("void (window.erasing = client.erase())");
    await eventually(() => guest.evaluate("navigator.locks.query().then(({ pending }) => pending.length)")).toBe(1);
    await guest.evaluate("hear()");
    await holder.evaluate("erasing");
    await allShow(tabs, EMPTIED, ["closed", [], 0, 0]);
    await eventually(() => sockets.size).toBe(0);
    expect(await guest.evaluate("databases()")).toEqual([]);
  });

  test("a guest whose store has gone when its turn comes is emptied too", async () => {
    const { tabs } = await synced(2);
    const [holder, guest] = tabs;
    await holder.evaluate(
      "databases().then(([name]) => new Promise((done) => (indexedDB.deleteDatabase(name).onsuccess = done)))",
    );
    await holder.close();
    await allShow([guest], `[client.status().stopped?.code, ${NOTES}]`, ["closed", []]);
    expect(await guest.evaluate("databases()")).toEqual([]);
  });
});

describe("another build", () => {
  test("on a hot reload joins in if it is the same, and takes over if it has changed", async () => {
    const { hub, sockets, ada, tabs } = await synced(2);
    const [page, other] = tabs;
    await page.evaluate("void (window.earlier = [client])");
    await ada.open(page);
    expect(await page.evaluate("earlier.push(client), client.call.count().final")).toEqual(APPLIED);
    await allShow([page], "earlier.map(({ state }) => state.runs.get())", [1, 1]);

    await ada.setOffline(true);
    await page.evaluate("void client.call.count()");
    expect(await ada.open(page, "", "board({ policies: () => [] })")).toBe("no error");
    expect(await page.evaluate("[client.state.runs.get(), client.status().unsent]")).toEqual([2, 1]);
    expect(await page.evaluate("earlier.map((each) => each.status().stopped.code)")).toEqual(["mismatch", "mismatch"]);
    await allShow([other], "[client.status().stopped?.message, heard.error]", [
      expect.stringContaining("Reload this page"),
      ["mismatch"],
    ]);

    await ada.open(page);
    await ada.setOffline(false);
    await eventually(() => [hub.state.runs.get(), sockets.size]).toEqual([2, 1]);
    await page.evaluate("client.erase()");
    await allShow([other], NOTES, []);
  });

  test("of a later version takes the pending calls of every tab, and the older one is then refused", async () => {
    const { hub, profile } = await startSite(second());
    const ada = await profile("ada", {}, "first");
    const [tabs, next] = [await ada.tabs(2), await ada.newPage()];
    await allShow(tabs, SYNCED, true);
    await ada.setOffline(true);
    await tabs[0].evaluate(`${write("a", "stored")}.durable`);
    await tabs[0].evaluate("deafen()");
    await tabs[1].evaluate(`void ${write("b", "only in its tab")}`);
    const opening = ada.open(next, "", "second()");
    await allShow([tabs[1]], "heard.error", ["mismatch"]);
    await tabs[0].close();
    expect(await opening).toBe("no error");
    const notes = { a: { text: "stored", pinned: false }, b: { text: "only in its tab", pinned: false } };
    expect(await next.evaluate("client.state.notes.toJSON()")).toEqual(notes);

    expect(await ada.open(tabs[1])).toEqual({
      code: expect.stringMatching(/^(bad-store|mismatch)$/),
      message: expect.stringMatching(/reload (the|this) page/i),
    });
    await ada.setOffline(false);
    await eventually(() => hub.state.notes.toJSON()).toEqual(notes);
  });
});

test("the sample client store of format 1 opens from IndexedDB", async () => {
  const ada = await (await startSite(BOARD)).profile("ada", { student: "ada" });
  const page = await ada.newPage();
  await ada.setOffline(true);
  const records = sampleClientRecords().map((record) => ({ ...record, value: [...record.value] }));
  await page.evaluate(`(async () => {
    const store = indexedDbStore("sample");
    await store.load();
    await store.commit({ clear: [], changes: ${JSON.stringify(records)} });
    await store.close();
  })()`);
  await ada.open(page, `store: indexedDbStore("sample")`, `courseware("add-wins", { access: true })`);
  expect(await page.evaluate("[JSON.parse(JSON.stringify(client.state)), client.status()]")).toMatchObject([
    SAMPLE_CLIENT.state,
    SAMPLE_CLIENT.status,
  ]);
});

test("two students take the last seat offline; one is told why, and neither ever holds the other's enrolment", async () => {
  const { hub, profile } = await startSite(courseware("add-wins", { access: true }));
  hub.call.addCourse({ course: "logic", capacity: 1 });
  const students = [];
  for (const student of ["adelaide", "bartholomew"]) {
    hub.call.register({ student, name: student });
    const user = await profile(student, { student }, `courseware("add-wins", { access: true })`);
    const [page, frames] = [await user.newPage(), [] as string[]];
    page.on("websocket", (socket) => socket.on("framereceived", ({ payload }) => frames.push(payload.toString())));
    await user.open(page);
    await page.evaluate("client.ready");
    await user.setOffline(true);
    const id = await page.evaluate(`(async () => {
      const call = client.call.enroll({ student: "${student}", course: "logic" });
      return call.durable.then(() => call.id);
    })()`);
    await reload(page);
    await user.open(page);
    expect(await page.evaluate("client.state.enrollments.size")).toBe(1);
    students.push({ student, user, page, frames, id });
  }
  const fates = [];
  for (const { user, page, id } of students) {
    await user.setOffline(false);
    fates.push(await page.evaluate(`client.final("${id}")`));
  }
  expect(fates).toEqual([APPLIED, { verdict: "invalidated", reason: expect.stringContaining("logic is full") }]);
  expect([...hub.state.enrollments.values()]).toEqual([{ course: "logic", student: "adelaide" }]);
  const [winner, loser] = students;
  const told = "[client.state.enrollments.size, heard.noop]";
  expect(await winner.page.evaluate(told)).toEqual([1, []]);
  expect(await loser.page.evaluate(told)).toEqual([0, [expect.stringContaining("logic is full")]]);
  for (const [own, other] of [students, students.toReversed()]) {
    for (const held of [own.frames.join(), await storedIn(own.page)]) {
      expect(held).toContain(own.student);
      expect(held).not.toContain(other.student);
    }
  }
});
