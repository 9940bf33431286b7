import { openMap, transaction } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { describe, expect, it, vi } from 'vitest';
import { backlogOf, expectFailure, interceptWrites, numbers } from '../../testing/src/behaviour/tabs.test.support.js';

async function openTab(config = {}) {
  const session = await connect();
  const [from, to] = [await openMap(session, 'from'), await openMap(session, 'to')];
  const topic = await session.getTopic('orders', { channelCount: 1, subscriberGroups: ['billing'], ...config });
  return { session, from, to, topic, run: (body) => transaction(session, body) };
}

it('shows its writes once stored, all at once, and resolves to what its body returned', async () => {
  const [here, there] = [await openTab(), await openTab()];
  const seen = [];
  for (const { from, to } of [here, there]) {
    for (const map of [from, to]) map.subscribe(([{ isLocal }]) => seen.push([from.get('a'), to.get('a'), isLocal]));
  }
  const result = here.run((tx) => {
    tx.set(here.from, 'a', 1);
    tx.set(here.to, 'gone', 1);
    tx.delete(here.to, 'gone');
    return [tx.update(here.to, 'a', () => tx.get(here.from, 'a') + 1), tx.get(here.to, 'gone')];
  });
  expect(here.from.size).toBe(0);
  expect(await result).toEqual([2, undefined]);
  await vi.waitFor(() => expect(seen).toHaveLength(4));
  expect(seen.sort()).toEqual([false, false, true, true].map((isLocal) => [1, 2, isLocal]));
});

it('is serializable: two tabs cannot each take the last of two keys', async () => {
  const tabs = [await openTab(), await openTab()];
  await Promise.all(['a', 'b'].map((key) => tabs[0].from.set(key, true)));
  const leave = ({ run, from }, key) =>
    run((tx) => tx.get(from, 'a') && tx.get(from, 'b') && (tx.delete(from, key), true));
  const results = await Promise.all([leave(tabs[0], 'a'), leave(tabs[1], 'b')]);
  expect([results, [...tabs[1].from.keys()]]).toEqual([[true, undefined], ['b']]);
});

it("takes effect in the session's call order, with plain writes", async () => {
  const [here, there] = [await openTab(), await openTab()];
  const append =
    (item) =>
    (list = []) => [...list, item];
  const calls = [there.from.update('log', append('other'))];
  for (const index of numbers(50)) {
    calls.push(
      index % 2 ? here.from.update('log', append(index)) : here.run((tx) => tx.update(here.from, 'log', append(index))),
    );
  }
  await Promise.all(calls);
  expect(here.from.get('log')).toEqual(['other', ...numbers(50)]);
});

it('stores nothing when its body throws, or one condition fails', async () => {
  const { run, from, to, topic } = await openTab();
  await to.set('taken', 1);
  const begin = (tx) => (tx.set(from, 'a', 1), tx.publish(topic, 'message'));
  await expect(run((tx) => (begin(tx), JSON.parse('{')))).rejects.toThrow(SyntaxError);
  await expectFailure(
    run((tx) => (begin(tx), tx.set(to, 'taken', 2, { ifRevision: 0 }))),
    'CONFLICT',
  );
  await expectFailure(
    run(async (tx) => begin(tx)),
    'INVALID_ARGUMENT',
    /synchronous/,
  );
  expect([from.size, await backlogOf(topic, 'billing')]).toEqual([0, []]);
});

