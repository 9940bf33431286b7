import { callSafely } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { settlesWithin } from '@tabtopics/common/waiting';
import {
  TopicError,
  fromWireError,
  ignore,
  type EngineEvent,
  type RemoteSession,
  type Stats,
} from '@tabtopics/core/wire';
import { DEFAULT_RECONNECT_RETRY_MS, DEFAULT_RECONNECT_TIMEOUT_MS, DEFAULT_RECONNECT_WAIT_MS } from './options.ts';
import { TopicMappings, checkTopicConfig } from '../shared/topic-config.ts';
import { CONTEXT, type ExtensionContext } from './extension.ts';
import { Connection, type Invoke } from '../connection/connection.ts';
import { OpenTopics } from './open-topics.ts';
import { Pacer } from '../shared/pacer.ts';
import type { Platform } from '../connection/platform.ts';
import { checkPublisherOptions } from '../publisher/publisher.ts';
import { SessionPublisher } from '../publisher/session-publisher.ts';
import { checkSubscriberOptions } from '../subscriber/options.ts';
import { Subscriptions } from '../live/subscriptions.ts';
import { TopicHandle, labelFor } from './topic.ts';
import type { Subscription } from '../live/types.ts';
import type { PublisherOptions } from '../publisher/types.ts';
import type { ConnectOptions, NamedTopic, Publisher, Session, SessionEvents, Subscriber } from './types.ts';
import type { TopicConfig } from '../shared/types.ts';
import type { SubscriberOptions } from '../subscriber/types.ts';

export const DEFAULT_NAME = 'default';
/** The engine clears up after a session that does not say goodbye, so `close` need not wait long for it. */
const GOODBYE_TIMEOUT_MS = 1000;

const checkEvent = v.oneOf('reconnecting', 'reconnected', 'reset', 'error');

export class TopicSession extends Resource implements Session {
  readonly id: string;
  readonly name: string;
  readonly #lifetime = lifetimeOf(this);
  readonly #context: ExtensionContext;
  readonly #topics: OpenTopics;
  readonly #subscriptions: Subscriptions;
  readonly #listeners = new Set<{ event: keyof SessionEvents; listener: (detail: never) => void }>();
  #publisher: SessionPublisher | undefined;
  /** The maps may lag what the engine has stored. */
  #isBehind = false;

  /** `options` must have been checked. */
  static async open(options: ConnectOptions, platform: Platform): Promise<TopicSession> {
    const session = new TopicSession(options, platform);
    await session.#context.connection.open();
    return session;
  }

