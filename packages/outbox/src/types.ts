// The shapes of `tabtopics/outbox`. docs/guides/outbox.md is the manual.
import type { RetryOptions, Session, TopicError } from 'tabtopics';
import type { Transaction } from 'tabtopics/state';

/** `Symbol.asyncDispose`, typed wherever a session's is. */
type Disposal = Pick<Session, Extract<keyof Session, symbol>>;

interface Enqueued<V> {
  /** What `enqueue` gave. */
  id: string;
  /** A copy of what was enqueued. */
  value: V;
}

interface WaitOptions {
  /** Ends the wait, which rejects with its reason. */
  signal?: AbortSignal;
}

/** What `send` gets beside the value. */
export interface SendContext {
  /** The value's `id`: the same on every attempt, in every tab, and after `redrive`. */
  idempotencyKey: string;
  /** From 1. It does not rise during an outage. */
  attempt: number;
  /** Aborts when the value is cleared or cancelled by force, the outbox closes, or another tab has taken over. */
  signal: AbortSignal;
}

/** One of the values that `sendBatch` gets. */
export interface BatchItem<V> extends Omit<SendContext, 'signal'> {
  /** A copy of what was enqueued. */
  value: V;
}

/** The options of `createOutbox`, for sending one value at a time. `R` is the result of sending a value. */
export interface OutboxOptions<V, R = unknown> extends CommonOutboxOptions<V, R> {
  /** Returning means that the server has the value. Throw `RetryLater` to wait, or `PermanentError` to give up. */
  send(value: V, context: SendContext): R | undefined | void | PromiseLike<R | undefined | void>;
  /** Not with `send`. */
  sendBatch?: undefined;
}

/** The options of `createOutbox`, for sending values in batches. */
export interface BatchOutboxOptions<V, R = unknown> extends CommonOutboxOptions<V, R> {
  /** Sends the values that are waiting, in order. It may resolve to one result for each, where a `PermanentError` fails that one. */
  sendBatch(items: BatchItem<V>[], context: SendContext): unknown;
  /** The most values that `sendBatch` gets at once. Default 100. */
  maxBatch?: number;
  /** Not with `sendBatch`. */
  send?: undefined;
}

/** The options that go with both `send` and `sendBatch`. */
export interface CommonOutboxOptions<V, R = unknown> {
  /** Keeps order only among values with the same key. With none, there is one order for all tabs. */
  orderBy?: (value: V) => string | number;
  /** How often, and how soon, a value that fails is tried again. */
  retry?: RetryOptions;
  /** How many sends one tab runs at once, for different keys. Default 1. */
  concurrency?: number;
  /** Runs in the transaction that removes a sent value, so later sends see what it wrote. It is synchronous and may run again. */
  onSent?(
    tx: Transaction,
    sent: {
      /** What `enqueue` gave. */
      id: string;
      /** A copy of what was enqueued. */
      value: V;
      /** What sending it gave. */
      result: R | undefined;
    },
  ): void;
  /** Hears of each send that fails in this tab, whether or not it used an attempt, and of a failure of `onSent`. */
  onError?(error: unknown, entry: Enqueued<V>): void;
}

/** The options of `enqueue`. */
export interface EnqueueOptions {
  /** Names one write. Enqueueing it again stores nothing, and gives the first one's id. */
  dedupeKey?: string;
  /** Removes earlier values with this key that `cancel` could remove, and those that are or become dead letters. */
  replaceKey?: string;
  /** It is not sent for this long, and keeps its place in the order. */
  delayMs?: number;
  /** If it is not sent within this time, it becomes a dead letter whose error begins `Expired`. */
  expiryMs?: number;
}

/** The oldest value that is waiting after a failure. */
export interface Blocked {
  /** The value's id. */
  id: string;
  /** The message of its last failure. */
  error: string;
  /** When it first failed, as from `Date.now()`. */
  since: number;
  /** When it is to be tried again. */
  retryAt: number;
}

/** How an outbox stands, for all tabs. */
export interface OutboxState {
  /** How many values are waiting or being sent. */
  pending: number;
  /** How many were given up on. */
  dead: number;
  /** Whether `pause` is in force. */
  paused: boolean;
  /** Absent if no value is waiting after a failure. */
  blocked?: Blocked;
}

