// The public API's shapes. docs/api.md is the reference.
import type { CloseAction } from '@tabtopics/common/lifetime';
import type { CommitStatus, Durability, Extractor, Filter, Stats, TopicError } from '@tabtopics/core/wire';

/** Present where the runtime has `Symbol.asyncDispose`, and typed where the compiler's `lib` does. */
export type Closeable = { close(): Promise<void> } & (SymbolConstructor extends { asyncDispose: infer S extends symbol }
  ? Record<S, () => Promise<void>>
  : unknown);

export interface ConnectOptions {
  /** Each name is its own database and engine. Default `'default'`. */
  name?: string;
  /** Config by topic name. The exact name wins, then the longest `'prefix*'`. */
  topics?: Record<string, TopicConfig>;
  defaultChannelCount?: number;
  /** Where this session offers to run the engine. If one is already running, the session uses that. */
  host?: 'auto' | 'shared-worker' | 'tab';
  /** A self-served copy of `tabtopics/worker.js`. */
  workerUrl?: string | URL;
  reconnect?: ReconnectOptions;
}

export interface ReconnectOptions {
  /** Give up after this long. */
  timeoutMs?: number;
  /** The longest pause between tries. The first is made at once. */
  retryMs?: number;
  /** How long one try, or a running engine, may take to answer. */
  waitMs?: number;
}

export interface SessionEvents {
  reconnecting: { error: TopicError };
  reconnected: { host: Session['host'] };
  /** The site's data was cleared. Topics, publishers and subscribers are closed, and can be opened again. */
  reset: { error: TopicError };
  /** A failure that belongs to no call. */
  error: TopicError;
}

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
  getTopicNames(): Promise<string[]>;
  createPublisher<V = unknown>(topic: string, options?: PublisherOptions<V>): Promise<Publisher<V>>;
  createSubscriber<V = unknown, U = V>(topic: string, options?: SubscriberOptions<V, U>): Promise<Subscriber<U>>;
  createSubscription<V = unknown>(): Subscription<V>;
  /** Resolves to the number of copies that went to subscriptions. It stores only to a topic that exists or is mapped. */
  publish(channel: string, value: unknown): Promise<number>;
  getStats(): Promise<Stats>;
  /** Returns a function that removes the listener. */
  on<E extends keyof SessionEvents>(event: E, listener: (detail: SessionEvents[E]) => void): () => void;
  /** Runs once the session has closed, whether by `close` or by a failure. */
  onClose(action: CloseAction): void;
  isActive(): boolean;
}

