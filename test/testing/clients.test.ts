import type { App } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { courseware } from "noop-sync/apps/courseware";
import { simulate, type SimulationOptions } from "noop-sync/testing";
import { expect, test } from "vitest";
import { teams } from "./teams.js";

const school = courseware("privilege", { access: true });
const faults = { lifecycle: true, restores: false };
const losses = { lifecycle: true };

test.each<[string, number, unknown, SimulationOptions]>([
  ["a client's block does not stand in for another's that it had not seen", 14, teams, {}],
  ["a verdict that is lost in a crash still settles its promise", 40, teams, {}],
  ["an evicted member's call has seen the client's call that it carried", 18, teams, faults],
  ["it has also seen that call if another member has carried later ones", 1293, school, losses],
  ["a client is held to every block that is forgotten, and not only to the latest", 112, teams, faults],
  ["a client's block is kept for the calls of a member that it had not seen", 450, teams, faults],
  ["a pledge holds across sessions that are forgotten", 403, albums("remove-wins"), faults],
  ["an idle client learns of the calls that changed none of its rows", 174, teams, losses],
  ["a client is told if a call that it sends again after a data loss cannot be placed", 498, teams, losses],
  ["a call is found by its verdict on a member that is behind the one that it was first sent to", 10693, teams, losses],
  ["a member that has left retires an identity that it asked for and never took", 10645, teams, losses],
  ["a client's call has seen the calls of a member whose record is dropped", 11337, teams, losses],
  ["a follower makes nothing final beside calls that the group has lost", 9416, school, losses],
  ["a store opens after an old loss of a pruned member is forgotten", 7276, school, losses],
  ["a final call that the other side of a long split never had does not count as applied", 3901, teams, losses],
  ["a member that has forgotten the session of a lost call still finds that it lacks it", 6575, school, losses],
  ["a call that is made anew does not stand in for the blocks before it", 16325, albums("remove-wins"), losses],
  ["a member keeps the pledge of its sponsor, so that contests end", 7886, school, losses],
  ["a backup from before the grace is an absence beyond it", 5660, school, losses],
])("%s: seed %i", async (_name, seed, app, options) => {
  const report = await simulate(app as App, { ...options, seed, clients: 3 });
  expect(report.late).toBeGreaterThan(0);
});

test("a wrong number of clients is named", async () => {
  await expect(simulate(teams, { clients: -1 })).rejects.toThrow("So must clients, from 0");
});
