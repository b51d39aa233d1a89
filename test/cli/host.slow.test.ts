import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ask, bearer, failure, subscribe } from "../middleware/client.js";
import { copyOf, SAMPLE } from "../storage/sample.js";
import { SAM, until } from "../transport/peers.js";
import { ROOT, run, scratchFolder, start } from "./process.js";

const HOST = ["host", "--app", "albums", "--id", "H", "--port", "0"];
const HOST_SAMPLE = join(ROOT, "test/fixtures/stores/host-format-1");

async function host(...flags: string[]) {
  const running = start([...HOST, ...flags]);
  await until(() => running.output.stdout.includes("\n") || running.child.exitCode !== null);
  const url = / at (http\S+)\n/.exec(running.output.stdout)?.[1];
  if (url === undefined) throw new Error(running.output.stderr);
  return { ...running, url };
}

test("it serves several apps behind a token, follows a placement module, and stops cleanly", async () => {
  const rule = join(scratchFolder(), "rule.mjs");
  writeFileSync(rule, 'export default ({ name }) => (name === "eu" ? ["E"] : undefined);');
  const { url, stop } = await host("--app", "courseware", "--token", "t", "--placement", rule, "--idle-ms", "20");
  const headers = bearer("t");
  expect(await ask(`${url}/groups/albums/a/state`)).toMatchObject(failure(401, "unauthorized"));
  expect(await ask(`${url}/groups/albums/eu/state`, { headers })).toMatchObject(failure(421, "misplaced"));
  expect((await ask(`${url}/groups/albums/a/calls/addArtist`, { headers, body: SAM })).status).toBe(201);
  await until(async () => (await ask(`${url}/status`, { headers })).body.openGroups === 0);
  const events = await subscribe(`${url}/groups/courseware/a`, { headers });
  const { code, stdout, stderr } = await stop();
  expect([code, stdout, await events.ended]).toEqual([0, `H hosts albums and courseware at ${url}\n`, true]);
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([{ host: "H", msg: "listening" }, { msg: "stopping" }]);
});

test("SIGKILL under load loses no call that was acknowledged", async () => {
  const data = scratchFolder();
  const acknowledged = Array.from({ length: 12 }, (): string[] => []);
  for (const round of [1, 2]) {
    const { url, stop } = await host("--data", data, "--idle-ms", "1");
    const writers = acknowledged.map(async (artists, group) => {
      for (let at = 0; ; at++) {
        const body = { artist: `${round}.${at}`, country: "UK" };
        const answer = await ask(`${url}/groups/albums/g${group}/calls/addArtist`, { body }).catch(() => undefined);
        if (answer === undefined) return;
        expect(answer.status).toBe(201);
        artists.push(body.artist);
      }
    });
    await until(() => acknowledged.every((artists) => artists.includes(`${round}.10`)));
    await stop("SIGKILL");
    await Promise.all(writers);
  }
  const { url } = await host("--data", data);
  for (const [group, artists] of acknowledged.entries())
    expect(Object.keys((await ask(`${url}/groups/albums/g${group}/state`)).body.artists)).toEqual(
      expect.arrayContaining(artists),
    );
});

test("a running host is backed up whole, or one group as a single replica", async () => {
  const [data, folder] = [copyOf(HOST_SAMPLE), scratchFolder()];
  const { url } = await host("--data", data);
  await ask(`${url}/groups/albums/new/calls/addArtist`, { body: SAM });
  const restored = async (name: string, ...flags: string[]) => {
    const [file, directory] = [join(folder, `${name}.backup`), join(folder, name)];
    expect(await run(["export", data, file, ...flags])).toMatchObject({ code: 0 });
    expect(await run(["import", file, directory])).toMatchObject({ code: 0 });
    return directory;
  };
  const [whole, one] = await Promise.all([restored("whole"), restored("one", "--group", "albums/new")]);
  expect(JSON.parse((await run(["inspect", one, "--json"])).stdout)).toMatchObject({
    group: "new",
    tables: { artists: 1 },
  });
  const again = await host("--data", whole);
  expect((await ask(`${again.url}/status`)).body.storedGroups).toBe(4);
  expect((await ask(`${again.url}/groups/albums/new/state`)).body.artists).toEqual({ Sam: { country: "UK" } });
});

test.each([
  [["inspect"], /^host +H\n.*\ngroups +3 .*\n {2}albums\/acme\n/],
  [["inspect", "--json"], '{"format":1,"host":"H","groups":["albums/acme","albums/eu/🎸","courseware/acme"]}'],
  [["inspect", "--group", "albums/eu/🎸"], /tentative +1\n.*addArtist/],
  [
    ["export", "--group", "albums/eu/🎸", "--state", "--app", "albums"],
    '{"artists":{"Kim":{"country":"KR"}},"albums":{}}',
  ],
])("%j reads a host's store", async (args, output) => {
  expect((await run([...args, copyOf(HOST_SAMPLE)])).stdout).toMatch(output);
});

test.each<[string, () => string[]]>([
  ["is a host's. Open it with noop-sync host", () => ["serve", ...HOST.slice(1), "--data", copyOf(HOST_SAMPLE)]],
  ["is a host's", () => ["import", `${SAMPLE}.backup`, copyOf(HOST_SAMPLE)]],
  ["--group APP/NAME", () => ["export", copyOf(HOST_SAMPLE), "--state"]],
  ["has no group albums/x", () => ["inspect", copyOf(HOST_SAMPLE), "--group", "albums/x"]],
  ["Leave --group out", () => ["inspect", copyOf(SAMPLE), "--group", "albums/x"]],
  ["is a single replica's", () => [...HOST, "--data", copyOf(SAMPLE)]],
  ["nats", () => [...HOST, "--hosts", "H,I"]],
  ["no file missing.js", () => [...HOST, "--placement", "missing.js"]],
  ["needs: export default", () => [...HOST, "--placement", "dist/model/errors.js"]],
  ["set --token", () => [...HOST, "--host", "0.0.0.0"]],
])("exit 2: %s", async (hint, args) => {
  expect(await run(args())).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(hint) });
});
