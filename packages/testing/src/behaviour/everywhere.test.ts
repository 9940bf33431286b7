import { lifetimeOf } from '@tabtopics/common/resource';
import { TopicError, connect } from 'tabtopics/testing';
import { describe, expect, it, vi } from 'vitest';
import { backlogOf, expectFailure, failWritesOf, interceptWrites, openTwoTabs } from './tabs.test.support.js';

const failSession = (session) => lifetimeOf(session).end(new TopicError('CONNECTION_LOST', 'No engine answered.'));

async function openEverything() {
  const { first: session, here: topic, publisher } = await openTwoTabs({ subscriberGroups: ['billing'] });
  const subscriber = await topic.createSubscriber();
  return { session, topic, publisher, subscriber, subscription: session.createSubscription() };
}

describe('a wrong argument rejects with INVALID_ARGUMENT and is named', () => {
  it.each([
    [{ nmae: 'x' }, 'nmae'],
    [{ name: '' }, 'name'],
    [{ host: 'worker' }, 'host'],
    [{ workerUrl: 3 }, 'workerUrl'],
    [{ defaultChannelCount: 0 }, 'defaultChannelCount'],
    [{ topics: [] }, 'topics'],
    [{ topics: { 'a*': { capacity: -1 } } }, 'topics["a*"].capacity'],
    [{ reconnect: { timeoutMs: NaN } }, 'reconnect.timeoutMs'],
    [{ reconnect: { retryMs: -1 } }, 'reconnect.retryMs'],
    [{ reconnect: { waitMs: '1' } }, 'reconnect.waitMs'],
    [{ reconnect: { tries: 1 } }, 'reconnect.tries'],
    [null, 'options'],
  ])('connect(%j)', (options, mention) => expectFailure(connect(options), 'INVALID_ARGUMENT', mention));

  it.each([
    { channels: 3 },
    { constructor: 3 },
    { channelCount: 1.5 },
    { channelCount: Infinity },
    { subscriberGroups: 'billing' },
    { subscriberGroups: [''] },
    { subscriberGroups: [{ name: 'billing', filtre: {} }] },
    { pageCapacity: 0 },
    { elementCalculator: 'custom' },
    { capacity: '10' },
    { expiryMs: -1 },
    { retainConsumed: 1 },
    { durability: 'default' },
    { subscriberTimeoutMs: null },
    { allowUnownedCommits: 'yes' },
  ])('getTopic with %j, creating nothing', async (config) => {
    const session = await connect();
    await expectFailure(session.getTopic('orders', config), 'INVALID_ARGUMENT', '"orders"', Object.keys(config)[0]);
    expect(await session.getTopicNames()).toEqual([]);
  });

  it.each([
    { order: 'none' },
    { orderBy: 'random' },
    { orderBy: {} },
    { orderBy: { id: NaN } },
    { orderBy: { id: 1, key: 2 } },
    { onFailure: 'retry' },
    { failOnFull: 1 },
    { channelCount: -1 },
  ])('createPublisher with %j, creating nothing', async (options) => {
    const session = await connect();
    const created = session.createPublisher('orders', options);
    await expectFailure(created, 'INVALID_ARGUMENT', '"orders"', Object.keys(options)[0]);
    expect(await session.getTopicNames()).toEqual([]);
  });

  it.each([{ key: 'a' }, { orderId: {} }, { dedupeKey: '' }, { dedupeKey: 1 }, { origin: '' }, { signal: {} }])(
    'publish with %j, leaving the publisher active',
    async (options) => {
      const { publisher, there } = await openTwoTabs({ subscriberGroups: ['billing'] });
      await expectFailure(publisher.publish('bad', options), 'INVALID_ARGUMENT', '"orders"', Object.keys(options)[0]);
      await publisher.publish('good');
      expect(await backlogOf(there, 'billing')).toEqual(['good']);
    },
  );

  it('in every other call', async () => {
    const { session, topic, publisher, subscription } = await openEverything();
    const calls = [
      [() => session.getTopic(''), 'topic name'],
      [() => session.findTopic(null), 'topic name'],
      [() => session.createPublisher(), 'topic name'],
      [() => session.createSubscriber(7), 'topic name'],
      [() => session.publish(Symbol('name'), 1), 'channel'],
      [() => topic.createPublisher(null), 'options'],
      [() => topic.createSubscriber({ groop: 'a' }), 'groop'],
      [() => topic.ensureSubscriberGroup(''), 'group'],
      [() => topic.ensureSubscriberGroup('a', { filter: () => true }), 'filter'],
      [() => topic.destroySubscriberGroup(), 'group'],
      [() => topic.getRemainingMessages('billing', 17), 'channel'],
      [() => topic.browse(-1), 'channel'],
      [() => topic.browse(0, { max: 0 }), 'max'],
      [() => topic.browse(0, { after: 3 }), 'after'],
      [() => topic.clear({}), 'positions'],
      [() => topic.clear(new Map([[0, 'start']])), 'position'],
      [() => publisher.getFlowControl().drainBacklog(-1), 'timeoutMs'],
      [() => subscription.subscribe('a', ''), 'channels'],
      [() => subscription.pSubscribe(/a/), 'patterns'],
      [() => subscription.unsubscribe(1), 'channels'],
      [() => subscription.pUnsubscribe(null), 'patterns'],
    ];
    for (const [call, mention] of calls) await expectFailure(call(), 'INVALID_ARGUMENT', mention);
    expect(subscription.getChannels()).toEqual(new Set());
  });

  it('in a group of the config, whose topic is then not created', async () => {
    const session = await connect();
    const subscriberGroups = ['fine', { name: 'broken', filter: { total: { $near: 1 } } }];
    await expectFailure(session.getTopic('orders', { subscriberGroups }), 'INVALID_ARGUMENT', '"orders"', '$near');
    expect(await session.getTopicNames()).toEqual([]);
  });
});

