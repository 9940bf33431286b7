import { TopicError, decode, decodeCopy, elementId, originOf, type TopicRef } from '@tabtopics/core/wire';
import type { SessionContext } from '../shared/context.ts';
import { positionAt } from '../shared/position.ts';
import type { Position } from '../shared/types.ts';
import { ChannelQueue } from './channel-queue.ts';
import type { ChannelState, Fetched } from './channel-state.ts';
import type { Fetcher } from './fetcher.ts';
import type { Membership } from './membership.ts';
import type { LocalSelection } from './options.ts';
import type { Progress } from './progress.ts';
import type { CommitResult, Element } from './types.ts';

/** The key of an element's method that gives its `CommitTarget`, or `undefined` if it is not a group's. */
export const COMMIT_TARGET = Symbol.for('tabtopics.commitTarget');

/** What a transaction needs in order to commit an element. */
export interface CommitTarget {
  session: SessionContext;
  topic: TopicRef;
  readerId: string;
  subscriberId: string;
  channel: number;
  /** The one under which the element was delivered. */
  lease: number;
  offset: number;
  /** False if it was only peeked at, or a seek has gone back before it or is under way. */
  isRead: boolean;
  /** False once the channel is to move, or has moved. */
  isOpen: boolean;
  /** The engine has stored a commit up to and including the element. */
  noteCommitted(): void;
}

export interface Committer {
  commit(channel: number, next: number): Promise<CommitResult>;
  targetOf(channel: ChannelState, offset: number): CommitTarget | undefined;
}

class ReceivedElement implements Element<unknown> {
  declare value: unknown;
  declare channel: number;
  declare position: Position;
  declare timestamp: number;
  declare id: string;
  declare origin?: string;
  declare commit: () => Promise<CommitResult>;

  constructor(committer: Committer, topicId: string, channel: ChannelState, fetched: Fetched, value: unknown) {
    const { offset, timestamp } = fetched;
    this.value = value;
    this.channel = channel.number;
    this.position = positionAt(offset);
    this.timestamp = timestamp;
    this.id = elementId(topicId, channel.number, offset, timestamp);
    // It serves the method below too, since private fields cannot be read through a reactive proxy of the element.
    this.commit = ((key?: unknown) =>
      key === COMMIT_TARGET
        ? committer.targetOf(channel, offset)
        : committer.commit(channel.number, offset + 1)) as () => Promise<CommitResult>;
    const origin = originOf(fetched.encoded);
    if (origin !== undefined) this.origin = origin;
  }

  [COMMIT_TARGET](): CommitTarget | undefined {
    return (this.commit as (key: symbol) => unknown)(COMMIT_TARGET) as CommitTarget | undefined;
  }
}

/** A value on which the user's `filter` or `convert` threw. Its element holds the value as published. */
export class Unconverted {
  readonly element: Element<unknown>;
  readonly error: TopicError;

  constructor(element: Element<unknown>, error: TopicError) {
    this.element = element;
    this.error = error;
  }
}

export type Delivery = Element<unknown> | Unconverted;

/** Picks the next value and makes it an element, skipping those that are expired, damaged or filtered out. */
export class Inbox {
  readonly #membership: Membership;
  readonly #progress: Progress;
  readonly #fetcher: Fetcher;
  readonly #selection: LocalSelection;
  readonly #committer: Committer;
  readonly #ready = new ChannelQueue();
  #current: ChannelState | undefined;
  #expiryMs: number;

  constructor(
    membership: Membership,
    progress: Progress,
    fetcher: Fetcher,
    selection: LocalSelection,
    committer: Committer,
  ) {
    this.#membership = membership;
    this.#progress = progress;
    this.#fetcher = fetcher;
    this.#selection = selection;
    this.#committer = committer;
    this.#expiryMs = membership.topic.settings.expiryMs;
  }

