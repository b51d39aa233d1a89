import { readFileSync } from "node:fs";
import { albums } from "noop-sync/apps/albums";
import { describe, expect, test } from "vitest";
import { clientSitesWith } from "./client-site.js";
import { eventually, reload, sitesWith } from "./replica-site.js";

const text = readFileSync(new URL("../../docs/browser.md", import.meta.url), "utf8");
const [clientPage, replicaPage] = [...text.matchAll(/^```jsx\n([^]*?)^```$/gm)].map(([, code]) => code!);

describe("the client's page in docs/browser.md", () => {
  const startSite = clientSitesWith(clientPage);

  test("shows a call that is lost, its state after a reload offline, and signs out", async () => {
    const { hub, profile } = await startSite(albums());
    const ada = await profile();
    await ada.context.addInitScript(`if (location.host) localStorage.token = "${ada.token}"`);
    const page = await ada.newPage();
    await eventually(() => page.textContent("h1")).toBe("Online");

    await ada.setOffline(true);
    hub.submit("addArtist", { artist: "Sam", country: "FR" });
    await page.click("text=Add Sam");
    await eventually(() => page.locator("h1, p").allTextContents()).toEqual(["Offline", "Sam"]);
    await ada.setOffline(false);
    await eventually(() => page.textContent("output")).toMatch(/^addArtist\(Sam, UK\) on ada did not take effect/);

    await ada.setOffline(true);
    await reload(page);
    expect(await page.textContent("main p")).toBe("Sam");
    await page.click("text=Sign out");
    await eventually(() => page.textContent("#root")).toBe("The client ada has been erased.");
    await eventually(() => page.evaluate("indexedDB.databases()")).toEqual([]);
  });
});

describe("the replica's page in docs/browser.md", () => {
  const startSite = sitesWith(replicaPage);

  test("delivers its call", async () => {
    const { hub, profile } = await startSite();
    const ada = await profile();
    await ada.context.addInitScript(`if (location.host) localStorage.token = "token-of-ada"`);
    await ada.newPage();
    await eventually(() => hub.state.artists.get("Kim")).toEqual({ country: "KR" });
  });
});
