import { PermanentError, RetryLater } from 'tabtopics';
import type { CommitResult, CommitStatus, ConsumeOptions, Consumer, DeadLetter, Element, Extractor } from 'tabtopics';
import type { HandlerContext, NamedTopic, Position, RetryOptions, Subscriber, SubscriberOptions } from 'tabtopics';
import { expectTypeOf, test } from 'vitest';

type Order = { id: string; total: number; coupon?: string };
type Positions = Map<number, Position>;

declare const orders: NamedTopic<Order>;
declare const subscriber: Subscriber<Order>;
declare const position: Position;
declare const signal: AbortSignal;

test('a subscriber’s values are the topic’s, or what convert makes of them', () => {
  expectTypeOf(orders.createSubscriber({ group: 'billing' })).resolves.toEqualTypeOf<Subscriber<Order>>();
  expectTypeOf(orders.createSubscriber({ convert: ({ total }) => total })).resolves.toEqualTypeOf<Subscriber<number>>();
  // What converts to null or undefined is dropped.
  expectTypeOf(orders.createSubscriber({ convert: ({ coupon }) => coupon })).resolves.toEqualTypeOf<
    Subscriber<string>
  >();
  expectTypeOf(orders.createSubscriber<number>({ convert: 'total' })).resolves.toEqualTypeOf<Subscriber<number>>();
  expectTypeOf<Extractor>().toEqualTypeOf<string | Record<string, string>>();
  // @ts-expect-error -- it converts to a string
  void orders.createSubscriber<number>({ convert: ({ id }) => id });
});

test('a filter is a query, or a function of the unconverted value', () => {
  void orders.createSubscriber({ filter: { total: { $gte: 100 }, 'user.plan': 'pro' } });
  void orders.createSubscriber({
    filter: (value) => (expectTypeOf(value).toEqualTypeOf<Order>(), true),
    convert: ({ total }) => total,
  });
  // @ts-expect-error -- not a query
  void orders.createSubscriber({ filter: 'total > 100' });
});

test('the other options', () => {
  type Callbacks = 'onChannelsAssigned' | 'onChannelsRevoked' | 'onChannelsLost';
  type Options = Required<SubscriberOptions<Order>>;
  expectTypeOf<keyof Options>().toEqualTypeOf<
    'group' | 'filter' | 'convert' | 'completeOnEmpty' | 'channels' | Callbacks
  >();
  expectTypeOf<Options[Callbacks]>().parameters.toEqualTypeOf<[channels: number[]]>();
  expectTypeOf<Options['onChannelsRevoked']>().returns.toBeUnknown();
});

test('receiving', () => {
  expectTypeOf(subscriber.receive()).resolves.toEqualTypeOf<Element<Order> | null>();
  expectTypeOf(subscriber.receive({ signal })).resolves.toEqualTypeOf<Element<Order> | null>();
  expectTypeOf(subscriber.receive(10, { signal })).resolves.toEqualTypeOf<Element<Order>[]>();
  expectTypeOf(subscriber.peek(0)).resolves.toEqualTypeOf<Element<Order> | null>();
  expectTypeOf(subscriber).toExtend<AsyncIterable<Element<Order>>>();
  expectTypeOf<Element<Order>>().toEqualTypeOf<{
    value: Order;
    channel: number;
    position: Position;
    timestamp: number;
    id: string;
    origin?: string;
    commit(): Promise<CommitResult>;
  }>();
});

test('committing', () => {
  expectTypeOf(subscriber.commit(0, position)).resolves.toEqualTypeOf<CommitResult>();
  expectTypeOf(subscriber.commit(new Map([[0, position]]))).resolves.toEqualTypeOf<Map<number, CommitResult>>();
  expectTypeOf<CommitResult>().toEqualTypeOf<{ status: CommitStatus; success: boolean }>();
  expectTypeOf<CommitStatus>().toEqualTypeOf<
    'committed' | 'already-committed' | 'rejected' | 'unowned' | 'nothing-to-commit'
  >();
  // @ts-expect-error -- a number is not a position
  void subscriber.commit(0, 5);
});

test('seeking', () => {
  type Of<K extends keyof Subscriber<Order>> = Subscriber<Order>[K];
  expectTypeOf<Of<'seek' | 'seekAndCommit'>>().toEqualTypeOf<
    (channel: number, to: Position | Date) => Promise<Position>
  >();
  expectTypeOf<Of<'seekToHead' | 'seekToTail'>>().toEqualTypeOf<(...channels: number[]) => Promise<Positions>>();
  expectTypeOf<Of<'getHeads' | 'getTails' | 'getLastCommitted'>>().toEqualTypeOf<() => Promise<Positions>>();
  expectTypeOf(subscriber.getRemainingMessages(0, 1)).resolves.toBeNumber();
  expectTypeOf(subscriber.getChannels()).toEqualTypeOf<number[]>();
});

test('consuming', () => {
  const consumer = subscriber.consume(async (element, context) => {
    expectTypeOf(element).toEqualTypeOf<Element<Order>>();
    expectTypeOf(context).toEqualTypeOf<HandlerContext>();
  });
  expectTypeOf(consumer).toEqualTypeOf<Consumer>();
  expectTypeOf<HandlerContext>().toEqualTypeOf<{ attempt: number; signal: AbortSignal }>();
  expectTypeOf<Consumer>().toEqualTypeOf<{ stop(): Promise<void>; retryNow(): void; readonly done: Promise<void> }>();
  expectTypeOf<RetryOptions>().toEqualTypeOf<{ maxAttempts?: number; minDelayMs?: number; maxDelayMs?: number }>();
  expectTypeOf<keyof ConsumeOptions>().toEqualTypeOf<
    'concurrency' | 'retry' | 'deadLetter' | 'countInterruptions' | 'onError'
  >();
  expectTypeOf<DeadLetter<Order>>().toExtend<{ value: Order; attempts: number; error: { message: string } }>();
  expectTypeOf(new PermanentError('never', { cause: 1 })).toExtend<Error>();
  expectTypeOf(new RetryLater().delayMs).toEqualTypeOf<number | undefined>();
  // @ts-expect-error -- a delay comes first
  new RetryLater('soon');
});