it('refuses options where none are taken, instead of ignoring them', async () => {
  const { session, subscription } = await openEverything();
  const refusal = expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining('no options') });
  await expect(session.publish('orders', 1, { dedupeKey: 'key' })).rejects.toEqual(refusal);
  expect(() => session.createSubscription({ channels: ['orders'] })).toThrow(refusal);
  expect(() => subscription.receive({ signal: AbortSignal.abort() })).toThrow(refusal);
});

it('refuses an async filter, whose promise would let every value through', async () => {
  const { topic, publisher } = await openEverything();
  const subscriber = await topic.createSubscriber({ filter: async () => false });
  await publisher.publish(1);
  await expectFailure(subscriber.receive(), 'INVALID_VALUE', 'async');
});

it('heeds the signal of a receive whose max is undefined', async () => {
  const { subscriber } = await openEverything();
  await expect(subscriber.receive(undefined, { signal: AbortSignal.abort('why') })).rejects.toBe('why');
});

it('loses nothing to an iterator that is left while it waits', async () => {
  const { publisher, subscriber } = await openEverything();
  const iterator = subscriber[Symbol.asyncIterator]();
  const waiting = iterator.next();
  await iterator.return();
  await publisher.publish('first');
  expect([(await waiting).done, (await iterator.next()).done]).toEqual([true, true]);
  expect((await subscriber.receive()).value).toBe('first');
});

