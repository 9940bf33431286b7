/** Where a session offers to run the engine. `'auto'` is a SharedWorker where one works, and otherwise the tab. */
export type HostPreference = 'auto' | 'shared-worker' | 'tab';

/** How a session looks for an engine, at first and after losing one. */
export interface ReconnectOptions {
  /** Give up after this long. Default 300,000. */
  timeoutMs?: number;
  /** The longest pause between tries. The first is made at once. Default 5,000. */
  retryMs?: number;
  /** How long one try, a running engine or its database may take to answer. Default 10,000. */
  waitMs?: number;
}
