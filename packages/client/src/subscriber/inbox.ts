import { TopicError, decode, decodeCopy, elementId, originOf } from '@tabtopics/core/wire';
import { positionAt } from '../shared/position.ts';
import type { CommitResult, Element } from './types.ts';
import type { Committer } from './committer.ts';
import type { Lane } from './lane.ts';
import type { Prefetcher } from './prefetcher.ts';
import type { Seat } from './seat.ts';

/** The functions that run in the tab. */
export interface LocalSelection {
  filter?: (value: unknown) => unknown;
  convert?: (value: unknown) => unknown;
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

/** Turns the lanes' buffered values into elements, passing over those that are expired, damaged or filtered out. */
export class Inbox {
  readonly #seat: Seat;
  readonly #selection: LocalSelection;
  readonly #prefetcher: Prefetcher;
  readonly #committer: Committer;
  readonly #commit: (channel: number, next: number) => Promise<CommitResult>;
  #current: Lane | undefined;

  constructor(
    seat: Seat,
    selection: LocalSelection,
    prefetcher: Prefetcher,
    committer: Committer,
    commit: (channel: number, next: number) => Promise<CommitResult>,
  ) {
    this.#seat = seat;
    this.#selection = selection;
    this.#prefetcher = prefetcher;
    this.#committer = committer;
    this.#commit = commit;
  }

  /** The lane whose first value is oldest, which is fair to every channel and close to the order of publishing. */
  pickLane(isEligible?: (lane: Lane) => boolean): Lane | undefined {
    let oldest: Lane | undefined;
    for (const lane of this.#seat.lanes.values()) {
      if (lane.isEmpty || !lane.isOpen || (isEligible && !isEligible(lane))) continue;
      if (!oldest || lane.frontTimestamp < oldest.frontTimestamp) oldest = lane;
    }
    return oldest;
  }

  /** Takes the next value of any lane. One that failed to convert stays put unless `takesUnconverted`. */
  take(takesUnconverted: boolean): Delivery | undefined {
    for (;;) {
      const current = this.#current;
      const lane = current?.isOpen && !current.isAtChunkStart ? current : (this.#current = this.pickLane());
      if (!lane) return undefined;
      const delivery = this.front(lane, false);
      if (!delivery) continue;
      if (!takesUnconverted && delivery instanceof Unconverted) return undefined;
      lane.delivered = lane.received + 1;
      this.shift(lane);
      return delivery;
    }
  }

  /** The lane's first deliverable value, left in place. `isCopy` lets it be asked for again, whatever is done to it. */
  front(lane: Lane, isCopy: boolean): Delivery | undefined {
    let delivery: Delivery | undefined;
    let hasSkipped = false;
    while (!lane.isEmpty && !(delivery = this.#open(lane, isCopy))) {
      hasSkipped = true;
      this.shift(lane);
    }
    if (hasSkipped) this.noteSkipped(lane);
    return delivery;
  }

  shift(lane: Lane): void {
    lane.shift();
    if (!this.#seat.isMember) this.#prefetcher.noteAdvance(lane);
    if (lane.isAtChunkStart) this.#prefetcher.review();
  }

  /** The lane may have moved past values without delivering them. */
  noteSkipped(lane: Lane): void {
    if (this.#seat.isMember) this.#committer.commitSkipped(lane);
    else if (lane.received > lane.delivered) this.#prefetcher.noteAdvance(lane);
  }

  #open(lane: Lane, isCopy: boolean): Delivery | undefined {
    const { topic, session } = this.#seat;
    const { channel, received: offset, frontTimestamp: timestamp } = lane;
    const { expiryMs } = topic.settings;
    if (expiryMs < Infinity && timestamp + expiryMs <= session.platform.now()) return undefined;

    let value: unknown;
    try {
      value = isCopy ? decodeCopy(lane.frontValue) : decode(lane.frontValue);
    } catch (cause) {
      const message = topic.label(`lost the value at offset ${offset} in channel ${channel}: it is damaged.`);
      session.report(new TopicError('STORAGE_FAILED', message, { cause }));
      return undefined;
    }
    const element: Element<unknown> = {
      value,
      channel,
      position: positionAt(offset),
      timestamp,
      id: elementId(topic.ref.id, channel, offset, timestamp),
      commit: () => this.#commit(channel, offset + 1),
    };
    const origin = originOf(lane.frontValue);
    if (origin !== undefined) element.origin = origin;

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
