import { DEFAULT_CHANNEL_COUNT, TopicError, comparePositions, connect } from 'tabtopics';
import type { ChannelStats, ConnectOptions, Durability, FlowControl, GroupStats, MemberStats } from 'tabtopics';
import type { Message, NamedTopic, Orderable, Position, Publisher, ReconnectOptions, Session } from 'tabtopics';
import type { SessionEvents, Stats, Status, StoredElement, Subscriber, Subscription } from 'tabtopics';
import type { TopicConfig, TopicErrorCode, TopicSettings, TopicStats } from 'tabtopics';
import * as serviceWorker from 'tabtopics/service-worker';
import * as testing from 'tabtopics/testing';
import { expectTypeOf, test } from 'vitest';

interface Order {
  customerId: string;
  total: number;
}

declare const session: Session;
declare const orders: NamedTopic<Order>;
declare const publisher: Publisher<Order>;
declare const order: Order;
declare const position: Position;

test('every entry has the same connect', () => {
  expectTypeOf(connect).toEqualTypeOf<(options?: ConnectOptions) => Promise<Session>>();
  expectTypeOf(serviceWorker.connect).toEqualTypeOf(connect);
  expectTypeOf(testing.connect).toEqualTypeOf(connect);
  expectTypeOf(testing.reset).toEqualTypeOf<() => Promise<void>>();
});

test('connect and topic options', () => {
  expectTypeOf<keyof ConnectOptions>().toEqualTypeOf<
    'name' | 'topics' | 'defaultChannelCount' | 'host' | 'workerUrl' | 'reconnect'
  >();
  expectTypeOf<ReconnectOptions>().toEqualTypeOf<{ timeoutMs?: number; retryMs?: number; waitMs?: number }>();
  expectTypeOf<keyof TopicConfig>().toEqualTypeOf<keyof TopicSettings | 'subscriberGroups'>();
  expectTypeOf<Durability>().toEqualTypeOf<'strict' | 'relaxed' | 'none'>();
  expectTypeOf(DEFAULT_CHANNEL_COUNT).toExtend<number>();

  void connect({
    workerUrl: new URL('https://example.test'),
    topics: { 'orders*': { elementCalculator: (o: Order) => o.total } },
  });
  void session.getTopic<Order>('orders', {
    subscriberGroups: ['audit', { name: 'large', filter: { total: { $gt: 1 } }, convert: 'total' }],
    elementCalculator: (value) => (expectTypeOf(value).toEqualTypeOf<Order>(), 1),
  });
  // @ts-expect-error -- not a host
  void connect({ host: 'worker' });
  // @ts-expect-error -- only stats say 'custom'
  void session.getTopic('orders', { elementCalculator: 'custom' });
  // @ts-expect-error -- a group's extractor is stored, so it is data
  void orders.ensureSubscriberGroup('large', { convert: (value: Order) => value.total });
});

test('a session hands on the value type, which is unknown unless given', () => {
  expectTypeOf(session.getTopic<Order>('orders')).resolves.toEqualTypeOf<NamedTopic<Order>>();
  expectTypeOf(session.getTopic('orders')).resolves.toEqualTypeOf<NamedTopic<unknown>>();
  expectTypeOf(session.findTopic<Order>('orders')).resolves.toEqualTypeOf<NamedTopic<Order> | undefined>();
  expectTypeOf(session.createPublisher<Order>('orders')).resolves.toEqualTypeOf<Publisher<Order>>();
  expectTypeOf(session.createSubscriber<Order>('orders')).resolves.toEqualTypeOf<Subscriber<Order>>();
  expectTypeOf(session.createSubscriber('orders')).resolves.toEqualTypeOf<Subscriber<unknown>>();
  expectTypeOf(session.createSubscription<Order>()).toEqualTypeOf<Subscription<Order>>();
  expectTypeOf(session.publish).toEqualTypeOf<(channel: string, value: unknown) => Promise<number>>();
  expectTypeOf(session.getTopicNames()).resolves.toEqualTypeOf<string[]>();
  expectTypeOf<Pick<Session, 'host'>>().toEqualTypeOf<{ readonly host: 'shared-worker' | 'tab' }>();
});

test('each event has its own detail', () => {
  expectTypeOf<keyof SessionEvents>().toEqualTypeOf<'reconnecting' | 'reconnected' | 'reset' | 'error'>();
  expectTypeOf(session.on('error', (error) => expectTypeOf(error).toEqualTypeOf<TopicError>())).toEqualTypeOf<
    () => void
  >();
  session.on('reconnected', ({ host }) => expectTypeOf(host).toEqualTypeOf<Session['host']>());
  // @ts-expect-error -- not an event
  session.on('message', () => {});
});

