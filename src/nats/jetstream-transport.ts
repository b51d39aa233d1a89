import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { JsMsg } from "@nats-io/jetstream";
import { messageOf, SyncError } from "../model/errors.js";
import { Backoff } from "../transport/backoff.js";
import { checkNatsOptions, type NATS_DEFAULTS, type NatsOptions, streamOf, tokenOf } from "./options.js";
import { Assembler, split } from "./parts.js";
import { type Address, type Client, loadClient, REQUEST_MS, Session } from "./session.js";

const FETCH_MS = 2000;
const FETCH_MESSAGES = 512;
/** A consumer is stalled once this many sessions running have found it and could not pull from it. */
const STALLED_AFTER = 2;

/** Who reads a transport's envelopes. */
export interface Reader {
  readonly id: string;
  /** Left out by a host, which reads all its groups. */
  readonly group?: string;
  /** Resolves once the envelope is stored. Until then NATS keeps it for this reader. */
  onEnvelope(group: string, envelope: Uint8Array): Promise<void>;
  /** NATS can be reached, for the first time or again. Envelopes may have been lost in either direction. */
  onConnect(): void;
  onMalformed(error: SyncError): void;
}

/**
 * Envelopes through one JetStream stream, under the subject `<stream>.<reader>.<group>`. Each reader has one durable
 * consumer of its own subjects, so it is sent nothing of other groups. With NATS down, envelopes are dropped: the
 * replicas still have all that they said, and say it again.
 */
export class JetStreamTransport {
  private readonly address: Address;
  private readonly limits: typeof NATS_DEFAULTS;
  private readonly assembler = new Assembler();
  private readonly stopping = new AbortController();
  private readonly sender = randomUUID();
  private readonly unconfirmed = new Set<Promise<unknown>>();
  private readonly running: Promise<void>;
  private session: Session | undefined;
  private envelopes = 0;
  private unconfirmedBytes = 0;
  private readonly drainers = new Set<() => void>();

  private constructor(
    private readonly client: Client,
    private readonly options: NatsOptions,
    private readonly reader: Reader,
  ) {
    const [stream, { id, group }] = [streamOf(options), reader];
    const filter = `${stream}.${tokenOf(id)}.${group === undefined ? "*" : tokenOf(group)}`;
    this.address = { stream, filter, consumer: tokenOf(group === undefined ? id : `${id},${group}`) };
    this.limits = checkNatsOptions(options);
    this.running = this.run();
  }

  /** It does not wait for NATS. */
  static async open(options: NatsOptions, reader: Reader): Promise<JetStreamTransport> {
    return new JetStreamTransport(await loadClient(), options, reader);
  }

  get isConnected(): boolean {
    return this.session !== undefined;
  }

  post(group: string, to: string, envelope: Uint8Array, whenDrained: () => void): boolean {
    const { session } = this;
    if (session === undefined) return true;
    const subject = `${this.address.stream}.${tokenOf(to)}.${tokenOf(group)}`;
    const maxPayload = session.connection.info?.max_payload ?? 1024 * 1024;
    for (const [id, message] of split(group, `${this.sender}.${this.envelopes++}`, envelope, maxPayload))
      this.publish(session, subject, id, message);
    if (this.unconfirmedBytes <= this.limits.maxUnconfirmedBytes) return true;
    this.drainers.add(whenDrained);
    return false;
  }

  /** Waits for NATS to confirm what has been posted. */
  async close(): Promise<void> {
    await Promise.all(this.unconfirmed);
    this.stopping.abort();
    const connection = this.session?.connection;
    // The client never settles a flush whose connection is closed under it, as `run` may now do.
    await Promise.race([connection?.flush(), connection?.closed()]).catch(() => undefined);
    await connection?.close();
    await this.running;
  }

  /** A message that is not confirmed is sent once more under its id, which NATS stores once. Then the session is over. */
  private publish(session: Session, subject: string, msgID: string, message: Uint8Array): void {
    const send = (): Promise<unknown> => session.js.publish(subject, message, { msgID, timeout: REQUEST_MS });
    this.unconfirmedBytes += message.length;
    const sent = send()
      .catch(send)
      .catch(() => session.connection.close())
      .finally(() => {
        this.unconfirmed.delete(sent);
        this.unconfirmedBytes -= message.length;
        if (this.unconfirmedBytes > this.limits.maxUnconfirmedBytes / 2) return;
        for (const drainer of [...this.drainers]) if (this.drainers.delete(drainer)) drainer();
      });
    this.unconfirmed.add(sent);
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const backoff = new Backoff(100, 2000);
    let lastTrouble: string | undefined;
    let fruitless = 0;
    while (!signal.aborted) {
      let session: Session | undefined;
      try {
        session = await Session.open(this.client, this.options, this.limits, this.address, fruitless >= STALLED_AFTER);
        fruitless = (fruitless % STALLED_AFTER) + 1;
        if (signal.aborted) return;
        this.session = session;
        lastTrouble = undefined;
        this.options.onState?.(undefined);
        this.reader.onConnect();
        while (!signal.aborted) {
          await this.fetch(session);
          fruitless = 0;
          backoff.reset();
        }
      } catch (cause) {
        const code = /auth|permission|cert|tls/i.test(`${(cause as Error).name} ${messageOf(cause)}`)
          ? "unauthorized"
          : "unreachable";
        const trouble = new SyncError(code, `NATS cannot be used: ${messageOf(cause).replace(/[.\s]+$/, "")}.`, {
          cause,
        });
        if (!signal.aborted && trouble.message !== lastTrouble) this.options.onState?.(trouble);
        lastTrouble = trouble.message;
      } finally {
        this.session = undefined;
        await session?.connection.close();
      }
      await sleep(backoff.nextMs(), undefined, { signal }).catch(() => undefined);
    }
  }

  /** One bounded pull. A pull from a server that has died ends empty and with no error, so an empty one is looked into. */
  private async fetch({ connection, consumer }: Session): Promise<void> {
    const messages = await consumer.fetch({ max_messages: FETCH_MESSAGES, expires: FETCH_MS });
    const deadline = setTimeout(() => messages.stop(), FETCH_MS + REQUEST_MS);
    const reading: Promise<void>[] = [];
    try {
      for await (const message of messages) reading.push(this.read(message));
    } finally {
      clearTimeout(deadline);
    }
    if (connection.isClosed()) throw new Error("the connection has closed");
    if (reading.length === 0) await consumer.info();
  }

  private async read(message: JsMsg): Promise<void> {
    try {
      const whole = this.assembler.add(message.data);
      if (whole !== undefined) await this.reader.onEnvelope(...whole);
    } catch (error) {
      // An envelope that could not be stored comes again. One that makes no sense never will.
      if (!(error instanceof SyncError) || error.code !== "malformed") return;
      this.reader.onMalformed(
        new SyncError("malformed", `A message on ${message.subject} is malformed: ${error.message}.`),
      );
    }
    if (this.session?.connection.isClosed() === false) message.ack();
  }
}