// Whatever can be reached is released for good, so a change to these lists is a decision.
it('has no members but those of the API', async () => {
  const { session, topic, publisher, subscriber } = await openEverything();
  const namesOf = (object) =>
    object === Object.prototype
      ? []
      : [...Object.getOwnPropertyNames(object), ...namesOf(Object.getPrototypeOf(object))];
  const expectMembers = (object, names) =>
    expect(new Set(namesOf(object).filter((name) => name !== 'constructor'))).toEqual(new Set(names.split(/\s+/)));
  const common = 'close isActive onClose';
  expectMembers(
    session,
    `${common} id name host getTopic findTopic getTopicNames createPublisher createSubscriber createSubscription
    publish getStats on`,
  );
  expectMembers(
    topic,
    `${common} getName getChannelCount getTopicService createPublisher createSubscriber ensureSubscriberGroup
    destroySubscriberGroup getSubscriberGroups getRemainingMessages browse clear isReleased isDestroyed release destroy`,
  );
  expectMembers(publisher, `${common} publish send flush getChannelCount getNamedTopic getFlowControl`);
  expectMembers(
    subscriber,
    `${common} id receive peek consume commit seek seekAndCommit seekToHead seekToTail getLastCommitted getHeads
    getTails getRemainingMessages getChannels heartbeat getChannelCount getNamedTopic getFlowControl`,
  );
  expectMembers(publisher.getFlowControl(), 'backlog flush checkBacklog drainBacklog');
  expectMembers(
    subscriber.consume(() => {}),
    'stop retryNow done',
  );
});

it('takes an option that is undefined as not given', async () => {
  const session = await connect({ name: undefined, topics: { orders: { channelCount: 3 } } });
  const topic = await session.getTopic('orders', { channelCount: undefined });
  expect([session.name, topic.getChannelCount()]).toEqual(['default', 3]);
});

it.each(['__proto__', 'constructor', 'then', '🦆', ' ', 'a/b.c*', '\0\n', '\uffff', '\ud800'])(
  'takes %j as the name of anything',
  async (name) => {
    const session = await connect({ name, topics: { [name]: { subscriberGroups: [name] } } });
    const subscription = session.createSubscription();
    await subscription.subscribe(name);
    const stream = subscription.receive()[Symbol.asyncIterator]();
    const publisher = await session.createPublisher(name);
    for (const value of ['first', 'repeat']) await publisher.publish(value, { orderId: name, dedupeKey: name });
    expect((await stream.next()).value).toEqual({ channel: name, message: 'first' });
    await session.close();

    const later = await connect({ name });
    expect(await later.getTopicNames()).toEqual([name]);
    const topic = await later.getTopic(name);
    expect(await topic.getSubscriberGroups()).toEqual(new Set([name]));
    expect(await backlogOf(topic, name)).toEqual(['first']);
  },
);

it('keeps the class, code and cause of a failure in the engine', async () => {
  const writes = interceptWrites();
  const { publisher } = await openTwoTabs({ retainConsumed: true });
  failWritesOf(writes, 'doomed', 'QUOTA_EXCEEDED');
  const error = await expectFailure(publisher.publish('doomed'), 'QUOTA_EXCEEDED', '"orders"');
  expect(error).toBeInstanceOf(Error);
  expect(error).toMatchObject({ name: 'TopicError', cause: { name: 'UnknownError', message: 'No.' } });
});

it('rejects, and never throws, once closed', async () => {
  const { session, topic, publisher, subscription } = await openEverything();
  await session.close();
  const calls = [
    () => session.getTopic('orders'),
    () => session.findTopic('orders'),
    () => session.getTopicNames(),
    () => session.createPublisher('orders'),
    () => session.createSubscriber('orders'),
    () => session.publish('orders', 1),
    () => session.getStats(),
    () => topic.createPublisher(),
    () => topic.createPublisher({ channelCount: 99 }),
    () => topic.createSubscriber(),
    () => topic.ensureSubscriberGroup('audit'),
    () => topic.destroySubscriberGroup('billing'),
    () => topic.getSubscriberGroups(),
    () => topic.getRemainingMessages('billing'),
    () => topic.browse(0),
    () => topic.clear(),
    () => topic.destroy(),
    () => publisher.publish(1),
    () => publisher.send(1),
    () => subscription.subscribe('orders'),
    () => session.createSubscription().pSubscribe('*'),
  ];
  for (const call of calls) await expectFailure(call(), 'CLOSED');
  await expect(Promise.all([publisher.flush(), subscription.cancel()])).resolves.toHaveLength(2);
});

