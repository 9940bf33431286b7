import * as api from 'tabtopics/testing';
import { describe, expect, it, vi } from 'vitest';
import { backlogOf, failWritesOf, holdWrites, interceptWrites, isPending } from './tabs.test.support.js';
import { openTwoTabs, publishAll, statsOf } from './tabs.test.support.js';

const { TopicError, connect } = api;

it('exports the defaults, and gives them to a new topic', async () => {
  expect({ ...api }).toMatchObject({
    DEFAULT_CHANNEL_COUNT: 17,
    DEFAULT_PAGE_CAPACITY_BYTES: 1_048_576,
    DEFAULT_SUBSCRIBER_TIMEOUT_MS: 300_000,
    DEFAULT_RECONNECT_TIMEOUT_MS: 300_000,
    DEFAULT_RECONNECT_RETRY_MS: 5000,
    DEFAULT_RECONNECT_WAIT_MS: 10_000,
  });
  const { there } = await openTwoTabs();
  expect((await statsOf(there)).config).toEqual({
    channelCount: 17,
    pageCapacity: 1_048_576,
    elementCalculator: 'binary',
    capacity: Infinity,
    expiryMs: Infinity,
    retainConsumed: false,
    durability: 'relaxed',
    subscriberTimeoutMs: 300_000,
    allowUnownedCommits: false,
  });
});

it('shares topics among sessions of one name, and with no other', async () => {
  const [first, second, other] = await Promise.all([connect(), connect({ name: 'default' }), connect({ name: 'b' })]);
  await first.getTopic('orders');
  await second.getTopic('invoices');
  expect(await first.getTopicNames()).toEqual(['invoices', 'orders']);
  expect(await other.getTopicNames()).toEqual([]);
  expect([first.name, other.name]).toEqual(['default', 'b']);
  expect(new Set([first.id, second.id, other.id]).size).toBe(3);
});

it('gives one object for a name, however it is reached', async () => {
  const session = await connect();
  const [topic, ...others] = await Promise.all([
    session.getTopic('orders'),
    session.getTopic('orders', { capacity: 5 }),
    session.createPublisher('orders').then((publisher) => publisher.getNamedTopic()),
    session.createSubscriber('orders').then((subscriber) => subscriber.getNamedTopic()),
  ]);
  for (const other of [...others, await session.getTopic('orders')]) expect(other).toBe(topic);
  expect(topic.getName()).toBe('orders');
  expect(topic.getTopicService()).toBe(session);
});

it("finds only a topic that exists, applies no mapping, and gives a handle that is the caller's own", async () => {
  const { here } = await openTwoTabs({ capacity: 5 });
  const session = await connect({ topics: { '*': { capacity: 9, subscriberGroups: ['mapped'] } } });
  expect(await session.findTopic('missing')).toBeUndefined();
  const found = await session.findTopic('orders');
  expect((await session.getStats()).topics).toMatchObject([{ name: 'orders', config: { capacity: 5 }, groups: [] }]);

  const [shared, other] = [await session.getTopic('orders'), await session.findTopic('orders')];
  await found.release();
  expect([found, shared, other].map((topic) => topic.isActive())).toEqual([false, true, true]);
  await here.destroy();
  expect([shared.isDestroyed(), other.isDestroyed()]).toEqual([true, true]);
});

it('passes options on from createPublisher and createSubscriber', async () => {
  const session = await connect();
  const subscriber = await session.createSubscriber('orders', { convert: 'id' });
  const publisher = await session.createPublisher('orders', { orderBy: { id: 4 } });
  await publisher.publish({ id: 'a' });
  expect(await subscriber.receive()).toMatchObject({ value: 'a', channel: 4 });
});

