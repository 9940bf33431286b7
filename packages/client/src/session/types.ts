import type { Stats, TopicError } from '@tabtopics/core/wire';
import type { HostPreference, ReconnectOptions } from '../connection/types.ts';
import type { Subscription } from '../live/types.ts';
import type { PublisherMethods, PublisherOptions } from '../publisher/types.ts';
import type { Closeable, GroupOptions, Position, TopicConfig } from '../shared/types.ts';
import type { StoredElement, SubscriberMethods, SubscriberOptions } from '../subscriber/types.ts';

/** `TrustedScriptURL`, where the app has typed `window.trustedTypes`. TypeScript's own DOM types lack it. */
type TrustedScriptUrl = typeof globalThis extends { window: { TrustedScriptURL: { prototype: infer Url } } }
  ? Url
  : never;

/** Options of `connect`. */
export interface ConnectOptions {
  /** Each name is its own database and engine. Default `'default'`. */
  name?: string;
  /** Config by topic name. The exact name wins, then the longest `'prefix*'`. */
  topics?: Record<string, TopicConfig>;
  /** For a topic that this session creates with no `channelCount`. Default 17. */
  defaultChannelCount?: number;
  /** Where this session offers to run the engine. If one is already running, the session uses that. */
  host?: HostPreference;
  /** A self-served copy of `tabtopics/worker.js`. Under Trusted Types, a `TrustedScriptURL`. */
  workerUrl?: string | URL | TrustedScriptUrl;
  /** How the session looks for an engine. */
  reconnect?: ReconnectOptions;
}

/** What `session.on` gives its listener, by event. */
export interface SessionEvents {
  /** The engine ended or stopped answering. Calls wait, and are sent again in order. */
  reconnecting: {
    /** What was lost. */
    error: TopicError;
  };
  /** An engine is answering again. */
  reconnected: {
    /** Where it runs. */
    host: Session['host'];
  };
  /** The site's data was cleared. Topics, publishers and subscribers are closed, and can be opened again. */
  reset: {
    /** What they were closed with. */
    error: TopicError;
  };
  /** A failure that belongs to no call. */
  error: TopicError;
}

/** A tab's connection to the engine that the origin's tabs share. */
export interface Session extends Closeable {
  /** Names this session in `getStats`. */
  readonly id: string;
  /** The `name` given to `connect`. */
  readonly name: string;
  /** Where the engine is running now. */
  readonly host: 'shared-worker' | 'tab';
  /** Creates or opens a topic. There is one object for each name. */
  getTopic<V = unknown>(name: string, config?: TopicConfig<V>): Promise<NamedTopic<V>>;
  /** Opens a topic only if it exists, and applies no config. The handle is the caller's own to release. */
  findTopic<V = unknown>(name: string): Promise<NamedTopic<V> | undefined>;
  /** Every topic's name, sorted. */
  getTopicNames(): Promise<string[]>;
  /** `getTopic`, then its `createPublisher`. */
  createPublisher<V = unknown>(topic: string, options?: PublisherOptions<V>): Promise<Publisher<V>>;
  /** `getTopic`, then its `createSubscriber`. */
  createSubscriber<V = unknown, U = V>(topic: string, options?: SubscriberOptions<V, U>): Promise<Subscriber<U>>;
  /** Makes a subscription to live messages, with no names yet. */
  createSubscription<V = unknown>(): Subscription<V>;
  /** Resolves to the number of copies that went to subscriptions. It stores only to a topic that exists or is mapped. */
  publish(channel: string, value: unknown): Promise<number>;
  /** Every topic's size, and its groups' lag and members. */
  getStats(): Promise<Stats>;
  /** Adds a listener, and returns a function that removes it. */
  on<E extends keyof SessionEvents>(event: E, listener: (detail: SessionEvents[E]) => void): () => void;
}

/** Options of `browse`. */
export interface BrowseOptions {
  /** Start after this position instead of at the oldest stored value. */
  after?: Position;
  /** Leave out what this group has committed. */
  group?: string;
  /** Default 100. Fewer come when they are large; only an empty result means the end. */
  max?: number;
}

/** A session's handle on a topic: a stored log of values, in ordered channels. */
export interface NamedTopic<V> extends Closeable {
  /** The topic's name. */
  getName(): string;
  /** How many channels it has. */
  getChannelCount(): number;
  /** The session that opened it. */
  getTopicService(): Session;
  /** Makes a publisher, which closes with this handle. */
  createPublisher(options?: PublisherOptions<V>): Promise<Publisher<V>>;
  /** Makes a subscriber, which closes with this handle. */
  createSubscriber<U = V>(options?: SubscriberOptions<V, U>): Promise<Subscriber<U>>;
  /** Creates the group if need be. From then on values are kept for it, with or without members. */
  ensureSubscriberGroup(name: string, options?: GroupOptions): Promise<void>;
  /** Frees the group's backlog and closes its members in every tab. */
  destroySubscriberGroup(name: string): Promise<void>;
  /** The names of its groups. */
  getSubscriberGroups(): Promise<Set<string>>;
  /** Counts from the group's commit to the tail, ignoring filters. No channels means all. */
  getRemainingMessages(group: string, ...channels: number[]): Promise<number>;
  /** Looks at one channel's stored values. Delivery and retention are unaffected. */
  browse(channel: number, options?: BrowseOptions): Promise<StoredElement<V>[]>;
  /** Drops stored values, read or not: all of them and their dedupe keys, or each given channel's up to and including a position. */
  clear(positions?: Map<number, Position>): Promise<void>;
  /** Whether this handle is closed while its topic lives on. */
  isReleased(): boolean;
  /** Whether this handle ended because its topic was destroyed, or the site's data cleared. */
  isDestroyed(): boolean;
  /** Closes this handle and its publishers and subscribers, flushing first. The same as `close`. */
  release(): Promise<void>;
  /** Removes the topic and all of its data, in every tab. */
  destroy(): Promise<void>;
}

/** Stores values in one topic, in batches and in order. */
export interface Publisher<V> extends PublisherMethods<V> {
  /** The handle that it was made from. */
  getNamedTopic(): NamedTopic<V>;
}

/** Reads one topic, alone or as a member of a group. */
export interface Subscriber<V> extends SubscriberMethods<V> {
  /** The handle that it was made from. */
  getNamedTopic(): NamedTopic<unknown>;
}
