import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually, reload, sitesWith } from "./replica-site.js";

const text = readFileSync(new URL("../../docs/browser.md", import.meta.url), "utf8");
const blocks = [...text.matchAll(/^```jsx\n([^]*?)^```$/gm)].map(([, code]) => code!);
const startSite = sitesWith(blocks.join("\n"));

test("the page in docs/browser.md shows a call that is lost, and its state after a reload offline", async () => {
  const { hub, profile } = await startSite();
  const ada = await profile();
  await ada.context.addInitScript(`if (location.host) localStorage.token = "token-of-ada"`);
  const page = await ada.newPage();
  await eventually(() => page.textContent("h1")).toBe("Online");

  await ada.setOffline(true);
  hub.submit("addArtist", { artist: "Sam", country: "FR" });
  await page.click("button");
  await eventually(() => page.locator("h1, p").allTextContents()).toEqual(["Offline", "Sam"]);
  await ada.setOffline(false);
  await eventually(() => page.textContent("output")).toMatch(/^addArtist\(Sam, UK\) on ada\+\w+ did not take effect/);

  await ada.setOffline(true);
  await reload(page);
  expect(await page.textContent("p")).toBe("Sam");
});