/** A pending value or a dead letter, as `watch` gives it. */
export interface OutboxItem<V> {
  /** What `enqueue` gave. */
  id: string;
  /** The same object for as long as it is listed. Do not change it in place. */
  value: V;
  /** `dead` for a dead letter. */
  status: 'waiting' | 'sending' | 'dead';
  /** When it was stored, as from `Date.now()`. */
  enqueuedAt: number;
  /** Those used so far. */
  attempts: number;
  /** The message of its last failure, outages included. */
  error?: string;
}

/** What became of a value. `result` is what `send` resolved to, if that can be stored and is under 64 KiB. */
export type Outcome<R = unknown> =
  | {
      /** The server has it. */
      status: 'sent';
      /** What sending it gave, if that was kept. */
      result: R | undefined;
    }
  | {
      /** It was given up on. */
      status: 'dead';
      /** The message of its last failure. */
      error: string;
    }
  | {
      /** `cancel` removed it. */
      status: 'cancelled';
    }
  | {
      /** A later value with its `replaceKey` removed it. */
      status: 'replaced';
      /** That value's id. */
      by: string;
    }
  | {
      /** No value has this id, or its outcome is no longer kept. */
      status: 'unknown';
    };

/** A queue of writes for a server, which all tabs share. `R` is the result of sending a value. */
export interface Outbox<V, R = unknown> extends Disposal {
  /** Captures the value now, and resolves once it is on disk. */
  enqueue(
    value: V,
    options?: EnqueueOptions,
  ): Promise<{
    /** Names the value, and is its idempotency key. */
    id: string;
  }>;
  /** Enqueues as part of a transaction of the outbox's session, and returns the id. */
  enqueueIn(tx: Transaction, value: V, options?: Omit<EnqueueOptions, 'dedupeKey'>): string;
  /** True if the value was removed and no request with it can have left. `force` removes it even when this gives false. */
  cancel(
    id: string,
    options?: {
      /** Removes it even if a request may have left, and aborts its send. */
      force?: boolean;
    },
  ): Promise<boolean>;
  /** Waits for what becomes of a value. The last 1,000 outcomes are kept, and any other id's is `unknown`. */
  outcome(id: string, options?: WaitOptions): Promise<Outcome<R>>;
  /** Gives the oldest `limit` (1,000) pending and dead values, now and after changes. Returns a function that stops it. */
  watch(
    listener: (items: OutboxItem<V>[]) => void,
    options?: {
      /** The most values to give. Default 1,000. */
      limit?: number;
    },
  ): () => void;
  /** Oldest first, including any being sent. */
  getPending(): Promise<
    {
      /** What `enqueue` gave. */
      id: string;
      /** A copy of what was enqueued. */
      value: V;
      /** Those used so far. */
      attempts: number;
    }[]
  >;
  /** In the order in which they failed. */
  getDeadLetters(): Promise<
    {
      /** What `enqueue` gave. */
      id: string;
      /** A copy of what was enqueued. */
      value: V;
      /** The message of its last failure. */
      error: string;
    }[]
  >;
  /** The counts, and what holds up the queue. */
  getState(): Promise<OutboxState>;
  /** Puts dead letters at the back of the queue, under their old ids. None given means all. */
  redrive(...ids: string[]): Promise<void>;
  /** Drops the dead letters that are named, and never any others. */
  discard(...ids: string[]): Promise<void>;
  /** Gives the present state, and then each change made in any tab. Returns a function that removes the listener. */
  onChange(listener: (state: OutboxState) => void): () => void;
  /** Ends any wait for an outage to pass, and resolves when nothing is pending. */
  drain(options?: WaitOptions): Promise<void>;
  /** No tab starts a send until `resume`, even after a reload. Sends under way finish. */
  pause(): Promise<void>;
  /** Ends a pause, and any wait for an outage to pass. */
  resume(): Promise<void>;
  /** Drops pending values, dead letters, outcomes and dedupe keys, and aborts sends under way, in every tab. */
  clear(): Promise<void>;
  /** False once it, or its session, is closing or closed. */
  isActive(): boolean;
  /** Runs once it has closed, by `close` or with its session. It gets the error that closed it, if any. */
  onClose(action: (reason: TopicError | undefined) => void): void;
  /** Stores what has been enqueued, and leaves the sending to other tabs. */
  close(): Promise<void>;
}