  /** The tab's one rule of expiry. What timestamps cannot tell, the engine announces as cleared. */
  expiresInMs(timestamp: number): number {
    if (this.#expiryMs === Infinity) return Infinity;
    return timestamp + this.#expiryMs - this.#membership.session.platform.now();
  }

  /** Takes up the topic's `expiryMs`, and returns whether it has changed. */
  updateExpiry(): boolean {
    const { topic, channels } = this.#membership;
    const { expiryMs } = topic.settings;
    if (expiryMs === this.#expiryMs) return false;
    // Only the engine knows whether these expired before the change.
    for (const channel of expiryMs > this.#expiryMs ? channels.values() : []) {
      if (this.expiresInMs(channel.nextTimestamp ?? Infinity) <= 0) channel.refetch();
    }
    this.#expiryMs = expiryMs;
    return true;
  }

  /** Call when a channel may have a value to deliver that it did not have before. */
  offer(number: number): void {
    const timestamp = this.#membership.channels.get(number)?.nextTimestamp;
    if (timestamp !== undefined) this.#ready.add(number, timestamp);
  }

  /**
   * The channel whose next value is oldest, which is fair to all and close to the order of publishing.
   * One that is passed over for being shut, busy or having a value in hand must be offered again.
   */
  pickChannel(busy?: ReadonlyMap<number, unknown>): ChannelState | undefined {
    const { channels } = this.#membership;
    const number = this.#ready.first((each) => {
      const channel = channels.get(each);
      return channel?.isOpen && !channel.inHand && !busy?.has(each) ? channel.nextTimestamp : undefined;
    });
    return number === undefined ? undefined : channels.get(number);
  }

  /** Takes the next value of any channel. One that failed to convert stays put unless `takesUnconverted`. */
  take(takesUnconverted: boolean): Delivery | undefined {
    for (;;) {
      const current = this.#current;
      const channel = current?.isOpen && !current.isAtChunkStart ? current : (this.#current = this.pickChannel());
      if (!channel) return undefined;
      const delivery = this.#openNext(channel, false);
      if (!delivery) continue;
      if (!takesUnconverted && delivery instanceof Unconverted) return undefined;
      channel.take(channel.next!);
      const isDue = !this.#membership.isInGroup && this.#progress.noteChange(channel);
      if (isDue || channel.isAtChunkStart) this.#fetcher.review();
      return delivery;
    }
  }

  /** Puts the channel's first deliverable value in hand. */
  pickUp(channel: ChannelState): Delivery | undefined {
    const delivery = this.#openNext(channel, true);
    if (delivery) channel.pickUp(channel.next!);
    return delivery;
  }

  finish(channel: ChannelState, value: Fetched): void {
    if (!channel.finish(value)) return;
    this.#progress.noteHandled(channel);
    if (channel.isAtChunkStart || !this.#membership.isInGroup) this.#fetcher.review();
  }

  /** The value in hand, or else the first deliverable one behind it. Both stay where they are. */
  peek(channel: ChannelState): Delivery | undefined {
    return (channel.inHand && this.#open(channel, channel.inHand, true)) ?? this.#openNext(channel, true);
  }

  /** Skips until the channel's `next` is deliverable. `isCopy` lets it be opened again, whatever is done to it. */
  #openNext(channel: ChannelState, isCopy: boolean): Delivery | undefined {
    let delivery: Delivery | undefined;
    let hasSkipped = false;
    for (let value; !delivery && (value = channel.next);) {
      // A failing value that the user has committed is done with.
      delivery = value.offset < channel.committed ? undefined : this.#open(channel, value, isCopy);
      // The user's functions have run, and may have moved the channel.
      if (channel.next !== value) delivery = undefined;
      else if (!delivery) channel.skip(value);
      hasSkipped ||= !delivery;
    }
    if (hasSkipped) {
      this.#progress.noteSkipped(channel);
      this.#fetcher.review();
    }
    return delivery;
  }

  #open(channel: ChannelState, fetched: Fetched, isCopy: boolean): Delivery | undefined {
    if (this.expiresInMs(fetched.timestamp) <= 0) return undefined;
    const { topic, session } = this.#membership;
    let value: unknown;
    try {
      value = isCopy ? decodeCopy(fetched.encoded) : decode(fetched.encoded);
    } catch (cause) {
      const message = `lost the value at offset ${fetched.offset} in channel ${channel.number}: it is damaged.`;
      session.report(new TopicError('STORAGE_FAILED', topic.label(message), { cause }));
      return undefined;
    }
    const element = new ReceivedElement(this.#committer, topic.ref.id, channel, fetched, value);
    const { filter, convert } = this.#selection;
    try {
      const verdict = !filter || filter(value);
      if (verdict instanceof Promise) throw new TypeError('a filter must not be async');
      if (!verdict) return undefined;
      if (convert && (element.value = convert(value)) == null) return undefined;
    } catch (cause) {
      const message = topic.label(`filter or convert threw ${String(cause)}`);
      return new Unconverted(element, new TopicError('INVALID_VALUE', message, { cause }));
    }
    return element;
  }
}
