import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { hasCode, sum, type Cursor } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import { nextAfter } from '../shared/position.ts';
import type { FlowControl, Position } from '../shared/types.ts';
import type {
  CommitResult,
  ConsumeOptions,
  Consumer,
  Element,
  Handler,
  ReceiveOptions,
  SubscriberMethods,
  SubscriberOptions,
} from './types.ts';
import { checkConsumeOptions } from './consumer.ts';
import { checkReceiveOptions } from './options.ts';
import { Reading, type SubscriberContext } from './reading.ts';
import type { Receiver } from './receiver.ts';
import type { Seat } from './seat.ts';
import { HEAD, TAIL, getPositions, requireLane, toTarget, type Target } from './seeker.ts';

/** The public face of a subscriber, which checks each call and hands it to the part that does the work. */
export class TopicSubscriber<V, Handle> extends Resource implements SubscriberMethods<V> {
  readonly id: string;
  readonly #lifetime = lifetimeOf(this);
  readonly #reading: Reading;
  readonly #seat: Seat;
  readonly #receiver: Receiver;

  static open<V, Handle>(subscriber: TopicSubscriber<V, Handle>): Promise<void> {
    return subscriber.#reading.open();
  }

  constructor(session: SubscriberContext, topic: TopicContext<Handle>, options: SubscriberOptions<unknown>) {
    super(topic.label('this subscriber'), session.platform.logError, {
      finish: (refusal) => this.#reading.finish(refusal),
      abandon: (error) => this.#reading.abandon(error),
    });
    this.#reading = new Reading(session, topic, options, this.#lifetime);
    this.#seat = this.#reading.seat;
    this.#receiver = this.#reading.receiver;
    this.id = this.#seat.id;
  }

  receive(options?: ReceiveOptions): Promise<Element<V> | null>;
  receive(max: number, options?: ReceiveOptions): Promise<Element<V>[]>;
  async receive(first?: number | ReceiveOptions, second?: ReceiveOptions): Promise<unknown> {
    const isBatch = typeof first === 'number';
    const options = isBatch || first === undefined ? second : first;
    if (isBatch) v.checkCount(first, this.#seat.topic.label('max'));
    if (options !== undefined) checkReceiveOptions(options, this.#seat.topic.label('options'));
    options?.signal?.throwIfAborted();
    this.#reading.beginReceive();
    if (isBatch) return this.#receiver.receive(first, options?.signal);
    return this.#receiver.takeNow() ?? (await this.#receiver.receive(1, options?.signal))[0] ?? null;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Element<V>> {
    const leaving = new AbortController();
    const iterator: AsyncIterableIterator<Element<V>> = {
      [Symbol.asyncIterator]: () => iterator,
      next: async () => {
        try {
          leaving.signal.throwIfAborted();
          this.#reading.beginReceive();
          const value = this.#receiver.takeNow() ?? (await this.#receiver.receive(1, leaving.signal))[0];
          if (value) return { value: value as Element<V>, done: false };
        } catch (error) {
          if (!hasCode(error, 'CLOSED') && error !== leaving.signal.reason) throw error;
        }
        return { value: undefined, done: true };
      },
      // A `next` that is left waiting would swallow a value.
      return: async () => {
        leaving.abort();
        return { value: undefined, done: true };
      },
    };
    return iterator;
  }

  async peek(channel: number): Promise<Element<V> | null> {
    this.#lifetime.assertActive();
    return this.#receiver.peek(requireLane(this.#seat, channel)) as Promise<Element<V> | null>;
  }

  consume(handler: Handler<V>, options: ConsumeOptions = {}): Consumer {
    const { topic } = this.#seat;
    v.checkFunction(handler, topic.label('handler'));
    checkConsumeOptions(options, topic.label('options'));
    if (options.deadLetter === topic.ref.name)
      throw v.invalid(topic.label('deadLetter'), 'another topic', topic.ref.name);
    return this.#reading.consume(handler as Handler<unknown>, options);
  }

  commit(channel: number, position: Position): Promise<CommitResult>;
  commit(positions: Map<number, Position>): Promise<Map<number, CommitResult>>;
  async commit(first: number | Map<number, Position>, position?: Position): Promise<unknown> {
    const isMap = first instanceof Map;
    const places = (isMap ? [...first] : [[first, position] as const]).map(([channel, each]): Cursor => {
      this.#seat.topic.checkChannel(channel);
      return [channel, nextAfter(each, this.#seat.topic.label('position'))];
    });
    const results = await Promise.all(places.map((place) => this.#reading.commit(...place)));
    return isMap ? new Map(places.map(([channel], index) => [channel, results[index]])) : results[0];
  }

  seek(channel: number, to: Position | Date): Promise<Position> {
    return this.#seekOne(channel, to, false);
  }

  seekAndCommit(channel: number, to: Position | Date): Promise<Position> {
    return this.#seekOne(channel, to, true);
  }

  seekToHead(...channels: number[]): Promise<Map<number, Position>> {
    return this.#seek(channels, HEAD, false);
  }

  seekToTail(...channels: number[]): Promise<Map<number, Position>> {
    return this.#seek(channels, TAIL, false);
  }

  async getLastCommitted(): Promise<Map<number, Position>> {
    this.#beginQuery();
    return getPositions(this.#seat, ({ hasCommit, cursor }, lane) =>
      this.#seat.isMember ? hasCommit && cursor : lane.hasCommit && lane.committed > 0 && lane.committed,
    );
  }

  async getHeads(): Promise<Map<number, Position>> {
    this.#beginQuery();
    return getPositions(this.#seat, ({ head }) => head);
  }

  async getTails(): Promise<Map<number, Position>> {
    this.#beginQuery();
    return getPositions(this.#seat, ({ tail }) => tail);
  }

  async getRemainingMessages(...channels: number[]): Promise<number> {
    this.#beginQuery();
    for (const channel of channels) this.#seat.topic.checkChannel(channel);
    const bounds = await this.#seat.call((remote) => remote.getBounds());
    const counted = channels.length ? [...new Set(channels)] : this.#seat.channels;
    const isRead = (channel: number) => this.#seat.isMember || this.#seat.lanes.has(channel);
    return sum(counted.filter(isRead).map((channel) => bounds[channel]?.remaining ?? 0));
  }

  getChannels(): number[] {
    return this.#seat.channels;
  }

  async heartbeat(): Promise<void> {
    this.#lifetime.assertActive();
    this.#reading.noteActivity();
    await this.#seat.session.connection.call((remote) => remote.answerProbe([this.id]));
  }

  getChannelCount(): number {
    return this.#seat.topic.settings.channelCount;
  }

  getNamedTopic(): Handle {
    return this.#seat.topic.handle as Handle;
  }

  getFlowControl(): FlowControl {
    return this.#receiver.backlog.flowControl;
  }

  #beginQuery(): void {
    this.#lifetime.assertActive();
    this.#reading.flush();
  }

  async #seekOne(channel: number, to: Position | Date, shouldCommit: boolean): Promise<Position> {
    const target = toTarget(to, this.#seat.topic.label('to'));
    return (await this.#seek([channel], target, shouldCommit)).get(channel)!;
  }

  async #seek(channels: number[], to: Target, shouldCommit: boolean): Promise<Map<number, Position>> {
    this.#beginQuery();
    const seat = this.#seat;
    const lanes = (channels.length ? [...new Set(channels)] : seat.channels).map((each) => requireLane(seat, each));
    return this.#reading.seek(lanes, to, shouldCommit);
  }
}
