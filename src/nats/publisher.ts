import type { Message, Session } from "./session.js";
import { Window } from "./window.js";

/** Publishes messages in order, a window at a time. What one session leaves unconfirmed, the next one publishes. */
export class Publisher {
  private readonly unconfirmed = new Set<Message>();
  private unconfirmedBytes = 0;
  /** The unconfirmed messages that this session has yet to publish. */
  private queue = new Set<Message>();
  private inFlightBytes = 0;
  private window = new Window();
  private session: Session | undefined;
  private readonly drainers = new Set<() => void>();
  private onIdle: (() => void) | undefined;

  private isClosing = false;

  constructor(private readonly maxUnconfirmedBytes: number) {}

  attach(session: Session): void {
    this.session = session;
    this.window = new Window();
    this.inFlightBytes = 0;
    this.queue = new Set(this.unconfirmed);
    this.pump();
  }

  detach(): void {
    this.session = undefined;
    this.onIdle?.();
  }

  add(message: Message): void {
    this.unconfirmed.add(message);
    this.unconfirmedBytes += message.bytes.length;
    this.queue.add(message);
    this.pump();
  }

  /** If there is no room for more, `whenDrained` is called once there is. */
  hasRoom(whenDrained: () => void): boolean {
    if (this.unconfirmedBytes <= this.capacity) return true;
    this.drainers.add(whenDrained);
    return false;
  }

  /** Whether the link is holding back messages of a group. */
  isBehind(group: string): boolean {
    for (const message of this.queue) if (message.group === group) return true;
    return false;
  }

  /** Lets those who wait hand over as much as `maxUnconfirmedBytes`, since they will have no later chance. */
  beginClosing(): void {
    this.isClosing = true;
    this.callDrainers();
  }

  /** Resolves once every message is confirmed, or the session is over. */
  async idle(): Promise<void> {
    if (this.session !== undefined && this.unconfirmed.size > 0)
      await new Promise<void>((resolve) => (this.onIdle = resolve));
  }

  /** A longer queue would not fill the link any better, and would hold calls that the reader has got meanwhile. */
  private get capacity(): number {
    return Math.min(this.maxUnconfirmedBytes, this.isClosing ? Infinity : 2 * this.window.bytes);
  }

  private pump(): void {
    for (const message of this.queue) {
      if (this.session === undefined || this.inFlightBytes >= this.window.bytes) return;
      this.queue.delete(message);
      void this.publish(this.session, message);
    }
  }

  private async publish(session: Session, message: Message): Promise<void> {
    const [startedAt, { length }] = [performance.now(), message.bytes];
    this.inFlightBytes += length;
    try {
      await session.publish(message);
    } catch (cause) {
      return session.fail(cause);
    }
    if (session !== this.session) return;
    if (this.queue.size > 0) this.window.adjust(length, performance.now() - startedAt);
    this.inFlightBytes -= length;
    this.forget(message);
    this.pump();
    this.wake();
  }

  private forget(message: Message): void {
    this.queue.delete(message);
    if (this.unconfirmed.delete(message)) this.unconfirmedBytes -= message.bytes.length;
  }

  private wake(): void {
    if (this.unconfirmed.size === 0) this.onIdle?.();
    if (this.unconfirmedBytes <= this.capacity / 2) this.callDrainers();
  }

  private callDrainers(): void {
    for (const drainer of [...this.drainers]) if (this.drainers.delete(drainer)) drainer();
  }
}
