// One member and its clients, over WebSockets on loopback. The size of each measure is its seconds of load.
import type { CrowdOrders, Load } from "./serving-crowd.js";
import type { MemberOrders } from "./serving-member.js";
import { Remote } from "./remote.js";
import { type Figures, inFolder, spread } from "./tools.js";

const WARM_UP_SECONDS = 2;
/** Less than the time after which the member drops a silent client. */
const GONE_SECONDS = 5;
/** The load shares the machine with the member, so it is given memory to collect less often. The member has Node's defaults. */
const CROWD_FLAGS = ["--min-semi-space-size=256", "--max-semi-space-size=256"];

type Crowd = Remote<CrowdOrders>;

/** A member, and two processes that each have half of the clients of every scope. */
class Site {
  readonly member = new Remote<MemberOrders>("serving-member.js");
  readonly crowds = [0, 1].map(() => new Remote<CrowdOrders>("serving-crowd.js", CROWD_FLAGS)) as [Crowd, Crowd];

  /** Gives the memory that a client takes. */
  async open(folder: string, clients: number, perScope: number): Promise<Figures> {
    const { member, crowds } = this;
    const url = await member.do("open", folder, clients, perScope);
    const [before, ownBefore] = [await member.do("memory"), await sumOf(crowds, "heapBytes")];
    const numbersOf = (half: number): number[] => Array.from({ length: clients / 2 }, (_, at) => 2 * at + half);
    await Promise.all(crowds.map((crowd, half) => crowd.do("open", url, numbersOf(half), perScope)));
    const after = await member.do("memory");
    return {
      heapBytes: (after.heapBytes - before.heapBytes) / clients,
      rssBytes: (after.rssBytes - before.rssBytes) / clients,
      ownHeapBytes: ((await sumOf(crowds, "heapBytes")) - ownBefore) / clients,
    };
  }

  /** Processor time is counted until the last call is final. */
  async run(load: Load, crowds: readonly Crowd[] = this.crowds): Promise<Figures> {
    const calls = load.perSecond * load.seconds;
    const share = { ...load, perSecond: load.perSecond / crowds.length };
    const [memberBefore, loadBefore] = [await this.member.do("cpuMs"), await sumOf(crowds, "cpuMs")];
    const timings = await Promise.all(crowds.map((crowd) => crowd.do("write", share)));
    const memberMs = (await this.member.do("cpuMs")) - memberBefore;
    const loadMs = (await sumOf(crowds, "cpuMs")) - loadBefore;
    const seconds = Math.max(...timings.map((each) => each.seconds));
    const [visible, final] = [timings.flatMap((each) => each.visible), timings.flatMap((each) => each.final)];
    return {
      perSecond: calls / seconds,
      memberUs: (1000 * memberMs) / calls,
      memberCores: memberMs / 1000 / seconds,
      loadCores: loadMs / 1000 / seconds,
      ...(!load.isOneKey && spread("visible", visible)),
      ...spread("final", final),
    };
  }

  async measure(load: Load): Promise<Figures> {
    await this.run({ ...load, seconds: WARM_UP_SECONDS });
    const figures = await this.run(load);
    await this.check(this.crowds);
    return figures;
  }

  async reconnect(): Promise<Figures> {
    const [cpuBefore, start] = [await this.member.do("cpuMs"), performance.now()];
    const [, ...failures] = await Promise.all([
      this.member.do("cut"),
      ...this.crowds.map((crowd) => crowd.do("reconnected")),
    ]);
    return {
      reconnectMs: performance.now() - start,
      reconnectCpuMs: (await this.member.do("cpuMs")) - cpuBefore,
      failedAttempts: failures.reduce((sum, each) => sum + each),
    };
  }

  /** The clients that remain call as often as before. */
  async withHalfGone(load: Load): Promise<Figures> {
    const [staying, gone] = this.crowds;
    const seconds = Math.min(load.seconds, GONE_SECONDS);
    await gone.do("freeze", 1000 * (seconds + 4));
    const figures = await this.run({ ...load, seconds, perSecond: load.perSecond / 2 }, [staying]);
    await this.check([staying]);
    return figures;
  }

  private async check(crowds: readonly Crowd[]): Promise<void> {
    const contents = await this.member.do("contents");
    await Promise.all(crowds.map((crowd) => crowd.do("check", contents)));
  }
}

async function sumOf(crowds: readonly Crowd[], reading: "cpuMs" | "heapBytes"): Promise<number> {
  return (await Promise.all(crowds.map((crowd) => crowd.do(reading)))).reduce((sum, each) => sum + each);
}

function withSite(clients: number, perScope: number, use: (site: Site) => Promise<Figures>): Promise<Figures> {
  return inFolder(async (folder) => {
    const site = new Site();
    try {
      return { ...(await site.open(folder, clients, perScope)), ...(await use(site)) };
    } finally {
      await Promise.all([site.member, ...site.crowds].map((remote) => remote.stop()));
    }
  });
}

function named(prefix: string, figures: Figures): Figures {
  return Object.fromEntries(Object.entries(figures).map(([name, value]) => [`${prefix}.${name}`, value]));
}

export async function manyScopes(seconds: number): Promise<Figures> {
  const load = { perSecond: 2000, seconds, isOneKey: false };
  const few = await withSite(1000, 10, (site) => site.measure(load));
  const many = await withSite(10_000, 10, async (site) => ({
    ...(await site.measure(load)),
    ...(await site.reconnect()),
    ...named("half", await site.withHalfGone(load)),
  }));
  return { ...many, ...named("few", few), growth: (many.memberUs ?? NaN) / (few.memberUs ?? NaN) };
}

export function oneScope(seconds: number): Promise<Figures> {
  return withSite(1000, 1000, (site) => site.measure({ perSecond: 200, seconds, isOneKey: false }));
}

export function oneKey(seconds: number): Promise<Figures> {
  return withSite(1000, 1000, (site) => site.measure({ perSecond: 200, seconds, isOneKey: true }));
}
