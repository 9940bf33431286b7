import { describe, expect, test, vi } from 'vitest';
import { drain, drainValues, openTab, pass, publish, range, statsOf, track } from './harness.test.support.ts';
import { watchFetches, withCode } from './harness.test.support.ts';

const group = 'billing';
const ORDERS = [
  { id: 'a', total: 50, user: { plan: 'pro', name: 'Ada' } },
  { id: 'b', total: 100, user: { plan: 'pro', name: 'Bo' } },
  { id: 'c', total: 150, user: { plan: 'free', name: null } },
  { id: 'd', total: 200, user: { plan: 'pro' } },
];
const LARGE = { total: { $gte: 100 } };

async function setUp(options, config = {}) {
  const topic = await openTab({ channelCount: 2, ...config });
  return { topic, subscriber: await (await openTab()).createSubscriber(options) };
}

describe.each([
  ['a direct subscriber', undefined],
  ['a member', group],
])('%s', (_, group) => {
  test.each([
    ['a query', { filter: { ...LARGE, 'user.plan': 'pro' } }, [ORDERS[1], ORDERS[3]]],
    ['a path, dropping null and undefined', { convert: 'user.name' }, ['Ada', 'Bo']],
    ['a map of paths', { filter: { id: 'b' }, convert: { who: 'user.name', sum: 'total' } }, [{ who: 'Bo', sum: 100 }]],
    ['a query on the unconverted value', { filter: LARGE, convert: 'id' }, ['b', 'c', 'd']],
    ['a function convert, dropping null and undefined', { filter: LARGE, convert: ({ user }) => user.name }, ['Bo']],
  ])('selects by %s', async (_, options, expected) => {
    const { topic, subscriber } = await setUp({ group, ...options });
    await publish(topic, ORDERS);
    expect(await drainValues(subscriber)).toEqual(expected);
  });

  test('keeps falsy results, and values that are not JSON', async () => {
    const { topic, subscriber } = await setUp({ group, filter: { at: { $gt: new Date(5) } }, convert: 'it' });
    const kept = [0, '', false, NaN, 1n, new Map([[1, 2]])];
    await publish(topic, [{ at: new Date(5), it: 'early' }, 7, null, ...kept.map((it) => ({ at: new Date(6), it }))]);
    expect(await drainValues(subscriber)).toEqual(kept);
  });

  test('is never sent what its filter or extractor leaves out', async () => {
    const fetched = watchFetches();
    const { topic, subscriber } = await setUp({ group, filter: LARGE, convert: 'id' });
    const statuses = await publish(topic, ORDERS);
    expect((await drain(subscriber)).map(({ id }) => id)).toEqual(statuses.slice(1).map(({ id }) => id));
    expect(fetched()).toHaveLength(3);
    expect(JSON.stringify(fetched())).not.toMatch(/total|user/);
  });

  test('peeks past, and completes on, values that are filtered out', async () => {
    const { topic, subscriber } = await setUp(
      { group, filter: { id: 'c' }, completeOnEmpty: true },
      { retainConsumed: true },
    );
    const filler = range(60).map(() => ({ id: 'x'.repeat(50_000) }));
    await publish(topic, [...filler, ...ORDERS, ...filler]);
    expect(await subscriber.peek(0)).toMatchObject({ value: { id: 'c' } });
    expect(await subscriber.receive(10)).toMatchObject([{ value: { id: 'c' } }]);
    expect(await subscriber.receive()).toBeNull();
  });

  test('pins no storage with filtered-out values, though it never reads', async () => {
    const { topic } = await setUp({ group, filter: { id: 'none' } });
    await publish(topic, ORDERS);
    await pass(1000);
    expect(await statsOf(topic)).toMatchObject({ messages: 0, bytes: 0 });
  });

  test('does not fill a bounded topic with filtered-out values', async () => {
    const { topic } = await setUp({ group, convert: 'missing' }, { capacity: 3, elementCalculator: 'fixed' });
    const publishing = track(publish(topic, range(50)));
    await pass();
    expect(publishing.value).toHaveLength(50);
  });

  test.each([
    ['the engine', { filter: { id: 'b' } }],
    ['a function', { convert: (order) => (order.id === 'b' ? order : null) }],
  ])('frees what %s dropped after the last value once that is committed', async (_, options) => {
    const { topic, subscriber } = await setUp({ group, ...options });
    await publish(topic, ORDERS);
    const [element] = await drain(subscriber);
    await publish(topic, [ORDERS[0]]);
    await drain(subscriber);
    await element.commit();
    await pass(1000);
    expect(await statsOf(topic)).toMatchObject({ messages: 0 });
    expect(await subscriber.getRemainingMessages()).toBe(0);
  });

  test('has one receive rejected for a value on which its function throws, and gets the rest', async () => {
    const { topic, subscriber } = await setUp({ group, convert: ({ user }) => user.name.length });
    await publish(topic, [ORDERS[0], ORDERS[2], ORDERS[1]]);
    expect(await subscriber.receive(10)).toMatchObject([{ value: 3 }]);
    await expect(subscriber.receive(10)).rejects.toMatchObject({ code: 'INVALID_VALUE', cause: expect.any(TypeError) });
    expect(await drainValues(subscriber)).toEqual([2]);
  });

  test.each([
    [{ filter: { $where: 'this.total > 1' } }, '$where'],
    [{ filter: { $where: () => true } }, '$where'],
    [{ filter: { $or: [{ $expr: {} }] } }, '$expr'],
    [{ filter: { total: { $gtee: 1 } } }, '$gtee'],
    [{ filter: 'total > 1' }, 'filter'],
    [{ convert: 'user..name' }, 'convert'],
    [{ convert: { who: 1 } }, 'convert'],
  ])('is refused %j by name', async (options, name) => {
    const topic = await openTab();
    const refusal = withCode('INVALID_ARGUMENT', name);
    await expect(topic.createSubscriber({ group, ...options })).rejects.toMatchObject(refusal);
    expect(await statsOf(topic)).toMatchObject({ groups: [], directSubscribers: 0 });
  });
});

