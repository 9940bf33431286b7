import type { Closeable, FlowControl, Position } from '../shared/types.ts';

/** Options of `createPublisher`. */
export interface PublisherOptions<V> {
  /** Picks each value's channel, and so which values stay in order. The default, `'thread'`, is one for this tab. */
  orderBy?:
    | 'thread'
    | 'none'
    | 'round-robin'
    | {
        /** Every value goes to this id's channel. */
        id: string | number;
      }
    | ((value: V) => string | number);
  /** `'stop'`, the default, closes the publisher at its first failure to store, so no later value passes a failed one. */
  onFailure?: 'stop' | 'continue';
  /** Fail with `TOPIC_FULL` instead of waiting for room. */
  failOnFull?: boolean;
  /** Grows the topic to at least this many channels. */
  channelCount?: number;
}

/** Options of one `publish`. */
export interface PublishOptions {
  /** Picks this value's channel, in place of `orderBy`. Values with one id stay in order. */
  orderId?: string | number;
  /** A publish with one of the topic's last 10,000 keys stores nothing and returns the first one's status. */
  dedupeKey?: string;
  /** Stored beside the value as its element's `origin`, so that a bridge can tell what it brought in itself. */
  origin?: string;
  /** Gives up the publish. Best effort: a value already on its way may still be stored. */
  signal?: AbortSignal;
}

/** What a `Publisher` can do, apart from leading back to its topic. */
export interface PublisherMethods<V> extends Closeable {
  /** Captures the value now, and resolves once it is stored. */
  publish(value: V, options?: PublishOptions): Promise<Status>;
  /**
   * `publish` with no result.
   * @deprecated Use `publish`.
   */
  send(value: V): Promise<void>;
  /** Resolves when every publish so far has settled, even if some failed. */
  flush(): Promise<void>;
  /** How many channels its topic has. */
  getChannelCount(): number;
  /** Tells how far publishing is ahead of storing. */
  getFlowControl(): FlowControl;
}

/** Where a published value was stored. */
export interface Status {
  /** The channel that it went to. */
  channel: number;
  /** Its place in that channel. */
  position: Position;
  /** The `id` that the value's element has. A getter, so copies of the status leave it out. */
  readonly id: string;
}

/** A value that chooses its own channel. The method must be on a class, since a function cannot be cloned. */
export interface Orderable {
  /** Values with one id stay in order. */
  getOrderId(): string | number;
}