it('settles the calls that closing overtakes', async () => {
  const { session, topic, subscriber, subscription } = await openEverything();
  const calls = [
    session.getTopic('other'),
    session.createPublisher('another'),
    session.getStats(),
    topic.createSubscriber({ group: 'billing' }),
    topic.createPublisher({ channelCount: 20 }),
    subscriber.receive(),
    subscription.subscribe('orders'),
  ];
  const settled = Promise.allSettled(calls);
  await session.close();
  for (const { status, value, reason } of await settled) {
    if (status === 'rejected') expect(reason).toMatchObject({ code: 'CLOSED' });
    else expect(value?.isActive?.()).not.toBe(true);
  }
});

describe.each(['session', 'topic', 'publisher', 'subscriber'])('a %s', (kind) => {
  it('may be closed twice, at once or in turn', async () => {
    const closeable = (await openEverything())[kind];
    expect(closeable.isActive()).toBe(true);
    await Promise.all([closeable.close(), closeable.close()]);
    await closeable.close();
    expect(closeable.isActive()).toBe(false);
  });

  it('is not what Vue takes for plain data and wraps in a proxy', async () => {
    expect(Object.prototype.toString.call((await openEverything())[kind])).not.toBe('[object Object]');
  });

  it('closes by Symbol.asyncDispose', async () => {
    const closeable = (await openEverything())[kind];
    await closeable[Symbol.asyncDispose]();
    expect(closeable.isActive()).toBe(false);
  });
});

describe.each(['session', 'topic', 'publisher', 'subscriber'])('onClose of a %s', (kind) => {
  it('runs each action once, past one that throws, and a late one at once', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    const closeable = (await openEverything())[kind];
    const failure = new Error('in an action');
    const ran = [];
    closeable.onClose(() => ran.push('before'));
    closeable.onClose(() => {
      throw failure;
    });
    closeable.onClose(() => ran.push('after'));
    expect(() => closeable.onClose('later')).toThrow(TopicError);
    expect(ran).toEqual([]);

    await closeable.close();
    await closeable.close();
    closeable.onClose(() => ran.push('late'));
    expect(ran).toEqual(['before', 'after', 'late']);
    expect(logged).toHaveBeenCalledExactlyOnceWith('tabtopics:', failure);
  });

  it.each([
    ['its own close', undefined, (all) => all[kind].close()],
    ['the close of its session', undefined, ({ session }) => session.close()],
    ['a destroy', 'DESTROYED', ({ topic, session }) => topic.destroy().then(() => session.close())],
    ['the failure of its session', 'CONNECTION_LOST', ({ session }) => failSession(session)],
  ])('passes the reason after %s, to a late action too', async (_, code, end) => {
    const all = await openEverything();
    const action = vi.fn();
    all[kind].onClose(action);
    await end(all);
    all[kind].onClose(action);
    const isOrdinary = !code || (code === 'DESTROYED' && kind === 'session');
    const reason = isOrdinary ? undefined : expect.objectContaining({ name: 'TopicError', code });
    expect(action.mock.calls).toEqual([[reason], [reason]]);
  });
});

it('onClose passes the failure that stopped a publisher, and the end of a member’s group', async () => {
  const { here: topic } = await openTwoTabs({ subscriberGroups: ['billing'], capacity: 1 });
  const publisher = await topic.createPublisher({ failOnFull: true });
  const member = await topic.createSubscriber({ group: 'billing' });
  const reasons = [publisher, member].map((each) => new Promise((resolve) => each.onClose(resolve)));
  await publisher.publish('fills it');
  await expectFailure(publisher.publish('one too many'), 'TOPIC_FULL');
  await topic.destroySubscriberGroup('billing');
  expect(await Promise.all(reasons)).toMatchObject([{ code: 'TOPIC_FULL' }, { code: 'DESTROYED' }]);
});
