// The shapes of `tabtopics/outbox`. docs/outbox.md is the manual.
import type { RetryOptions, Session, TopicError } from 'tabtopics';

/** `Symbol.asyncDispose`, typed wherever a session's is. */
type Disposal = Pick<Session, Extract<keyof Session, symbol>>;

export interface SendContext {
  /** The value's `id`: the same on every attempt, in every tab, and after `redrive`. */
  idempotencyKey: string;
  /** From 1. It does not rise during an outage. */
  attempt: number;
  /** Aborts when the value is cleared, the outbox closes, or another tab has taken over. */
  signal: AbortSignal;
}

export interface OutboxOptions<V> {
  /** Returning means that the server has the value. Throw `RetryLater` to wait, or `PermanentError` to give up. */
  send(value: V, context: SendContext): unknown;
  /** Keeps order only among values with the same key. With none, there is one order for all tabs. */
  orderBy?: (value: V) => string | number;
  retry?: RetryOptions;
  /** How many sends one tab runs at once, for different keys. Default 1. */
  concurrency?: number;
  /** Hears of each send that fails in this tab, whether or not it used an attempt. */
  onError?(error: unknown, entry: { id: string; value: V }): void;
}

export interface OutboxState {
  pending: number;
  dead: number;
  paused: boolean;
}

export interface Outbox<V> extends Disposal {
  /** Captures the value now, and resolves after a strict commit. A repeated `dedupeKey` gives the first one's id. */
  enqueue(value: V, options?: { dedupeKey?: string }): Promise<{ id: string }>;
  /** Oldest first, including any being sent. `attempts` counts those used so far. */
  getPending(): Promise<{ id: string; value: V; attempts: number }[]>;
  /** In the order in which they failed. */
  getDeadLetters(): Promise<{ id: string; value: V; error: string }[]>;
  getState(): Promise<OutboxState>;
  /** Puts dead letters at the back of the queue, under their old ids. None given means all. */
  redrive(...ids: string[]): Promise<void>;
  /** Drops the dead letters that are named, and never any others. */
  discard(...ids: string[]): Promise<void>;
  /** Gives the present state, and then each change made in any tab. Returns a function that removes the listener. */
  onChange(listener: (state: OutboxState) => void): () => void;
  /** Ends any wait for an outage to pass, and resolves when nothing is pending. */
  drain(options?: { signal?: AbortSignal }): Promise<void>;
  /** No tab starts a send until `resume`, even after a reload. Sends under way finish. */
  pause(): Promise<void>;
  resume(): Promise<void>;
  /** Drops pending values, dead letters and dedupe keys, and aborts sends under way, in every tab. */
  clear(): Promise<void>;
  isActive(): boolean;
  /** Runs once it has closed, by `close` or with its session. It gets the error that closed it, if any. */
  onClose(action: (reason: TopicError | undefined) => void): void;
  /** Stores what has been enqueued, and leaves the sending to other tabs. */
  close(): Promise<void>;
}
