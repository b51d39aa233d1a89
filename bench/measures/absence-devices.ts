// The devices of absence.ts. Each writes offline, connects for a fraction of `evictAfterMs`, and goes away again.
import { setTimeout as sleep } from "node:timers/promises";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { dial } from "noop-sync/websocket";

export interface Crowd {
  readonly url: string;
  readonly devices: number;
  readonly evictAfterMs: number;
}

const app = albums();

async function comeAndGo(id: string, { url, evictAfterMs }: Crowd): Promise<never> {
  const pause = (least: number, most: number): Promise<void> =>
    sleep(evictAfterMs * (least + Math.random() * (most - least)));
  const device = await openReplica(app, { id, join: true });
  await pause(0, 3);
  for (let visit = 0; ; visit++) {
    const args = { artist: id, country: `${id}/${visit}` };
    // Between a rejoin and the resubmission, the state lacks the device's own calls.
    if (visit === 0) device.call.addArtist(args);
    else if (device.state.artists.has(id)) device.call.updArtist(args);
    const link = dial(device, url, { token: id, minReconnectMs: 20 });
    await pause(0.05, 0.25);
    await link.close();
    // Some are back before they are evicted, and most are not.
    await pause(0.25, 4);
  }
}

process.on("disconnect", () => process.exit());
process.on("message", (crowd: Crowd) => {
  for (let at = 0; at < crowd.devices; at++) void comeAndGo(`d${at}`, crowd);
  process.send?.("started");
});