test('stats', () => {
  expectTypeOf(session.getStats()).resolves.toEqualTypeOf<Stats>();
  expectTypeOf<Stats>().toEqualTypeOf<{ bytes: number; topics: TopicStats[] }>();
  expectTypeOf<TopicStats>().toExtend<{ config: TopicSettings; channels: ChannelStats[]; groups: GroupStats[] }>();
  expectTypeOf<GroupStats>().toExtend<{ lag: number; members: MemberStats[]; owners: (string | null)[] }>();
});

test('a topic', () => {
  expectTypeOf(orders.createPublisher()).resolves.toEqualTypeOf<Publisher<Order>>();
  expectTypeOf(orders.getTopicService()).toEqualTypeOf<Session>();
  expectTypeOf(orders.getSubscriberGroups()).resolves.toEqualTypeOf<Set<string>>();
  expectTypeOf(orders.getRemainingMessages).toEqualTypeOf<(group: string, ...channels: number[]) => Promise<number>>();
  expectTypeOf(orders.browse(0, { after: position })).resolves.toEqualTypeOf<StoredElement<Order>[]>();
  expectTypeOf<StoredElement<Order>>().not.toHaveProperty('commit');
});

test('a publisher takes only its topic’s values', () => {
  expectTypeOf(publisher.publish(order, { orderId: 1, dedupeKey: 'a' })).resolves.toEqualTypeOf<Status>();
  expectTypeOf<Status>().toEqualTypeOf<{ channel: number; position: Position; readonly id: string }>();
  expectTypeOf(publisher.send(order)).resolves.toBeVoid();
  expectTypeOf(publisher.getNamedTopic()).toEqualTypeOf<NamedTopic<Order>>();
  expectTypeOf<Orderable>().toEqualTypeOf<{ getOrderId(): string | number }>();
  void orders.createPublisher({ orderBy: (value) => value.customerId, onFailure: 'continue' });
  void orders.createPublisher({ orderBy: { id: 7 } });
  // @ts-expect-error -- not an Order
  void publisher.publish({ total: 1 });
  // @ts-expect-error -- not an id
  void orders.createPublisher({ orderBy: (value) => value });
});

test('flow control', () => {
  expectTypeOf(publisher.getFlowControl()).toEqualTypeOf<FlowControl>();
  expectTypeOf<FlowControl>().toEqualTypeOf<{
    readonly backlog: number;
    flush(): void;
    checkBacklog(onNormal?: () => void): boolean;
    drainBacklog(timeoutMs?: number): Promise<boolean>;
  }>();
});

test('a position is opaque', () => {
  expectTypeOf(comparePositions).toEqualTypeOf<(a: Position, b: Position) => number>();
  expectTypeOf<Extract<keyof Position, string>>().toBeNever();
  expectTypeOf({ offset: 1 }).not.toExtend<Position>();
});

test('a subscription', () => {
  expectTypeOf<Subscription<Order>['receive']>().returns.toEqualTypeOf<AsyncIterable<Message<Order>>>();
  expectTypeOf<Message<Order>>().toEqualTypeOf<{ channel: string; pattern?: string; message: Order }>();
  expectTypeOf<Subscription<Order>['pSubscribe']>().toEqualTypeOf<(...patterns: string[]) => Promise<void>>();
});

test('whatever has close works with await using', () => {
  expectTypeOf<Session | NamedTopic<Order> | Publisher<Order> | Subscriber<Order>>().toExtend<AsyncDisposable>();
});

test('errors have a closed set of codes', () => {
  expectTypeOf<TopicError>().toExtend<Error>();
  expectTypeOf<TopicError['code']>().toEqualTypeOf<TopicErrorCode>();
  type OfInput = 'INVALID_ARGUMENT' | 'INVALID_VALUE' | 'TOO_LARGE' | 'CONFIG_MISMATCH' | 'GROUP_MISMATCH';
  type OfState = 'CLOSED' | 'DESTROYED' | 'CANCELLED' | 'UNKNOWN_GROUP' | 'NOT_OWNER' | 'NOT_LEADER' | 'CONFLICT';
  type OfRoom = 'TOPIC_FULL' | 'BACKLOG_FULL' | 'OVERFLOW' | 'QUOTA_EXCEEDED';
  type OfPlatform = 'STORAGE_FAILED' | 'STORAGE_RESET' | 'CONNECTION_LOST' | 'VERSION_MISMATCH' | 'UNSUPPORTED';
  expectTypeOf<TopicErrorCode>().toEqualTypeOf<OfInput | OfState | OfRoom | OfPlatform>();
});
