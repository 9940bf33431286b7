import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { TopicError, hasCode, sum, type ChannelBounds, type Cursor } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import { nextAfter, positionAt } from '../shared/position.ts';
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
import type { ChannelState } from './channel-state.ts';
import { checkConsumeOptions, checkReceiveOptions } from './options.ts';
import { SubscriberState, type SeekTarget, type SubscriberContext } from './subscriber-state.ts';
import type { Receiver } from './receiver.ts';
import type { Membership } from './membership.ts';

/** The public face of a subscriber, which checks each call and hands it to the part that does the work. */
export class TopicSubscriber<V, Handle> extends Resource implements SubscriberMethods<V> {
  readonly id: string;
  readonly #lifetime = lifetimeOf(this);
  readonly #state: SubscriberState;
  readonly #membership: Membership;
  readonly #receiver: Receiver;

  static open<V, Handle>(subscriber: TopicSubscriber<V, Handle>): Promise<void> {
    return subscriber.#state.open();
  }

  constructor(session: SubscriberContext, topic: TopicContext<Handle>, options: SubscriberOptions<unknown>) {
    super(topic.label('this subscriber'), session.platform.logError, {
      finish: (refusal) => this.#state.finish(refusal),
      abandon: (error) => this.#state.abandon(error),
    });
    this.#state = new SubscriberState(session, topic, options, this.#lifetime);
    this.#membership = this.#state.membership;
    this.#receiver = this.#state.receiver;
    this.id = this.#membership.id;
  }

  receive(options?: ReceiveOptions): Promise<Element<V> | null>;
  receive(max: number, options?: ReceiveOptions): Promise<Element<V>[]>;
  async receive(first?: number | ReceiveOptions, second?: ReceiveOptions): Promise<unknown> {
    const isBatch = typeof first === 'number';
    const options = isBatch || first === undefined ? second : first;
    if (isBatch) v.checkCount(first, this.#membership.topic.label('max'));
    if (options !== undefined) checkReceiveOptions(options, this.#membership.topic.label('options'));
    options?.signal?.throwIfAborted();
    this.#state.beginReceive();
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
          this.#state.beginReceive();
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
    return this.#receiver.peek(this.#requireOwned(channel)) as Promise<Element<V> | null>;
  }

  consume(handler: Handler<V>, options: ConsumeOptions = {}): Consumer {
    const { topic } = this.#membership;
    v.checkFunction(handler, topic.label('handler'));
    checkConsumeOptions(options, topic.label('options'));
    if (options.deadLetter === topic.ref.name)
      throw v.invalid(topic.label('deadLetter'), 'another topic', topic.ref.name);
    return this.#state.consume(handler as Handler<unknown>, options);
  }

  commit(channel: number, position: Position): Promise<CommitResult>;
  commit(positions: Map<number, Position>): Promise<Map<number, CommitResult>>;
  async commit(first: number | Map<number, Position>, position?: Position): Promise<unknown> {
    const isMap = first instanceof Map;
    const places = (isMap ? [...first] : [[first, position] as const]).map(([channel, each]): Cursor => {
      this.#membership.topic.checkChannel(channel);
      return [channel, nextAfter(each, this.#membership.topic.label('position'))];
    });
    const results = await Promise.all(places.map((place) => this.#state.commit(...place)));
    return isMap ? new Map(places.map(([channel], index) => [channel, results[index]])) : results[0];
  }

  seek(channel: number, to: Position | Date): Promise<Position> {
    return this.#seekOne(channel, to, false);
  }

  seekAndCommit(channel: number, to: Position | Date): Promise<Position> {
    return this.#seekOne(channel, to, true);
  }

  seekToHead(...channels: number[]): Promise<Map<number, Position>> {
    return this.#seek(channels, { next: 0 }, false);
  }

  seekToTail(...channels: number[]): Promise<Map<number, Position>> {
    return this.#seek(channels, { next: Infinity }, false);
  }

  getLastCommitted(): Promise<Map<number, Position>> {
    return this.#getPositions(({ hasCommit, cursor }, channel) =>
      this.#membership.isInGroup
        ? hasCommit && cursor
        : channel.hasCommit && channel.committed > 0 && channel.committed,
    );
  }

  getHeads(): Promise<Map<number, Position>> {
    return this.#getPositions(({ head }) => head);
  }

  getTails(): Promise<Map<number, Position>> {
    return this.#getPositions(({ tail }) => tail);
  }

  async getRemainingMessages(...channels: number[]): Promise<number> {
    this.#beginQuery();
    for (const channel of channels) this.#membership.topic.checkChannel(channel);
    const bounds = await this.#membership.call((remote) => remote.getBounds());
    const counted = channels.length ? [...new Set(channels)] : this.#membership.channelNumbers;
    const isRead = (channel: number) => this.#membership.isInGroup || this.#membership.channels.has(channel);
    return sum(counted.filter(isRead).map((channel) => bounds[channel]?.remaining ?? 0));
  }

  getChannels(): number[] {
    return this.#membership.channelNumbers;
  }

  async heartbeat(): Promise<void> {
    this.#lifetime.assertActive();
    this.#state.noteActivity();
    await this.#membership.session.connection.call((remote) => remote.answerProbe([this.id]));
  }

  getChannelCount(): number {
    return this.#membership.topic.settings.channelCount;
  }

  getNamedTopic(): Handle {
    return this.#membership.topic.handle as Handle;
  }

  getFlowControl(): FlowControl {
    return this.#receiver.backlog.flowControl;
  }

  #beginQuery(): void {
    this.#lifetime.assertActive();
    this.#state.flush();
  }

  #requireOwned(number: number): ChannelState {
    const { topic } = this.#membership;
    topic.checkChannel(number);
    const channel = this.#membership.find(number);
    if (channel) return channel;
    throw new TopicError('NOT_OWNER', topic.label(`this subscriber does not own channel ${number}. See getChannels.`));
  }

  /** For each owned channel that has one, the position just before the offset that `pick` gives. */
  async #getPositions(
    pick: (bounds: ChannelBounds, channel: ChannelState) => number | false,
  ): Promise<Map<number, Position>> {
    this.#beginQuery();
    const bounds = await this.#membership.call((remote) => remote.getBounds());
    const positions = new Map<number, Position>();
    for (const number of this.getChannels()) {
      const next = number < bounds.length && pick(bounds[number]!, this.#membership.find(number)!);
      if (next !== false) positions.set(number, positionAt(next - 1));
    }
    return positions;
  }

  async #seekOne(channel: number, to: Position | Date, shouldCommit: boolean): Promise<Position> {
    const label = this.#membership.topic.label('to');
    if (to instanceof Date && Number.isNaN(to.getTime())) throw v.invalid(label, 'a valid Date', NaN);
    const target = to instanceof Date ? { afterMs: to.getTime() } : { next: nextAfter(to, label) };
    return (await this.#seek([channel], target, shouldCommit)).get(channel)!;
  }

  async #seek(numbers: number[], to: SeekTarget, shouldCommit: boolean): Promise<Map<number, Position>> {
    this.#beginQuery();
    const channels = (numbers.length ? [...new Set(numbers)] : this.getChannels()).map((each) =>
      this.#requireOwned(each),
    );
    const landings = await this.#state.seek(channels, to, shouldCommit);
    return new Map(landings.map(([channel, next]) => [channel, positionAt(next - 1)]));
  }
}
