// A NATS operator, account and user, made now so that no key is kept in the repository.
import { nkeys } from "@nats-io/transport-node";

type Key = ReturnType<typeof nkeys.createUser>;
const UNLIMITED = { subs: -1, data: -1, payload: -1 };

function token(issuer: Key, subject: Key, nats: object): string {
  const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...nats, version: 2 } };
  const signed = [{ typ: "JWT", alg: "ed25519-nkey" }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
}

/** A server's configuration, and the content of a `.creds` file that it accepts. */
export function natsAccounts(): { configuration: string; credentials: string } {
  const [operator, user] = [nkeys.createOperator(), nkeys.createUser()];
  const [system, account] = [nkeys.createAccount(), nkeys.createAccount()];
  const storage = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
  const preload = (key: Key, limits: object) =>
    `${key.getPublicKey()}: "${token(operator, key, { type: "account", limits: { ...UNLIMITED, conn: -1, imports: -1, exports: -1, ...limits } })}"`;
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  return {
    configuration: `
      operator: "${token(operator, operator, { type: "operator" })}"
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload: { ${preload(system, {})}, ${preload(account, storage)} }`,
    credentials:
      block("NATS USER JWT", token(account, user, { type: "user", ...UNLIMITED })) +
      block("USER NKEY SEED", Buffer.from(user.getSeed()).toString()),
  };
}