it("refuses a tx that has ended, and another session's objects", async () => {
  const [here, there] = [await openTab(), await openTab()];
  const ended = await here.run((tx) => tx);
  expect(() => ended.set(here.from, 'a', 1)).toThrow(/after the transaction's body returned/);
  for (const [body, mention] of [
    [(tx) => tx.get(there.from, 'a'), /tx.get.*a map/],
    [(tx) => tx.set('from', 'a', 1), /tx.set.*a map/],
    [(tx) => tx.publish(there.topic, 1), /tx.publish.*a topic/],
    [(tx) => tx.publish(here.topic, 1, { dedupeKey: 'a' }), /dedupeKey/],
    [(tx) => tx.commit({}), /tx.commit.*element/],
  ]) {
    await expectFailure(here.run(body), 'INVALID_ARGUMENT', mention);
  }
});

it('is stored in one write, as durable as the strictest thing that it touches', async () => {
  const disk = interceptWrites();
  const { session, run, from, topic } = await openTab();
  const strict = await openMap(session, 'strict', { durability: 'strict' });
  const durabilities = [];
  disk.beforeWrite = (_, durability) => durabilities.push(durability);
  await run((tx) => (tx.set(from, 'a', 1), tx.publish(topic, 1)));
  await run((tx) => (tx.set(strict, 'a', 1), tx.publish(topic, 2)));
  expect(durabilities).toEqual(['relaxed', 'strict']);
});

describe('publish', () => {
  it('arrives after the state that was stored with it', async () => {
    const [here, there] = [await openTab(), await openTab()];
    const subscription = there.session.createSubscription();
    await subscription.subscribe('orders');
    const member = await there.topic.createSubscriber({ group: 'billing' });
    const arrivals = [subscription.receive()[Symbol.asyncIterator]().next(), member.receive()];
    const seen = arrivals.map((arrival) => arrival.then(() => there.from.get('a')));
    await here.run((tx) => (tx.publish(here.topic, 'message', { origin: 'test' }), tx.set(here.from, 'a', 1)));
    expect(await Promise.all(seen)).toEqual([1, 1]);
    expect(await arrivals[1]).toMatchObject({ value: 'message', origin: 'test' });
  });

  it('fails whole on a full topic, and the others go on', async () => {
    const { run, from, topic } = await openTab({ capacity: 3, elementCalculator: 'fixed' });
    const send = (...values) =>
      run((tx) => values.forEach((value) => (tx.publish(topic, value), tx.set(from, value, 1))));
    const calls = [send('a', 'b'), expectFailure(send('c', 'd'), 'TOPIC_FULL', /"orders"/), send('e')];
    await Promise.all(calls);
    expect([[...from.keys()], await backlogOf(topic, 'billing')]).toEqual(Array(2).fill(['a', 'b', 'e']));
  });
});

describe('commit', () => {
  async function receiveOne() {
    const tab = await openTab();
    await tab.session.publish('orders', 5);
    const member = await tab.topic.createSubscriber({ group: 'billing' });
    const element = await member.receive();
    const body = vi.fn((tx) => (tx.update(tab.to, 'sum', (sum = 0) => sum + element.value), tx.commit(element)));
    return { ...tab, member, element, body };
  }

  it('takes effect once, and is CONFLICT after that with no new run', async () => {
    const { run, to, topic, member, body } = await receiveOne();
    await Promise.all([run(body), expectFailure(run(body), 'CONFLICT', /already committed/)]);
    await member.close();
    expect([to.get('sum'), body.mock.calls.length, await backlogOf(topic, 'billing')]).toEqual([5, 2, []]);
  });

  it('is CONFLICT right behind element.commit()', async () => {
    const { run, element, body } = await receiveOne();
    await Promise.all([element.commit(), expectFailure(run(body), 'CONFLICT')]);
  });

  it('is NOT_OWNER once the channel has moved', async () => {
    const { run, to, topic, member, body } = await receiveOne();
    await member.close();
    await expectFailure(run(body), 'NOT_OWNER');
    expect([to.size, await backlogOf(topic, 'billing')]).toEqual([0, [5]]);
  });

  it('is not repeated when the handler fails afterwards', async () => {
    const { session, run, to, topic } = await openTab();
    for (const value of [1, 2]) await session.publish('orders', value);
    const member = await topic.createSubscriber({ group: 'billing', completeOnEmpty: true });
    const handler = vi.fn(async (element) => {
      await run((tx) => (tx.update(to, 'sum', (sum = 0) => sum + element.value), tx.commit(element)));
      throw new Error('Too late to matter.');
    });
    await member.consume(handler, { onError() {} }).done;
    expect([to.get('sum'), handler.mock.calls.length]).toEqual([3, 2]);
  });
});
