import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import {
  TopicError,
  decode,
  destroyedError,
  elementId,
  hasCode,
  originOf,
  sum,
  unpack,
  snapshot,
  type Cursor,
  type TopicInfo,
} from '@tabtopics/core/wire';
import { checkGroupOptions } from '../shared/topic-config.ts';
import type { TopicContext } from '../shared/context.ts';
import type { FullContext } from './context.ts';
import type { Invoke } from '../connection/connection.ts';
import { nextAfter, positionAt } from '../shared/position.ts';
import { TopicPublisher, checkPublisherOptions } from '../publisher/publisher.ts';
import { offsetIn, timestampIn } from '../subscriber/channel-state.ts';
import { checkSubscriberOptions } from '../subscriber/options.ts';
import { TopicSubscriber } from '../subscriber/subscriber.ts';
import type { PublisherOptions } from '../publisher/types.ts';
import type { BrowseOptions, NamedTopic, Publisher, Session, Subscriber } from './types.ts';
import type { GroupOptions, Position } from '../shared/types.ts';
import type { StoredElement, SubscriberOptions } from '../subscriber/types.ts';

const checkBrowseOptions = v.options({ after: nextAfter, group: v.checkName, max: v.checkCount });

export function labelFor(topicName: string, text: string): string {
  return `Topic "${topicName}": ${text}`;
}

/** One session's handle on a topic. Its publishers and subscribers end with it. */
export class TopicHandle<V> extends Resource implements NamedTopic<V> {
  readonly #lifetime = lifetimeOf(this);
  readonly #service: Session;
  readonly #session: FullContext;
  readonly #topic: TopicContext<NamedTopic<V>>;
  readonly #children = new Set<Resource>();
  #isDestroyed = false;

  static contextOf(handle: TopicHandle<unknown>): TopicContext<NamedTopic<unknown>> {
    return handle.#topic;
  }

