import * as v from '@tabtopics/common/checks';
import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { Shapes, TopicError, channelOf, elementId, hasCode, type Receipt } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import { nextAfter, positionAt } from '../shared/position.ts';
import type { PublishOptions, PublisherMethods, PublisherOptions, Status } from './types.ts';
import type { FlowControl, Position } from '../shared/types.ts';
import { PublisherBacklog } from './publisher-backlog.ts';
import { createEntry, type Entry } from './entry.ts';
import { checkOrderBy, checkOrderId, createOrder, orderKeyOf } from './order.ts';
import { SendQueue, type PublisherContext } from './send-queue.ts';

export const checkPublisherOptions = v.options({
  orderBy: checkOrderBy,
  onFailure: v.oneOf('stop', 'continue'),
  failOnFull: v.checkBoolean,
  channelCount: v.checkChannelCount,
});
const checkPublishOptions = v.options({
  orderId: checkOrderId,
  dedupeKey: v.checkName,
  origin: v.checkName,
  signal: v.checkSignal,
});

/** By topic and then by `failOnFull`, since a value that must not wait cannot queue behind one that does. */
const threadSendQueues = new WeakMap<TopicContext, Map<boolean, SendQueue>>();

class PublishStatus implements Status {
  readonly channel: number;
  readonly position: Position;
  readonly #topicId: string;
  readonly #timestamp: number;

  constructor(topicId: string, channel: number, offset: number, timestamp: number) {
    this.channel = channel;
    this.position = positionAt(offset);
    this.#topicId = topicId;
    this.#timestamp = timestamp;
  }

  get id(): string {
    return elementId(this.#topicId, this.channel, nextAfter(this.position) - 1, this.#timestamp);
  }
}

export class TopicPublisher<V, Handle> extends Resource implements PublisherMethods<V> {
  readonly #lifetime = lifetimeOf(this);
  readonly #topic: TopicContext<Handle>;
  readonly #backlog: PublisherBacklog;
  readonly #shapes = new Shapes();
  readonly #orderKeyFor: (value: unknown) => number;

  constructor(session: PublisherContext, topic: TopicContext<Handle>, options: PublisherOptions<V>) {
    super(topic.label('this publisher'), session.platform.logError, {
      finish: () => this.#finish(),
      abandon: (error) => this.#abandon(error),
    });
    const { orderBy = 'thread', onFailure, failOnFull = false } = options;
    this.#topic = topic;
    this.#orderKeyFor = createOrder(orderBy, topic, session.platform);
    // Publishers in 'thread' order share a send queue, which keeps the order of their calls.
    if (!threadSendQueues.has(topic)) threadSendQueues.set(topic, new Map());
    const shared = orderBy === 'thread' ? threadSendQueues.get(topic) : undefined;
    let queue = shared?.get(failOnFull);
    if (!queue?.hasBacklogs) {
      queue = new SendQueue(session, { failOnFull, readReceipt: (receipt) => readReceipt(topic.ref.id, receipt) });
      shared?.set(failOnFull, queue);
    }
    this.#backlog = new PublisherBacklog(session.platform, queue, (error) => {
      if (hasCode(error, 'DESTROYED')) return this.#lifetime.end(error);
      if (onFailure === 'continue') return;
      const message = topic.label(`this publisher closed after a failure. Create another. ${error.message}`);
      this.#lifetime.refusal ??= new TopicError('CLOSED', message, { cause: error });
      this.#lifetime.end(error);
    });
  }

  // Not `async`, which would add a promise to each call.
  publish(value: V, options?: PublishOptions): Promise<Status> {
    try {
      this.#lifetime.assertActive();
      const { ref, settings, calculator } = this.#topic;
      if (options !== undefined) {
        checkPublishOptions(options, this.#topic.label('options'));
        options.signal?.throwIfAborted();
      }
      const orderKey = options?.orderId === undefined ? this.#orderKeyFor(value) : orderKeyOf(options.orderId);
      const costOf = settings.elementCalculator === 'custom' ? calculator : undefined;
      const entry = createEntry(ref, value, this.#shapes, orderKey, costOf, options);
      return this.#backlog.add(entry, options?.signal) as Promise<Status>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async send(value: V): Promise<void> {
    await this.publish(value);
  }

  async flush(): Promise<void> {
    this.#backlog.flush();
    await this.#backlog.flow.drain();
  }

  getChannelCount(): number {
    return this.#topic.settings.channelCount;
  }

  getNamedTopic(): Handle {
    return this.#topic.handle;
  }

  getFlowControl(): FlowControl {
    return this.#backlog.flow.flowControl;
  }

  async #finish(): Promise<void> {
    this.#backlog.flush();
    await this.#backlog.flow.drain(CLOSE_TIMEOUT_MS);
  }

  #abandon(error: TopicError): void {
    this.#backlog.close(error);
  }
}

function readReceipt(topicId: string, receipt: Receipt): (entry: Entry, index: number) => Status {
  const { duplicates, channelCount, timestamp } = receipt;
  const offsets = { ...receipt.starts };
  return ({ orderKey }, index) => {
    const first = duplicates?.[index];
    if (first) return new PublishStatus(topicId, ...first);
    const channel = channelOf(orderKey, channelCount);
    return new PublishStatus(topicId, channel, offsets[channel]!++, timestamp);
  };
}