describe('static mappings', () => {
  const topics = {
    '*': { channelCount: 1 },
    'orders.eu*': { channelCount: 3 },
    'orders.*': { channelCount: 2, capacity: 10 },
    'orders.eu': { channelCount: 4 },
    'a*z': { channelCount: 5 },
  };

  it.each([
    ['orders.eu', 4],
    ['orders.eu.fr', 3],
    ['orders.us', 2],
    ['orders.', 2],
    ['orders', 1],
    ['abz', 1],
    ['a*z', 5],
    ['toString', 1],
  ])('give %s the exact name first, then the longest prefix', async (name, channelCount) => {
    const topic = await (await connect({ topics })).getTopic(name);
    expect(topic.getChannelCount()).toBe(channelCount);
  });

  it('do not mix with each other, and yield to getTopic setting by setting', async () => {
    const session = await connect({ topics });
    expect((await statsOf(await session.getTopic('orders.eu'))).config.capacity).toBe(Infinity);
    await session.getTopic('orders.us', { capacity: 20 });
    await session.getTopic('orders.us', { expiryMs: 1000 });
    const { config } = await statsOf(await session.getTopic('orders.us'));
    expect(config).toMatchObject({ channelCount: 2, capacity: 20, expiryMs: 1000 });
  });

  it('change a stored setting, as a new deploy would', async () => {
    const { here } = await openTwoTabs({ capacity: 1, expiryMs: 5000 });
    await (await connect({ topics: { orders: { capacity: 9 } } })).createPublisher('orders');
    expect((await statsOf(here)).config).toMatchObject({ capacity: 9, expiryMs: 5000 });
  });
});

it('applies defaultChannelCount only to new topics that give no count', async () => {
  await (await connect({ defaultChannelCount: 2 })).getTopic('old');
  const session = await connect({ defaultChannelCount: 5 });
  const opened = [session.getTopic('old'), session.getTopic('new'), session.getTopic('own', { channelCount: 3 })];
  expect((await Promise.all(opened)).map((topic) => topic.getChannelCount())).toEqual([2, 5, 3]);
});

it('reports topics, bytes, channels, groups, members, owners and lag', async () => {
  const config = { channelCount: 2, subscriberGroups: ['billing', 'audit'] };
  const { first, second, here, there, publisher } = await openTwoTabs(config, { orderBy: (value) => value.length });
  const even = await here.createSubscriber({ group: 'billing', channels: [0] });
  const odd = await there.createSubscriber({ group: 'billing' });
  await there.createSubscriber();
  await (await first.createPublisher('unread')).publish('dropped');
  await publishAll(publisher, ['ab', 'cd', 'e']);
  await (await even.receive()).commit();

  const stats = await second.getStats();
  expect(stats.bytes).toBe('"ab""cd""e"'.length);
  expect(stats.topics[1]).toMatchObject({ name: 'unread', messages: 0, bytes: 0, groups: [] });
  expect(stats.topics[0]).toEqual({
    name: 'orders',
    config: expect.objectContaining({ channelCount: 2 }),
    messages: 3,
    bytes: 11,
    units: 11,
    directSubscribers: 1,
    channels: [
      { channel: 0, messages: 2, bytes: 8, pages: 1 },
      { channel: 1, messages: 1, bytes: 3, pages: 1 },
    ],
    groups: [
      { name: 'audit', lag: 3, lagByChannel: [2, 1], members: [], owners: [null, null] },
      {
        name: 'billing',
        lag: 2,
        lagByChannel: [1, 1],
        members: [
          { id: even.id, sessionId: first.id, channels: [0] },
          { id: odd.id, sessionId: second.id, channels: [1] },
        ],
        owners: [even.id, odd.id],
      },
    ],
  });
});

it('stores what is unsettled when it closes, ends its own children, and leaves other sessions be', async () => {
  const { first, second, here, there, publisher } = await openTwoTabs({ subscriberGroups: ['billing'] });
  const member = await here.createSubscriber({ group: 'billing' });
  const published = Promise.all([publisher.publish('a'), first.publish('orders', 'b')]);
  await first.close();
  await published;
  expect([first, here, publisher, member].map((each) => each.isActive())).toEqual([false, false, false, false]);
  expect([second.isActive(), there.isActive()]).toEqual([true, true]);
  expect((await backlogOf(there, 'billing')).sort()).toEqual(['a', 'b']);
});