export interface GroupOptions {
  filter?: Filter;
  convert?: Extractor;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a mapping's calculators each take their own type
export interface TopicConfig<V = any> {
  /** Only ever grows. Default 17. */
  channelCount?: number;
  subscriberGroups?: (string | ({ name: string } & GroupOptions))[];
  /** In the calculator's units. Default 1 MiB. */
  pageCapacity?: number;
  /** What a value costs: its bytes (the default), 1, or what a function in the publishing tab says. */
  elementCalculator?: 'binary' | 'fixed' | ((value: V) => number);
  /** In the calculator's units. `Infinity`, the default, removes a stored limit. */
  capacity?: number;
  /** `Infinity`, the default, removes a stored limit. */
  expiryMs?: number;
  retainConsumed?: boolean;
  /** Default `'relaxed'`. `'none'` keeps values in the engine's memory only. */
  durability?: Durability;
  subscriberTimeoutMs?: number;
  allowUnownedCommits?: boolean;
}

export interface BrowseOptions {
  /** Start after this position instead of at the oldest stored value. */
  after?: Position;
  /** Leave out what this group has committed. */
  group?: string;
  /** Default 100. Fewer come when they are large; only an empty result means the end. */
  max?: number;
}

export interface NamedTopic<V> extends Closeable {
  getName(): string;
  getChannelCount(): number;
  getTopicService(): Session;
  createPublisher(options?: PublisherOptions<V>): Promise<Publisher<V>>;
  createSubscriber<U = V>(options?: SubscriberOptions<V, U>): Promise<Subscriber<U>>;
  ensureSubscriberGroup(name: string, options?: GroupOptions): Promise<void>;
  /** Frees the group's backlog and closes its members in every tab. */
  destroySubscriberGroup(name: string): Promise<void>;
  getSubscriberGroups(): Promise<Set<string>>;
  /** Counts from the group's commit to the tail, ignoring filters. No channels means all. */
  getRemainingMessages(group: string, ...channels: number[]): Promise<number>;
  /** Looks at one channel's stored values. Delivery and retention are unaffected. */
  browse(channel: number, options?: BrowseOptions): Promise<StoredElement<V>[]>;
  /** Drops stored values, read or not: all of them and their dedupe keys, or each given channel's up to and including a position. */
  clear(positions?: Map<number, Position>): Promise<void>;
  /** Runs once this handle is released or its topic destroyed. */
  onClose(action: CloseAction): void;
  isActive(): boolean;
  isReleased(): boolean;
  isDestroyed(): boolean;
  /** Closes this handle and its publishers and subscribers, flushing first. The same as `close`. */
  release(): Promise<void>;
  /** Removes the topic and all of its data, in every tab. */
  destroy(): Promise<void>;
}

declare const opaque: unique symbol;

/** A place in one channel. It survives JSON and structured clone; compare two with `comparePositions`. */
export interface Position {
  readonly [opaque]: 'Position';
}

export interface PublisherOptions<V> {
  orderBy?: 'thread' | 'none' | 'round-robin' | { id: string | number } | ((value: V) => string | number);
  /** `'stop'`, the default, closes the publisher at its first failure to store, so no later value passes a failed one. */
  onFailure?: 'stop' | 'continue';
  /** Fail with `TOPIC_FULL` instead of waiting for room. */
  failOnFull?: boolean;
  /** Grows the topic to at least this many channels. */
  channelCount?: number;
}

export interface PublishOptions {
  orderId?: string | number;
  /** A publish with one of the topic's last 10,000 keys stores nothing and returns the first one's status. */
  dedupeKey?: string;
  /** Stored beside the value as its element's `origin`, so that a bridge can tell what it brought in itself. */
  origin?: string;
  /** Best effort: a value already on its way may still be stored. */
  signal?: AbortSignal;
}

export interface Publisher<V> extends Closeable {
  /** Captures the value now, and resolves once it is stored. */
  publish(value: V, options?: PublishOptions): Promise<Status>;
  /** @deprecated Use `publish`. */
  send(value: V): Promise<void>;
  /** Resolves when every publish so far has settled, even if some failed. */
  flush(): Promise<void>;
  onClose(action: CloseAction): void;
  isActive(): boolean;
  getChannelCount(): number;
  getNamedTopic(): NamedTopic<V>;
  getFlowControl(): FlowControl;
}

export interface Status {
  channel: number;
  position: Position;
  /** The `id` that the value's element has. A getter, so copies of the status leave it out. */
  readonly id: string;
}

/** A value that chooses its own channel. The method must be on a class, since a function cannot be cloned. */
export interface Orderable {
  getOrderId(): string | number;
}

export interface FlowControl {
  /** A publisher's unsettled publishes, or a subscriber's waiting receives. */
  readonly backlog: number;
  /** Sends whatever is waiting to form a batch. */
  flush(): void;
  /** True when the backlog is excessive. Only then is `onNormal` called, once, later. */
  checkBacklog(onNormal?: () => void): boolean;
  /** Waits for the present backlog to settle. False on timeout. */
  drainBacklog(timeoutMs?: number): Promise<boolean>;
}

export interface SubscriberOptions<V, U = V> {
  /** With none, the subscriber is direct: it gets every value, and lasts only as long as its page. */
  group?: string;
  filter?: ((value: V) => boolean) | Filter;
  convert?: Extractor | ((value: V) => U | null | undefined);
  completeOnEmpty?: boolean;
  /** Read only these channels. In a group, members that pin none get the rest. */
  channels?: number[];
  /** The whole current set. The first call usually comes before `createSubscriber` resolves. */
  onChannelsAssigned?(channels: number[]): void;
  /** Before they move, on `close` too: a commit here still counts. A promise is waited for. */
  onChannelsRevoked?(channels: number[]): unknown;
  /** They have already moved, because this member timed out or its page slept. */
  onChannelsLost?(channels: number[]): void;
}

export interface ReceiveOptions {
  signal?: AbortSignal;
}

export interface Subscriber<V> extends AsyncIterable<Element<V>>, Closeable {
  /** Names this member in `getStats`. */
  readonly id: string;
  /** `null` only with `completeOnEmpty`. */
  receive(options?: ReceiveOptions): Promise<Element<V> | null>;
  /** Waits for one value, and never to fill the batch. */
  receive(max: number, options?: ReceiveOptions): Promise<Element<V>[]>;
  peek(channel: number): Promise<Element<V> | null>;
  /** Runs the handler for each value, and commits after it returns. */
  consume(handler: Handler<V>, options?: ConsumeOptions): Consumer;
  commit(channel: number, position: Position): Promise<CommitResult>;
  commit(positions: Map<number, Position>): Promise<Map<number, CommitResult>>;
  /** The next value is the one after the position, or the first one later than the date. */
  seek(channel: number, to: Position | Date): Promise<Position>;
  seekAndCommit(channel: number, to: Position | Date): Promise<Position>;
  seekToHead(...channels: number[]): Promise<Map<number, Position>>;
  seekToTail(...channels: number[]): Promise<Map<number, Position>>;
  getLastCommitted(): Promise<Map<number, Position>>;
  getHeads(): Promise<Map<number, Position>>;
  getTails(): Promise<Map<number, Position>>;
  /** No channels means those that it owns. */
  getRemainingMessages(...channels: number[]): Promise<number>;
  getChannels(): number[];
  heartbeat(): Promise<void>;
  isActive(): boolean;
  getChannelCount(): number;
  getNamedTopic(): NamedTopic<unknown>;
  getFlowControl(): FlowControl;
  onClose(action: CloseAction): void;
}

export interface Element<V> {
  value: V;
  channel: number;
  position: Position;
  timestamp: number;
  /** The same on redelivery, and never reused. */
  id: string;
  /** Present if the value was published with one. */
  origin?: string;
  commit(): Promise<CommitResult>;
}

export interface StoredElement<V> extends Omit<Element<V>, 'commit'> {
  /** The attempts that the `group` given to `browse` has made at it. */
  attempts: number;
}

export interface CommitResult {
  status: CommitStatus;
  /** False only for `'rejected'`. */
  success: boolean;
}

export interface HandlerContext {
  /** From 1. */
  attempt: number;
  /** Aborts when the consumer stops, the channel is lost, or 3 s into a `close`. Throwing after that uses no attempt. */
  signal: AbortSignal;
}

export type Handler<V> = (element: Element<V>, context: HandlerContext) => unknown;

export interface RetryOptions {
  /** Default 5. It ends the retries only where there is a `deadLetter` topic. */
  maxAttempts?: number;
  /** Default 100. */
  minDelayMs?: number;
  /** Default 30,000. */
  maxDelayMs?: number;
}

export interface ConsumeOptions {
  /** Channels handled at once. One channel is always in order. Default 1. */
  concurrency?: number;
  retry?: RetryOptions;
  /** A topic of `DeadLetter`s. Without it a failing value holds up its channel. */
  deadLetter?: string;
  /** Whether a handler cut short by a reload or crash has used an attempt. Default true. */
  countInterruptions?: boolean;
  onError?(error: unknown, element: Element<unknown>): void;
}

export interface Consumer {
  /** Waits for running handlers, 30 s at most, and commits what they finished. */
  stop(): Promise<void>;
  /** Ends every wait between retries. */
  retryNow(): void;
  /** Rejects if the subscriber fails, as when its group is destroyed. */
  readonly done: Promise<void>;
}

export interface Message<V> {
  channel: string;
  pattern?: string;
  message: V;
}

export interface Subscription<V> {
  subscribe(...channels: string[]): Promise<void>;
  pSubscribe(...patterns: string[]): Promise<void>;
  /** None given means all channels. */
  unsubscribe(...channels: string[]): Promise<void>;
  /** None given means all patterns. */
  pUnsubscribe(...patterns: string[]): Promise<void>;
  getChannels(): Set<string>;
  getPatterns(): Set<string>;
  /** A stream that buffers from this call on. */
  receive(): AsyncIterable<Message<V>>;
  /** Drops every name. Active streams throw `CANCELLED`. */
  cancel(): Promise<void>;
}
