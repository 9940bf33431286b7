// What every entry point that has a `connect` exports beside it.
export {
  DEFAULT_CHANNEL_COUNT,
  DEFAULT_PAGE_CAPACITY_BYTES,
  DEFAULT_SUBSCRIBER_TIMEOUT_MS,
  TopicError,
} from '@tabtopics/core/wire';
export type {
  ChannelStats,
  CommitStatus,
  DeadLetter,
  Durability,
  Extractor,
  Filter,
  GroupStats,
  MemberStats,
  Stats,
  TopicErrorCode,
  TopicSettings,
  TopicStats,
} from '@tabtopics/core/wire';
export { DEFAULT_RECONNECT_RETRY_MS, DEFAULT_RECONNECT_TIMEOUT_MS, DEFAULT_RECONNECT_WAIT_MS } from './config.ts';
export { comparePositions } from './position.ts';
export { PermanentError, RetryLater } from './subscriber/retry.ts';
export type {
  BrowseOptions,
  CommitResult,
  ConnectOptions,
  ConsumeOptions,
  Consumer,
  Element,
  FlowControl,
  GroupOptions,
  Handler,
  HandlerContext,
  Message,
  NamedTopic,
  Orderable,
  Position,
  Publisher,
  PublisherOptions,
  PublishOptions,
  ReceiveOptions,
  ReconnectOptions,
  RetryOptions,
  Session,
  SessionEvents,
  Status,
  StoredElement,
  Subscriber,
  SubscriberOptions,
  Subscription,
  TopicConfig,
} from './types.ts';