describe('on', () => {
  it('tells each listener of a failure that belongs to no call, until it is removed', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    const writes = interceptWrites();
    const { first, here, publisher } = await openTwoTabs({ subscriberGroups: ['billing'] });
    const [kept, removed, unrelated] = [vi.fn(), vi.fn(), vi.fn()];
    first.on('error', () => {
      throw new Error('in a listener');
    });
    first.on('error', kept);
    first.on('error', removed)();
    first.on('reconnecting', unrelated);

    await publisher.publish('poison');
    failWritesOf(writes, 'graveyard', 'QUOTA_EXCEEDED');
    const member = await here.createSubscriber({ group: 'billing' });
    member.consume(() => Promise.reject(new api.PermanentError()), { deadLetter: 'graveyard', onError() {} });
    await vi.waitFor(() => expect(kept).toHaveBeenCalled());
    expect(kept.mock.calls[0][0]).toBeInstanceOf(TopicError);
    expect(kept.mock.calls[0][0].code).toBe('QUOTA_EXCEEDED');
    expect(logged).toHaveBeenCalledWith('tabtopics:', new Error('in a listener'));
    expect([removed.mock.calls, unrelated.mock.calls]).toEqual([[], []]);
  });

  it('refuses an unknown event, and a listener that is no function', async () => {
    const session = await connect();
    expect(() => session.on('close', () => {})).toThrow(/event must be one of 'reconnecting'/);
    expect(() => session.on('error')).toThrow(/listener must be a function/);
  });
});

describe('a mapping that a deploy brings to a stored topic', () => {
  it('is applied by session.publish, once', async () => {
    const { here: topic } = await openTwoTabs();
    const deployed = await connect({ topics: { orders: { subscriberGroups: ['billing'], durability: 'strict' } } });
    await deployed.publish('orders', 'first');
    expect((await statsOf(topic)).config.durability).toBe('strict');
    await topic.getTopicService().getTopic('orders', { durability: 'relaxed' });
    await deployed.publish('orders', 'second');
    expect((await statsOf(topic)).config.durability).toBe('relaxed');
    expect(await backlogOf(topic, 'billing')).toEqual(['first', 'second']);
  });

  it('does not erase dead letters', async () => {
    const session = await connect({ topics: { '*': { retainConsumed: false } } });
    const member = await session.createSubscriber('orders', { group: 'billing', completeOnEmpty: true });
    await session.publish('orders', 'bad');
    await member.consume(() => Promise.reject(new api.PermanentError()), { deadLetter: 'dead', onError() {} }).done;
    const letters = await session.createSubscriber('dead', { completeOnEmpty: true });
    expect((await letters.receive())?.value.value).toBe('bad');
  });
});

it('gives a new topic to a getTopic that follows a destroy still under way', async () => {
  const { first, here } = await openTwoTabs();
  const [, reopened] = await Promise.all([here.destroy(), first.getTopic('orders')]);
  expect([here.isDestroyed(), reopened.isActive(), await first.getTopicNames()]).toEqual([true, true, ['orders']]);
});

it.each(['subscribe', 'unsubscribe'])(
  'counts the copies that it delivers when %s lands during its write',
  async (call) => {
    const control = interceptWrites();
    const { first, second } = await openTwoTabs({ subscriberGroups: ['billing'] });
    const subscription = second.createSubscription();
    const stream = subscription.receive()[Symbol.asyncIterator]();
    if (call === 'unsubscribe') await subscription.subscribe('orders');
    const release = holdWrites(control);
    const published = first.publish('orders', 'one');
    await isPending(published);
    const changed = subscription[call]('orders');
    await isPending(changed);
    release();
    const [copies] = await Promise.all([published, changed]);
    expect(copies).toBe((await isPending(stream.next())) ? 0 : 1);
  },
);