  private constructor(options: ConnectOptions, platform: Platform) {
    super('This session', platform.logError, {
      finish: () => this.#finish(),
      abandon: (error) => this.#abandon(error),
    });
    this.id = platform.randomId();
    this.name = options.name ?? DEFAULT_NAME;
    const {
      timeoutMs = DEFAULT_RECONNECT_TIMEOUT_MS,
      retryMs = DEFAULT_RECONNECT_RETRY_MS,
      waitMs = DEFAULT_RECONNECT_WAIT_MS,
    } = options.reconnect ?? {};
    const report = (error: TopicError) => this.#emit('error', error) || platform.logError(error);
    const extensions: ExtensionContext['extensions'] = new Set();
    const connection = new Connection(
      this.id,
      platform,
      { timeoutMs, retryMs, waitMs },
      {
        onEvent: (event) => this.#onEvent(event),
        onLost: (error) => {
          this.#isBehind = true;
          for (const extension of extensions) extension.onLost?.();
          this.#emit('reconnecting', { error });
        },
        onResume: (remote, isNewEngine) => this.#resume(remote, isNewEngine),
        onResumed: () => this.#emit('reconnected', { host: this.host }),
        onReset: (error) => {
          this.#endOpenObjects(error);
          for (const extension of extensions) extension.onReset?.(error);
          this.#emit('reset', { error });
        },
        listUnanswered: () => [...this.#context.sendQueues].flatMap((queue) => queue.listUnanswered()),
        onSleep: () => {
          for (const extension of extensions) extension.onSleep?.();
          for (const queue of this.#context.sendQueues) queue.flush();
          for (const subscriber of this.#context.subscribers.values()) subscriber.onSleep();
        },
        onError: report,
        onFailed: (error) => {
          this.#lifetime.refusal ??= error;
          report(error);
          this.#lifetime.end(error);
        },
      },
    );
    this.#context = {
      platform,
      connection,
      report,
      pacer: new Pacer(platform),
      mappings: new TopicMappings(options.topics, options.defaultChannelCount),
      sendQueues: new Set(),
      subscribers: new Map(),
      extensions,
      assertActive: () => this.#lifetime.assertActive(),
      findTopic: (handle, mustBeActive) => {
        if (!(handle instanceof TopicHandle) || handle.getTopicService() !== this) return undefined;
        if (mustBeActive) lifetimeOf(handle).assertActive();
        return TopicHandle.contextOf(handle);
      },
      flushProgress: () => this.#context.subscribers.forEach((subscriber) => subscriber.flush()),
    };
    this.#topics = new OpenTopics(this, this.#context);
    this.#subscriptions = new Subscriptions(this.#context);
  }

  get [CONTEXT](): ExtensionContext {
    return this.#context;
  }

  get host(): Session['host'] {
    return this.#context.connection.host;
  }

  async getTopic<V>(name: string, config?: TopicConfig<V>): Promise<NamedTopic<V>> {
    this.#lifetime.assertActive();
    v.checkName(name, 'A topic name');
    checkTopicConfig(config, labelFor(name, 'config'));
    const { handle } = await this.#topics.open(name, config);
    if (this.#lifetime.refusal) await handle.close();
    this.#lifetime.assertActive();
    return handle as NamedTopic<V>;
  }

  async findTopic<V>(name: string): Promise<NamedTopic<V> | undefined> {
    this.#lifetime.assertActive();
    v.checkName(name, 'A topic name');
    const handle = await this.#topics.openExisting(name);
    if (this.#lifetime.refusal) await handle?.close();
    this.#lifetime.assertActive();
    return handle as NamedTopic<V> | undefined;
  }

  getTopicNames(): Promise<string[]> {
    return this.#call((remote) => remote.getTopicNames());
  }

  // The options are checked first, so that a refused call creates no topic.
  async createPublisher<V>(topic: string, options?: PublisherOptions<V>): Promise<Publisher<V>> {
    v.checkName(topic, 'A topic name');
    checkPublisherOptions(options, labelFor(topic, 'options'));
    return (await this.getTopic<V>(topic)).createPublisher(options);
  }

  async createSubscriber<V, U = V>(topic: string, options?: SubscriberOptions<V, U>): Promise<Subscriber<U>> {
    v.checkName(topic, 'A topic name');
    checkSubscriberOptions(options, labelFor(topic, 'options'));
    return (await this.getTopic<V>(topic)).createSubscriber(options);
  }

  createSubscription<V>(options?: unknown): Subscription<V> {
    v.checkNoOptions(options, 'createSubscription', 'Call subscribe on its result.');
    return this.#subscriptions.create();
  }

  publish(channel: string, value: unknown, options?: unknown): Promise<number> {
    try {
      this.#lifetime.assertActive();
      v.checkName(channel, 'publish: channel');
      v.checkNoOptions(options, 'session.publish', 'Use a Publisher.');
      this.#publisher ??= new SessionPublisher(this.#context);
      return this.#publisher.publish(channel, this.#topics.find(channel), value);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  getStats(): Promise<Stats> {
    return this.#call((remote) => remote.getStats());
  }

  on<E extends keyof SessionEvents>(event: E, listener: (detail: SessionEvents[E]) => void): () => void {
    checkEvent(event, 'on: event');
    v.checkFunction(listener, 'on: listener');
    const registration = { event, listener };
    this.#listeners.add(registration);
    return () => void this.#listeners.delete(registration);
  }

  async #finish(): Promise<void> {
    const { platform, connection, extensions } = this.#context;
    await Promise.all([
      this.#topics.close(),
      this.#publisher?.drain(),
      ...[...extensions].map((each) => each.close?.()),
    ]);
    await settlesWithin(
      platform,
      connection.call((remote) => remote.close()),
      GOODBYE_TIMEOUT_MS,
    );
  }

  #abandon(error: TopicError): void {
    this.#context.connection.close(error);
    this.#endOpenObjects(error);
    this.#subscriptions.close(error);
    for (const extension of this.#context.extensions) extension.end?.(error);
  }

  async #call<T>(invoke: Invoke<T>): Promise<T> {
    this.#lifetime.assertActive();
    this.#context.flushProgress();
    return this.#context.connection.call(invoke);
  }

  #endOpenObjects(error: TopicError): void {
    this.#publisher?.close(error);
    this.#publisher = undefined;
    this.#topics.end(error);
  }

  /** Returns whether anybody was listening. */
  #emit<E extends keyof SessionEvents>(event: E, detail: SessionEvents[E]): boolean {
    const registrations = [...this.#listeners].filter((registration) => registration.event === event);
    for (const { listener } of registrations) {
      void callSafely(() => listener(detail as never), this.#context.platform.logError);
    }
    return registrations.length > 0;
  }

  async #resume(remote: RemoteSession, isNewEngine: boolean): Promise<unknown> {
    const { state, extensions, subscribers } = this.#context;
    // A try that was cut short may have caught up with an earlier engine.
    this.#isBehind = true;
    if (state) await state.catchUp(remote);
    this.#isBehind = false;
    // A full disk cannot fence off a deposed engine, so one may have closed a subscriber that this engine had loaded.
    remote.keepSubscribers([...subscribers.keys()]).catch(ignore);
    return Promise.all([
      ...[...extensions].map((extension) => extension.resume?.(remote)),
      this.#topics.resume(remote),
      ...[...subscribers.values()].map((subscriber) => subscriber.resume(remote)),
      ...this.#subscriptions.resume(remote, isNewEngine),
    ]);
  }

  #onEvent(event: EngineEvent): void {
    const { subscribers, connection, report, extensions } = this.#context;
    // No work is handed over ahead of the state. Resuming brings each assignment again.
    if (event.type === 'assignment' && this.#isBehind) return;
    for (const extension of extensions) extension.onEvent?.(event);
    switch (event.type) {
      case 'topic':
      case 'topic-destroyed':
        return this.#topics.onEvent(event);
      case 'topic-cleared':
        return subscribers.forEach(
          (each) => each.membership.topic.ref.id === event.topic.id && each.dropBefore(event.heads),
        );
      case 'assignment':
        return subscribers.get(event.subscriberId)?.onAssignment(event.assignment);
      case 'chunk':
        return void subscribers.get(event.subscriberId)?.fetcher.chunksAhead.push(event);
      case 'group-destroyed':
        return subscribers.forEach((each) => each.readerId === event.readerId && each.onGroupDestroyed());
      case 'messages':
        return this.#subscriptions.deliver(event);
      case 'overflow':
        return this.#subscriptions.overflow();
      case 'probe': {
        const activeIds = [...subscribers].filter(([, each]) => each.takeActivity()).map(([id]) => id);
        return connection.tell((remote) => remote.answerProbe(activeIds));
      }
      case 'error':
        return report(fromWireError(event.error));
    }
  }
}
