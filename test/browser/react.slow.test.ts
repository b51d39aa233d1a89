import { describe, expect, test } from "vitest";
import { eventually, GLOBALS, sitesWith } from "./replica-site.js";

// React's development build, in which StrictMode renders twice and runs each effect again.
const startSite = sitesWith(
  `${GLOBALS}
import { Fragment, StrictMode } from "react";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";
import { useFate, useReplicaState, useStableState, useStatus } from "noop-sync/react";

const HOOKS = {
  row: (replica, { artist = "Sam" }) => useReplicaState(replica, (s) => s.artists.get(artist)?.country),
  list: (replica) => useReplicaState(replica, (s) => [...s.artists.keys()]),
  custom: (replica) => useReplicaState(replica, (s) => [[s.albums.size]], (a, b) => a[0][0] === b[0][0]),
  stable: (replica) => useStableState(replica, (s) => s.artists.size),
  fate: (replica, { id }) => (({ verdict, final } = {}) => [verdict, final])(useFate(replica, id)),
  members: (replica) => useStatus(replica, (status) => status.members),
  status: (replica) => useStatus(replica).tentative,
};
let renders = {};
function Probe({ name, replica, props }) {
  renders[name] = (renders[name] ?? 0) + 1;
  return <p id={name}>{JSON.stringify(HOOKS[name](replica, props))}</p>;
}

window.start = async (isStrict) => {
  [window.a, window.b] = await Promise.all(["A", "B"].map((id) => openReplica(albums(), { id, members: ["A", "B"] })));
  window.replica = a;
  window.listeners = 0;
  const on = a.on.bind(a);
  a.on = (...args) => ((off) => (listeners++, () => (listeners--, off())))(on(...args));
  const Mode = isStrict ? StrictMode : Fragment;
  window.root = createRoot(document.getElementById("root"));
  window.show = (replica, props = {}) =>
    flushSync(() => root.render(<Mode>{Object.keys(HOOKS).map((name) => <Probe key={name} {...{ name, replica, props }} />)}</Mode>));
  show(a);
};
/** For each component that a step made render: how often, and what it shows. */
window.after = async (step) => {
  renders = {};
  await step();
  await a.flush();
  flushSync(() => undefined);
  return Object.fromEntries(Object.entries(renders).map(([name, count]) => [name, [count, document.getElementById(name).textContent]]));
};
`,
  "development",
);

describe.each([
  ["plainly", false, 1],
  ["in StrictMode", true, 2],
])("rendered %s", (_how, isStrict, once) => {
  async function mounted() {
    const page = await (await (await startSite()).profile()).newPage();
    const complaints: string[] = [];
    page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
    await page.evaluate(`start(${isStrict})`);
    return { page, complaints, after: (step: string) => page.evaluate<any>(`after(async () => { ${step} })`) };
  }

  test("a component renders again only when its selection changes", async () => {
    const { page, after, complaints } = await mounted();
    expect(await after(`add("Sam")`)).toEqual({ row: [once, '"UK"'], list: [once, '["Sam"]'], status: [once, "1"] });
    expect(await after(`add("Kim")`)).toEqual({ list: [once, '["Kim","Sam"]'], status: [once, "2"] });
    expect(await after(`a.call.updArtist({ artist: "Sam", country: "FR" })`)).toEqual({
      row: [once, '"FR"'],
      status: [once, "3"],
    });
    // This announces a status, in which nothing has changed.
    expect(await after(`a.forgetConsumer("nobody")`)).toEqual({});
    expect(await after(`await exchange(a, b)`)).toEqual({ stable: [once, "2"], status: [expect.any(Number), "0"] });
    expect(await after(`a.call.addAlbum({ album: "A1", artist: "Sam", genre: "pop", tracks: ["t"] })`)).toEqual({
      custom: [once, "[[1]]"],
      status: [once, "1"],
    });
    expect((await after(`a.evict("B")`)).members).toEqual([once, '["A"]']);
    await page.evaluate("root.unmount()");
    expect([await page.evaluate("listeners"), complaints]).toEqual([0, []]);
  });

  test("the hooks follow a call to its end, a new selector and a new replica", async () => {
    const { page, after, complaints } = await mounted();
    await after(`add("Sam"); await exchange(a, b)`);
    await after(`b.call.addAlbum({ album: "A1", artist: "Sam", genre: "pop", tracks: ["t"] })`);
    await after(`show(a, { id: a.call.rmvArtist({ artist: "Sam" }).id })`);
    expect(await page.textContent("#fate")).toBe('["applied",false]');
    expect((await after(`add("Kim")`)).fate).toBeUndefined();
    await after(`await exchange(a, b)`);
    await eventually(() => page.textContent("#fate")).toBe('["blocked",true]');

    expect((await after(`show(a, { artist: "Lee" })`)).row).toEqual([once, ""]);
    await after(`show(b, { artist: "Lee" })`);
    expect((await after(`await b.call.addArtist({ artist: "Lee", country: "KR" }).durable`)).row).toEqual([
      once,
      '"KR"',
    ]);
    expect([await page.evaluate("listeners"), complaints]).toEqual([0, []]);
  });
});
