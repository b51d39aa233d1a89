import { expect, test } from "vitest";
import { CLIENT_GLOBALS, clientSitesWith } from "../browser/client-site.js";
import { eventually } from "../browser/replica-site.js";
import { BOARD } from "../client/board.js";

// As in docs/queries.md, on React's development build.
const startSite = clientSitesWith(
  `${CLIENT_GLOBALS}
import { useLiveQuery } from "@tanstack/react-db";
import { useClient } from "noop-sync/react";
import { tableCollection } from "noop-sync/tanstack";
import { StrictMode, useMemo } from "react";
import { createRoot } from "react-dom/client";

function FirstNotes({ client }) {
  const notes = useMemo(() => tableCollection(client, (state) => state.notes), [client]);
  const { data, isLoading } = useLiveQuery({
    query: (q) => q.from({ note: notes }).orderBy(({ note }) => note.text).limit(2),
  });
  return isLoading ? "loading" : data.map((note) => <i key={note.$key}>{note.text};</i>);
}

function Page({ token }) {
  window.client = useClient(() => openClient(board(), { id: "ada", url: "/sync", token, maxReconnectMs: 200 }), []);
  return client ? <FirstNotes {...{ client }} /> : "opening";
}
window.show = (token) => createRoot(document.getElementById("root")).render(<StrictMode><Page {...{ token }} /></StrictMode>);
`,
  "development",
);

test("useLiveQuery shows a client's rows once they have come, and takes a No-Op's back", async () => {
  const { hub, profile } = await startSite(BOARD);
  for (const text of ["c", "d", "e"]) hub.call.write({ key: text, text });
  const ada = await profile();
  const [page, complaints] = [await ada.newPage(), [] as string[]];
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && complaints.push(message.text()));
  const shows = (text: string) => eventually(() => page.textContent("#root")).toBe(text);

  await ada.setOffline(true);
  await page.evaluate(`show("${ada.token}")`);
  await shows("loading");
  await ada.setOffline(false);
  await shows("c;d;");

  await ada.setOffline(true);
  await page.evaluate(`void client.call.claim({ key: "seat", text: "a" })`);
  await shows("a;c;");
  hub.call.claim({ key: "seat", text: "z" });
  await ada.setOffline(false);
  await shows("c;d;");

  await page.evaluate("client.erase()");
  await shows("");
  expect(complaints.filter((text) => !/WebSocket|ERR_INTERNET_DISCONNECTED/.test(text))).toEqual([]);
});
