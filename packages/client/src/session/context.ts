import type { PublisherContext } from '../publisher/send-queue.ts';
import type { SubscriberContext } from '../subscriber/subscriber-state.ts';

/** All that a session's parts share. */
export interface FullContext extends PublisherContext, SubscriberContext {
  /** Sends what subscribers have received and committed, so that the next call takes it into account. */
  flushProgress(): void;
}
