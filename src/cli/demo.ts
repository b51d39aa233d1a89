import { styleText } from "node:util";
import { labelOf } from "../graph/call.js";
import { brokenInvariants, type CallHandle, type DataObject, openReplica, type Replica } from "../index.js";
import { listen } from "../middleware/listen.js";
import { compiled } from "../policy/app.js";
import { dial } from "../websocket/node-dial.js";
import { type Deed, STORIES, type Story } from "./demo-stories.js";

const MEMBERS = ["A", "B", "C"];
const PATIENCE_MS = 30_000;

function paint(style: "bold" | "green" | "red" | "dim", text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

function label([, operation, args]: Deed): string {
  return labelOf({ operation, args: args as DataObject });
}

function tablesOf({ state }: Replica): string[] {
  return Object.entries(JSON.parse(JSON.stringify(state)) as Record<string, Record<string, object>>).map(
    ([name, rows]) => {
      const shown = Object.entries(rows).map(([key, row]) => {
        const fields = Object.values(row).join(", ");
        return key.startsWith("[") ? `(${fields})` : `${key} (${fields})`;
      });
      return `${name.padEnd(12)} ${shown.join("; ") || "none"}`;
    },
  );
}

/** Three replicas in a chain, A-B-C, over WebSockets on this machine. */
class Stage {
  private constructor(
    readonly replicas: readonly Replica[],
    private readonly urls: readonly string[],
  ) {}

  static async open({ app }: Story): Promise<Stage> {
    // One clock that always moves on, so that "later" means the same in every run.
    let now = Date.now();
    const replicas = await Promise.all(
      MEMBERS.map((id) => openReplica(app, { id, members: MEMBERS, clock: () => now++ })),
    );
    const listeners = await Promise.all(replicas.slice(1).map((replica) => listen(replica)));
    return new Stage(
      replicas,
      listeners.map((listener) => listener.url),
    );
  }

  make([at, operation, args]: Deed): CallHandle {
    return (this.replicas[MEMBERS.indexOf(at)] as Replica).submit(operation, args);
  }

  /** Connects the chain until the calls are final everywhere, then cuts it again. */
  async sync(calls: readonly CallHandle[]): Promise<void> {
    const tokens = this.replicas.map((replica) => replica.sessionToken());
    const dialers = this.urls.map((url, at) => dial(this.replicas[at] as Replica, url));
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (const replica of this.replicas) {
      for (const token of tokens) await replica.caughtUp(token, { signal });
      for (const { id } of calls) await replica.final(id, { signal });
    }
    await Promise.all(dialers.map((dialer) => dialer.close()));
  }
}

async function tell(story: Story, stage: Stage): Promise<boolean> {
  const [first] = stage.replicas as [Replica];
  console.log(`\n${paint("bold", story.title)}\n`);
  await stage.sync(story.together.map((deed) => stage.make(deed)));
  console.log(`1. A, B and C start in sync, after ${story.together.map(label).join(", ")}.`);

  console.log("2. The network is cut. Each takes its own writes at once:");
  const calls = story.apart.map((deed) => stage.make(deed));
  for (const id of MEMBERS)
    console.log(
      `     ${id}  ${story.apart
        .filter(([at]) => at === id)
        .map(label)
        .join(", ")}`,
    );

  await stage.sync(calls);
  console.log("3. The network heals, and each replica works out the same verdicts by itself:");
  for (const { id } of calls) {
    const { verdict = "", message = "" } = first.explain(id) ?? {};
    const text = message.replace(": ", `:\n${" ".repeat(18)}`);
    console.log(`     ${paint(verdict === "applied" ? "green" : "red", verdict.padEnd(12))} ${text}`);
  }

  const agree = new Set(stage.replicas.map((replica) => JSON.stringify(replica.state))).size === 1;
  const broken = stage.replicas.flatMap((replica) => brokenInvariants(story.app, replica.state));
  const tentative = stage.replicas.reduce((sum, replica) => sum + replica.status().tentative, 0);
  console.log(`4. ${agree ? "All three agree" : "THEY DISAGREE"}, with ${tentative} calls left tentative:`);
  for (const line of tablesOf(first)) console.log(`     ${line}`);
  for (const name of compiled(story.app).model.invariants.keys()) {
    const verdict = broken.includes(name) ? paint("red", "BROKEN".padEnd(12)) : paint("green", "holds".padEnd(12));
    console.log(`     ${verdict} invariant: ${name}`);
  }
  return agree && broken.length === 0 && tentative === 0;
}

/** Gives the exit code. */
export async function demo(): Promise<number> {
  console.log("noop-sync: three replicas over WebSocket, with no server in charge.");
  let allWell = true;
  for (const story of STORIES) {
    const stage = await Stage.open(story);
    try {
      allWell = (await tell(story, stage)) && allWell;
    } finally {
      await Promise.all(stage.replicas.map((replica) => replica.close()));
    }
  }
  console.log(
    paint("dim", "\nblocked: a policy chose another call. invalidated: its precondition no longer held at its turn."),
  );
  return allWell ? 0 : 1;
}
