import type { CommitStatus, Extractor, Filter } from '@tabtopics/core/wire';
import type { Closeable, FlowControl, Position } from '../shared/types.ts';

/** Options of `createSubscriber`. */
export interface SubscriberOptions<V, U = V> {
  /** The group to join. With none, the subscriber is direct: it gets every value, and lasts only as long as its page. */
  group?: string;
  /** Only values that match. A group's filter must be a query object. */
  filter?: ((value: V) => boolean) | Filter;
  /** What to give in place of each value. A result of `null` or `undefined` skips the value. */
  convert?: Extractor | ((value: V) => U | null | undefined);
  /** When nothing is left to read, `receive` gives `null` and loops and `consume` end, instead of waiting. */
  completeOnEmpty?: boolean;
  /** Read only these channels. In a group, members that pin none get the rest. */
  channels?: number[];
  /** Gets all the channels that it now owns. The first call usually comes before `createSubscriber` resolves. */
  onChannelsAssigned?(channels: number[]): void;
  /** Runs before channels move, on `close` too: a commit here still counts. A promise is waited for. */
  onChannelsRevoked?(channels: number[]): unknown;
  /** The channels have already moved, because this member timed out or its page slept. */
  onChannelsLost?(channels: number[]): void;
}

/** Options of one `receive`. */
export interface ReceiveOptions {
  /** Ends the wait. No value is lost. */
  signal?: AbortSignal;
}

/** What a `Subscriber` can do, apart from leading back to its topic. */
export interface SubscriberMethods<V> extends AsyncIterable<Element<V>>, Closeable {
  /** Names this member in `getStats`. */
  readonly id: string;
  /** Waits for the next value. `null` only with `completeOnEmpty`. */
  receive(options?: ReceiveOptions): Promise<Element<V> | null>;
  /** Gives up to `max` values. It waits for one, and never to fill the batch. */
  receive(max: number, options?: ReceiveOptions): Promise<Element<V>[]>;
  /** The channel's next value, left in place, or `null` if there is none now. */
  peek(channel: number): Promise<Element<V> | null>;
  /** Runs the handler for each value, and commits after it returns. */
  consume(handler: Handler<V>, options?: ConsumeOptions): Consumer;
  /** Marks the channel's values as done, up to and including the position. */
  commit(channel: number, position: Position): Promise<CommitResult>;
  /** Commits a position in each of several channels. */
  commit(positions: Map<number, Position>): Promise<Map<number, CommitResult>>;
  /** The next value is the one after the position, or the first one later than the date. */
  seek(channel: number, to: Position | Date): Promise<Position>;
  /** Seeks, and commits where it lands. */
  seekAndCommit(channel: number, to: Position | Date): Promise<Position>;
  /** Goes back to the oldest stored value. No channels means those that it owns. */
  seekToHead(...channels: number[]): Promise<Map<number, Position>>;
  /** Skips all that is stored. No channels means those that it owns. */
  seekToTail(...channels: number[]): Promise<Map<number, Position>>;
  /** The last commit in each owned channel that has one. */
  getLastCommitted(): Promise<Map<number, Position>>;
  /** The position just before each owned channel's oldest stored value. */
  getHeads(): Promise<Map<number, Position>>;
  /** The position of the last value published to each owned channel. */
  getTails(): Promise<Map<number, Position>>;
  /** Counts the values left, ignoring filters. No channels means those that it owns. */
  getRemainingMessages(...channels: number[]): Promise<number>;
  /** The channels that it owns now, in order. */
  getChannels(): number[];
  /** Keeps a member from timing out while it works between receives. */
  heartbeat(): Promise<void>;
  /** How many channels its topic has. */
  getChannelCount(): number;
  /** Tells how many receives are waiting. */
  getFlowControl(): FlowControl;
}

/** A received value, and where it came from. */
export interface Element<V> {
  /** The value, after any `convert`. */
  value: V;
  /** The channel that holds it. */
  channel: number;
  /** Its place in that channel. */
  position: Position;
  /** When it was stored, in milliseconds since 1970. */
  timestamp: number;
  /** The same on redelivery, and never reused. */
  id: string;
  /** Present if the value was published with one. */
  origin?: string;
  /** Marks it as done, with all before it in its channel. */
  commit(): Promise<CommitResult>;
}

/** What `browse` gives. */
export interface StoredElement<V> extends Omit<Element<V>, 'commit'> {
  /** The attempts that the `group` given to `browse` has made at it. */
  attempts: number;
}

/** How a commit went. */
export interface CommitResult {
  /** What the commit did, or why it did nothing. */
  status: CommitStatus;
  /** False only for `'rejected'`. */
  success: boolean;
}

/** A handler's second argument. */
export interface HandlerContext {
  /** Which attempt at this value it is, from 1. */
  attempt: number;
  /** Aborts when the consumer stops, the channel is lost, or 3 s into a `close`. Throwing after that uses no attempt. */
  signal: AbortSignal;
}

/** Handles one value for `consume`. If it throws or rejects, the value is tried again. */
export type Handler<V> = (element: Element<V>, context: HandlerContext) => unknown;

/** How a failing value is tried again. The wait doubles each time. */
export interface RetryOptions {
  /** Default 5. It ends the retries only where there is a `deadLetter` topic. */
  maxAttempts?: number;
  /** The first wait. Default 100. */
  minDelayMs?: number;
  /** The longest wait. Default 30,000. */
  maxDelayMs?: number;
}

/** Options of `consume`. */
export interface ConsumeOptions {
  /** Channels handled at once. One channel is always in order. Default 1. */
  concurrency?: number;
  /** How a failing value is tried again. */
  retry?: RetryOptions;
  /** A topic of `DeadLetter`s. Without it a failing value holds up its channel. */
  deadLetter?: string;
  /** Whether a handler cut short by a reload or crash has used an attempt. Default true. */
  countInterruptions?: boolean;
  /** Hears of each failed attempt, in place of the console. Commit the element to skip it. */
  onError?(error: unknown, element: Element<unknown>): void;
}

/** A running `consume`. */
export interface Consumer {
  /** Waits for running handlers, 30 s at most, and commits what they finished. */
  stop(): Promise<void>;
  /** Ends every wait between retries. */
  retryNow(): void;
  /** Resolves once it has stopped. Rejects if the subscriber fails, as when its group is destroyed. */
  readonly done: Promise<void>;
}