  constructor(service: Session, session: FullContext, { name, id, settings }: TopicInfo, threadChannel: number) {
    super(labelFor(name, 'this handle'), session.platform.logError, {
      finish: () => this.#finish(),
      abandon: (error) => this.#abandon(error),
    });
    this.#service = service;
    this.#session = session;
    this.#topic = {
      handle: this,
      ref: { name, id },
      settings,
      calculator: undefined,
      threadChannel,
      isDoomed: false,
      checkChannel: (channel) => v.integerIn(0, this.getChannelCount() - 1)(channel, labelFor(name, 'channel')),
      label: (text) => labelFor(name, text),
    };
  }

  getName(): string {
    return this.#topic.ref.name;
  }

  getChannelCount(): number {
    return this.#topic.settings.channelCount;
  }

  getTopicService(): Session {
    return this.#service;
  }

  async createPublisher(options: PublisherOptions<V> = {}): Promise<Publisher<V>> {
    checkPublisherOptions(options, this.#topic.label('options'));
    const { channelCount = 0 } = options;
    if (channelCount > this.getChannelCount())
      await this.#call((remote) => remote.growTopic(this.#topic.ref, channelCount));
    this.#lifetime.assertActive();
    return this.#adopt(new TopicPublisher(this.#session, this.#topic, options));
  }

  async createSubscriber<U = V>(options: SubscriberOptions<V, U> = {}): Promise<Subscriber<U>> {
    checkSubscriberOptions(options, this.#topic.label('options'));
    this.#lifetime.assertActive();
    const subscriber = new TopicSubscriber<U, NamedTopic<unknown>>(
      this.#session,
      this.#topic as TopicContext<NamedTopic<unknown>>,
      options as SubscriberOptions<unknown>,
    );
    await TopicSubscriber.open(this.#adopt(subscriber));
    return subscriber;
  }

  async ensureSubscriberGroup(name: string, options?: GroupOptions): Promise<void> {
    this.#checkGroupName(name);
    checkGroupOptions(options, this.#topic.label('options'));
    const group = snapshot({ ...options, name });
    await this.#call((remote) => remote.ensureGroup(this.#topic.ref, group));
  }

  async destroySubscriberGroup(name: string): Promise<void> {
    this.#checkGroupName(name);
    await this.#call((remote) => remote.destroyGroup(this.#topic.ref, name));
  }

  async getSubscriberGroups(): Promise<Set<string>> {
    return new Set(await this.#call((remote) => remote.getGroupNames(this.#topic.ref)));
  }

  async getRemainingMessages(group: string, ...channels: number[]): Promise<number> {
    this.#checkGroupName(group);
    for (const channel of channels) this.#topic.checkChannel(channel);
    const counts = await this.#call((remote) => remote.getRemaining(this.#topic.ref, group));
    return sum(channels.length ? counts.filter((_, channel) => channels.includes(channel)) : counts);
  }

  async browse(channel: number, options: BrowseOptions = {}): Promise<StoredElement<V>[]> {
    const { ref, checkChannel, label } = this.#topic;
    checkChannel(channel);
    checkBrowseOptions(options, label('options'));
    const { after, group, max = 100 } = options;
    const request = { topic: ref, channel, from: after ? nextAfter(after) : 0, max, group };
    const { chunks, attempt } = await this.#call((remote) => remote.browse(request));
    const elements: StoredElement<V>[] = [];
    for (const chunk of chunks) {
      unpack(chunk.values).forEach((encoded, index) => {
        if (elements.length >= max) return;
        const offset = offsetIn(chunk, index);
        const timestamp = timestampIn(chunk, index);
        const id = elementId(ref.id, channel, offset, timestamp);
        const attempts = attempt?.offset === offset ? attempt.count : 0;
        const origin = originOf(encoded);
        try {
          elements.push({
            value: decode(encoded) as V,
            channel,
            position: positionAt(offset),
            timestamp,
            id,
            attempts,
            ...(origin !== undefined && { origin }),
          });
        } catch (cause) {
          this.#session.report(new TopicError('STORAGE_FAILED', label(`value ${id} is damaged.`), { cause }));
        }
      });
    }
    return elements;
  }

  async clear(positions?: Map<number, Position>): Promise<void> {
    if (positions !== undefined) v.checkPositions(positions, this.#topic.label('positions'));
    for (const channel of positions?.keys() ?? []) this.#topic.checkChannel(channel);
    const cursors =
      positions &&
      [...positions].map(([channel, position]): Cursor => [
        channel,
        nextAfter(position, this.#topic.label('position')),
      ]);
    await this.#call((remote) => remote.clearTopic(this.#topic.ref, cursors));
  }

  isReleased(): boolean {
    return !this.isActive() && !this.#isDestroyed;
  }

  isDestroyed(): boolean {
    return this.#isDestroyed;
  }

  release(): Promise<void> {
    return this.close();
  }

  async destroy(): Promise<void> {
    if (this.#isDestroyed) return;
    this.#topic.isDoomed = true;
    try {
      await this.#call((remote) => remote.destroyTopic(this.#topic.ref));
    } finally {
      this.#topic.isDoomed = false;
    }
    this.#lifetime.end(destroyedError(this.getName()));
  }

  async #finish(): Promise<void> {
    await Promise.all([...this.#children].map((child) => child.close()));
  }

  #abandon(error: TopicError): void {
    this.#isDestroyed = hasCode(error, 'DESTROYED') || hasCode(error, 'STORAGE_RESET');
    for (const child of this.#children) lifetimeOf(child).end(error);
  }

  #checkGroupName(name: string): void {
    v.checkName(name, this.#topic.label('group'));
  }

  #adopt<T extends Resource>(child: T): T {
    this.#children.add(child);
    child.onClose(() => this.#children.delete(child));
    return child;
  }

  #call<T>(invoke: Invoke<T>): Promise<T> {
    this.#lifetime.assertActive();
    this.#session.flushProgress();
    return this.#session.connection.call(invoke);
  }
}
