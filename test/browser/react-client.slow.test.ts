import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { expect, test, vi } from "vitest";
import { BOARD } from "../client/board.js";
import { CLIENT_GLOBALS, clientSitesWith, sourceOf } from "./client-site.js";
import { NotesPage } from "./notes-page.js";
import { eventually } from "./replica-site.js";

// React's development build, in which StrictMode renders twice and runs each effect again.
const startSite = clientSitesWith(
  `${CLIENT_GLOBALS}
import { Activity, Component, StrictMode } from "react";
import { hydrateRoot } from "react-dom/client";
import { NotesPage } from ${sourceOf("./notes-page.ts")};

class Boundary extends Component {
  state = {};
  static getDerivedStateFromError = (error) => ({ error });
  render() {
    return this.state.error?.code ?? this.props.children;
  }
}

Object.assign(window, { opened: [], mixUps: [], gate: undefined });
const open = async (id) => {
  const client = await openClient(board(), { id, url: "/sync", token: window.token });
  opened.push(client);
  await gate;
  return client;
};
const onRender = (user, client) => client !== undefined && client.id !== user && mixUps.push(user);
const page = (user) => <StrictMode><Boundary><NotesPage {...{ user, open, onRender }} /></Boundary></StrictMode>;
window.hydrate = (user) => void (window.root = hydrateRoot(document.getElementById("root"), page(user)));
window.show = (user) => root.render(page(user));
window.showAs = (mode) => root.render(<Activity {...{ mode }}>{page("ada")}</Activity>);
`,
  "development",
);

const OPENED = "opened.map(({ id, signal }) => id + (signal.aborted ? ' closed' : ''))";

async function hydrated() {
  const open = vi.fn();
  const html = renderToString(createElement(NotesPage, { user: "ada", open }));
  const { sockets, profile } = await startSite(BOARD, html);
  const ada = await profile();
  const [page, complaints] = [await ada.newPage(), [] as string[]];
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  await page.evaluate(`window.token = "${ada.token}"; hydrate("ada")`);
  const shows = (text: string) => eventually(() => page.textContent("#root")).toBe(text);
  await shows('["ada",true,[],null]');
  return { html, open, page, sockets, complaints, shows };
}

test("useClient opens nothing on a server, hydrates, opens once in StrictMode, and follows the user", async () => {
  const { html, open, page, sockets, complaints, shows } = await hydrated();
  expect([html, open.mock.calls]).toEqual(["<p>Loading</p>", []]);
  await page.click("button");
  await shows('["ada",true,["ada"],true]');
  await page.evaluate(`show("bob")`);
  await shows('["bob",true,["ada"],null]');
  expect(await page.evaluate(OPENED)).toEqual(["ada closed", "bob"]);
  await page.click("button");
  await shows('["bob",true,["ada","bob"],true]');
  await page.evaluate("opened[1].erase()");
  await shows('["bob",false,[],null]');
  await page.evaluate("show(undefined)");
  await shows("Loading");
  await eventually(() => sockets.size).toBe(0);
  expect([await page.evaluate("mixUps"), complaints]).toEqual([[], []]);
});

test("it closes a client that is no longer wanted, opens anew when its effect runs again, and throws an error", async () => {
  const { page, shows } = await hydrated();
  await page.evaluate(`window.gate = new Promise((open) => (window.pass = open)); show("bob")`);
  await eventually(() => page.evaluate(OPENED)).toEqual(["ada closed", "bob"]);
  await page.evaluate(`show("cat")`);
  await page.evaluate("pass()");
  await shows('["cat",true,[],null]');
  expect(await page.evaluate(`[${OPENED}, mixUps]`)).toEqual([["ada closed", "bob closed", "cat"], []]);

  // As on a hot reload, the effects run again and the state stays.
  for (const [mode, clients] of [
    ["visible", ["ada"]],
    ["hidden", ["ada closed"]],
    ["visible", ["ada closed", "ada"]],
  ]) {
    await page.evaluate(`showAs("${mode}")`);
    await eventually(() => page.evaluate(`${OPENED}.slice(3)`)).toEqual(clients);
  }
  await shows('["ada",true,[],null]');
  await page.evaluate(`show("no,name")`);
  await shows("bad-options");
});
