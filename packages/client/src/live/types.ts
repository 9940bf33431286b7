/** What a subscription's stream gives. */
export interface Message<V> {
  /** The name that it was published to. */
  channel: string;
  /** The pattern that matched. Absent if the name itself was subscribed to. */
  pattern?: string;
  /** The published value. */
  message: V;
}

/** Live messages by name or pattern, with no replay. Here a channel is a topic's name. */
export interface Subscription<V> {
  /** Adds names, and resolves once they are registered. */
  subscribe(...channels: string[]): Promise<void>;
  /** Adds glob patterns such as `'orders.*'`, and resolves once they are registered. */
  pSubscribe(...patterns: string[]): Promise<void>;
  /** Drops names. None given means all. */
  unsubscribe(...channels: string[]): Promise<void>;
  /** Drops patterns. None given means all. */
  pUnsubscribe(...patterns: string[]): Promise<void>;
  /** A copy of its names. */
  getChannels(): Set<string>;
  /** A copy of its patterns. */
  getPatterns(): Set<string>;
  /** A stream that buffers from this call on. */
  receive(): AsyncIterable<Message<V>>;
  /** Drops every name. Active streams throw `CANCELLED`. */
  cancel(): Promise<void>;
}
