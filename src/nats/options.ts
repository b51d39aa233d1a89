import { createHash } from "node:crypto";
import { unescape } from "node:querystring";
import { checkKnown, clip, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import { REPAIR_DEFAULTS, type RepairOptions } from "../transport/broker/peer-sessions.js";

export interface NatsOptions extends RepairOptions {
  /** Like `nats://host:4222`. A URL may hold `user:password@` or `token@`. */
  readonly servers: string | readonly string[];
  /** The content of a `.creds` file. */
  readonly credentials?: string | Uint8Array;
  /** In PEM. With it, or with a `tls://` URL, TLS is required. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /** The stream, which is made if it is not there. Its subjects start with this name. */
  readonly stream?: string;
  /** How many servers of a cluster hold a stream that is made here. */
  readonly streamReplicas?: number;
  /** Retention of a stream that is made here. Replicas send each other again whatever it drops. */
  readonly maxAgeMs?: number;
  readonly maxStreamBytes?: number;
  /** Past this much that NATS has not confirmed, replicas are asked to wait. */
  readonly maxUnconfirmedBytes?: number;
  /** Told when NATS is lost or refuses messages, with the cause, and when it is back, with none. */
  readonly onState?: (trouble: SyncError | undefined) => void;
}

export const NATS_DEFAULTS = {
  streamReplicas: 1,
  maxAgeMs: 24 * 60 * 60 * 1000,
  maxStreamBytes: 1024 * 1024 * 1024,
  maxUnconfirmedBytes: 8 * 1024 * 1024,
};

const KNOWN = [
  ...["servers", "credentials", "tls", "stream", "onState"],
  ...Object.keys({ ...NATS_DEFAULTS, ...REPAIR_DEFAULTS }),
];

/** Throws `bad-options` for what no NATS server could make right. Gives the limits. */
export function checkNatsOptions(options: NatsOptions): typeof NATS_DEFAULTS {
  checkKnown(options, KNOWN, "The link to NATS");
  serversOf(options);
  streamOf(options);
  const { tls, credentials, maxStreamBytes = NATS_DEFAULTS.maxStreamBytes } = options;
  if ((tls?.cert === undefined) !== (tls?.key === undefined))
    throw new SyncError("bad-options", "A client certificate for NATS and its key go together.");
  if (
    credentials !== undefined &&
    !/BEGIN NATS USER JWT[^]*BEGIN USER NKEY SEED/.test(Buffer.from(credentials).toString())
  )
    throw new SyncError("bad-options", "The NATS credentials must be a .creds file's content, with a JWT and a seed.");
  // Unlike the others, this may be more than a timer can hold.
  if (!Number.isSafeInteger(maxStreamBytes) || maxStreamBytes <= 0)
    throw new SyncError("bad-options", "maxStreamBytes must be a whole number above 0.");
  return { ...withDefaults(NATS_DEFAULTS, { ...options, maxStreamBytes: undefined }), maxStreamBytes };
}

export function streamOf({ stream = "noop-sync" }: NatsOptions): string {
  if (/^[\w-]{1,32}$/.test(stream)) return stream;
  throw new SyncError("bad-options", "A stream's name is 1 to 32 letters, digits, - or _.");
}

/** A name as one token of a subject. One that could mean more there, or is long, becomes `_` and its hash. */
export function tokenOf(name: string): string {
  return /^[A-Za-z0-9-]{1,32}$/.test(name) ? name : `_${createHash("sha256").update(name).digest("hex").slice(0, 31)}`;
}

/** The client takes credentials as options, not in URLs. */
export function serversOf({ servers }: NatsOptions): {
  servers: URL[];
  user?: string;
  pass?: string;
  token?: string;
  isSecure: boolean;
} {
  const urls = [servers].flat().map((address) => {
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (url !== undefined && ["nats:", "tls:"].includes(url.protocol) && url.hostname !== "") return url;
    const shown = clip(String(address).replace(/[^/]*@/, ""), 100);
    throw new SyncError("bad-options", `"${shown}" is not a NATS server; write it like nats://host:4222.`);
  });
  if (urls.length === 0) throw new SyncError("bad-options", "Name at least one NATS server.");
  const named = urls.find((url) => url.username !== "");
  const [user, pass] = [named?.username ?? "", named?.password ?? ""].map((text) => unescape(text));
  const login = user === "" ? {} : pass === "" ? { token: user } : { user, pass };
  return { servers: urls, ...login, isSecure: urls.some((url) => url.protocol === "tls:") };
}
