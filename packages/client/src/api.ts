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
export {
  DEFAULT_RECONNECT_RETRY_MS,
  DEFAULT_RECONNECT_TIMEOUT_MS,
  DEFAULT_RECONNECT_WAIT_MS,
} from './session/options.ts';
export { comparePositions } from './shared/position.ts';
export { PermanentError, RetryLater } from './subscriber/retry.ts';
export type { ReconnectOptions } from './connection/types.ts';
export type { Message, Subscription } from './live/types.ts';
export type { Orderable, PublishOptions, PublisherOptions, Status } from './publisher/types.ts';
export type {
  BrowseOptions,
  ConnectOptions,
  NamedTopic,
  Publisher,
  Session,
  SessionEvents,
  Subscriber,
} from './session/types.ts';
export type { FlowControl, GroupOptions, Position, TopicConfig } from './shared/types.ts';
export type {
  CommitResult,
  ConsumeOptions,
  Consumer,
  Element,
  Handler,
  HandlerContext,
  ReceiveOptions,
  RetryOptions,
  StoredElement,
  SubscriberOptions,
} from './subscriber/types.ts';