describe('a function filter', () => {
  test('sees the unconverted value for a direct subscriber, and frees what it drops', async () => {
    const filter = vi.fn(({ total }) => total === 100);
    const { topic, subscriber } = await setUp({ filter, convert: 'id' });
    await publish(topic, ORDERS);
    expect(await drainValues(subscriber)).toEqual(['b']);
    expect(filter.mock.calls.flat()).toEqual(ORDERS);
    expect(await statsOf(topic)).toMatchObject({ messages: 0 });
  });

  test('is refused for a group, with the reason', async () => {
    await expect(setUp({ group, filter: () => true })).rejects.toMatchObject(
      withCode('INVALID_ARGUMENT', 'every member'),
    );
  });
});

describe('a group’s selection', () => {
  const stored = {
    filter: { total: { $gte: 100, $lt: 999 }, 'user.plan': 'pro' },
    convert: { id: 'id', sum: 'total' },
  };

  test.each([
    ['none', {}],
    ['only the filter', { filter: stored.filter }],
    [
      'the same in another key order',
      { filter: { 'user.plan': 'pro', total: { $lt: 999, $gte: 100 } }, convert: { sum: 'total', id: 'id' } },
    ],
  ])('outlasts every session, and applies to a member that gives %s', async (_, options) => {
    const first = await openTab();
    await first.ensureSubscriberGroup(group, stored);
    await publish(first, ORDERS);
    await first.getTopicService().close();
    expect(await drainValues(await (await openTab()).createSubscriber({ group, ...options }))).toEqual([
      { id: 'b', sum: 100 },
      { id: 'd', sum: 200 },
    ]);
  });

  test.each([
    [stored, { filter: LARGE }, 'filter'],
    [stored, { convert: 'id' }, 'convert'],
    [{}, { filter: LARGE }, 'filter'],
  ])('%j refuses a member with %j', async (selection, options, part) => {
    const { topic, subscriber } = await setUp({ group, ...selection });
    await expect(topic.createSubscriber({ group, ...options })).rejects.toMatchObject(withCode('GROUP_MISMATCH', part));
    expect(subscriber.getChannels()).toEqual([0, 1]);
  });

  test('comes before a member’s own function', async () => {
    const { topic, subscriber } = await setUp(
      { group, convert: ({ sum }) => sum + 1 },
      { subscriberGroups: [{ name: group, ...stored }] },
    );
    await publish(topic, ORDERS);
    expect(await drainValues(subscriber)).toEqual([101, 201]);
  });

  test('is not changed by changing the object afterwards, and hides nothing from others', async () => {
    const filter = { id: 'a' };
    const { topic, subscriber } = await setUp({ group, filter }, { subscriberGroups: ['audit'] });
    filter.id = 'b';
    await publish(topic, ORDERS);
    await pass(1000);
    expect(await topic.getRemainingMessages(group)).toBe(4);
    expect(await drainValues(subscriber)).toEqual([ORDERS[0]]);
    expect(await drainValues(await topic.createSubscriber({ group: 'audit' }))).toEqual(ORDERS);
  });

  test('never commits a matching value for a member that has only received it', async () => {
    const { topic, subscriber } = await setUp({ group, filter: { id: 'b' } });
    for (const order of ORDERS) {
      await publish(topic, [order]);
      await drain(subscriber);
    }
    await pass(1000);
    await subscriber.close();
    expect(await drainValues(await topic.createSubscriber({ group }))).toEqual([ORDERS[1]]);
  });
});
