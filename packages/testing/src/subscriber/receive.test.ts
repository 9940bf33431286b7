import { describe, expect, test, vi } from 'vitest';
import { ascending, byValue, drain, drainValues, openTab, pass, publish, range } from './harness.test.support.ts';
import { statsOf, takeLogged, track, valuesOf, withCode } from './harness.test.support.ts';

describe.each([
  ['a direct subscriber', undefined],
  ['a member', 'billing'],
])('%s', (_, group) => {
  async function setUp(options = {}) {
    const topic = await openTab({ channelCount: 3 });
    const subscriber = await (await openTab()).createSubscriber({ group, ...options });
    return { topic, subscriber };
  }

  test('gets an element that says where and when its value was stored', async () => {
    const { topic, subscriber } = await setUp();
    const publishedAt = Date.now();
    const [status] = await publish(topic, [{ id: 'a' }], 2);
    await pass(500);
    expect(await subscriber.receive()).toEqual({
      value: { id: 'a' },
      channel: 2,
      position: status.position,
      timestamp: publishedAt,
      id: status.id,
      commit: expect.any(Function),
    });
  });

  test('tells a published null or undefined from an empty topic', async () => {
    const { topic, subscriber } = await setUp({ completeOnEmpty: true });
    await publish(topic, [null, undefined]);
    expect(await subscriber.receive()).toMatchObject({ value: null });
    expect(await subscriber.receive()).toHaveProperty('value', undefined);
    expect(await subscriber.receive()).toBeNull();
  });

  test('has its waiting receives answered in call order', async () => {
    const { topic, subscriber } = await setUp();
    const calls = [subscriber.receive(), subscriber.receive(2), subscriber.receive(), subscriber.receive(5)];
    await pass();
    await publish(topic, range(6));
    const answers = await Promise.all(calls);
    expect(answers.map((answer) => valuesOf([answer].flat()))).toEqual([[0], [1, 2], [3], [4, 5]]);
  });

  test('gets a batch of at most max, which waits for one value and never to fill', async () => {
    const { topic, subscriber } = await setUp();
    const first = track(subscriber.receive(10));
    await pass(1000);
    expect(first.state).toBe('pending');
    await publish(topic, [0]);
    await pass();
    expect(valuesOf(first.value)).toEqual([0]);

    await publish(topic, range(5, 1));
    expect(valuesOf(await subscriber.receive(3))).toEqual([1, 2, 3]);
    expect(valuesOf(await subscriber.receive(3))).toEqual([4, 5]);
  });

  test('iterates over every channel, each in order, and loses nothing to a break', async () => {
    const { topic, subscriber } = await setUp();
    await publish(topic, range(30), byValue);
    const seen = [];
    for await (const { value } of subscriber) if (seen.push(value) === 7) break;
    for await (const { value } of subscriber) if (seen.push(value) === 30) break;
    expect(ascending(seen)).toEqual(range(30));
    for (const channel of range(3)) {
      expect(seen.filter((value) => value % 3 === channel)).toEqual(range(10).map((row) => row * 3 + channel));
    }
  });

  describe('with completeOnEmpty', () => {
    test('gets null, an empty batch or the end of iteration, and carries on later', async () => {
      const { topic, subscriber } = await setUp({ completeOnEmpty: true });
      expect(await subscriber.receive()).toBeNull();
      expect(await subscriber.receive(5)).toEqual([]);
      expect(await subscriber[Symbol.asyncIterator]().next()).toEqual({ done: true, value: undefined });
      await publish(topic, ['late']);
      expect(await subscriber.receive()).toMatchObject({ value: 'late' });
    });

    test('does not take a dry buffer for an empty topic', async () => {
      const { topic, subscriber } = await setUp({ completeOnEmpty: true });
      const large = range(120).map((index) => ({ index, padding: 'x'.repeat(100_000) }));
      await publish(topic, large, ({ index }) => index);
      const seen = [];
      for await (const { value } of subscriber) seen.push(value.index);
      expect(ascending(seen)).toEqual(range(120));
    });

    test('sees each value whose publish has resolved', async () => {
      const { topic, subscriber } = await setUp({ completeOnEmpty: true });
      for (const value of range(20)) {
        await publish(topic, [value], byValue);
        expect(await Promise.all([subscriber.receive(), subscriber.receive()])).toMatchObject([{ value }, null]);
      }
    });

    test('looks only at its own channels', async () => {
      const { topic, subscriber } = await setUp({ completeOnEmpty: true, channels: [1] });
      await publish(topic, ['elsewhere'], 0);
      expect(await subscriber.receive()).toBeNull();
    });
  });

  describe('aborting', () => {
    test('rejects with the reason, and the next in line gets the value', async () => {
      const { topic, subscriber } = await setUp();
      const controller = new AbortController();
      const { signal } = controller;
      const calls = [subscriber.receive({ signal }), subscriber.receive(), subscriber.receive(3, { signal })].map(
        track,
      );
      await pass();
      controller.abort('enough');
      await publish(topic, ['a', 'b']);
      await pass();
      expect(calls).toMatchObject([{ error: 'enough' }, { value: { value: 'a' } }, { error: 'enough' }]);
      expect(await drainValues(subscriber)).toEqual(['b']);
    });

    test('beforehand takes nothing, even with a value at hand', async () => {
      const { topic, subscriber } = await setUp();
      await publish(topic, ['a', 'b']);
      await subscriber.receive();
      await expect(subscriber.receive({ signal: AbortSignal.abort('no') })).rejects.toBe('no');
      expect(await drainValues(subscriber)).toEqual(['b']);
    });

    test('loses nothing at any moment of a delivery', async () => {
      const { topic, subscriber } = await setUp();
      const publisher = await topic.createPublisher();
      const states = new Set();
      for (const delay of range(120)) {
        const controller = new AbortController();
        const receive = track(subscriber.receive({ signal: controller.signal }));
        void publisher.publish(delay);
        for (let tick = 0; tick < delay; tick++) await null;
        controller.abort();
        await pass();
        states.add(receive.state);
        expect(receive.value ?? (await subscriber.receive())).toMatchObject({ value: delay });
      }
      expect(states).toEqual(new Set(['rejected', 'resolved']));
    });
  });

  describe('peek', () => {
    test('shows a channel’s next value without taking it, and null where there is none', async () => {
      const { topic, subscriber } = await setUp();
      expect(await subscriber.peek(1)).toBeNull();
      const statuses = await publish(topic, ['a', 'b'], 1);
      expect(await subscriber.peek(1)).toMatchObject({ value: 'a', channel: 1, position: statuses[0].position });
      expect(await subscriber.peek(1)).toMatchObject({ value: 'a' });
      expect(await subscriber.peek(0)).toBeNull();
      expect(await subscriber.receive()).toMatchObject({ value: 'a' });
      expect(await subscriber.peek(1)).toMatchObject({ value: 'b' });
      expect(await drainValues(subscriber)).toEqual(['b']);
      expect(await subscriber.peek(1)).toBeNull();
    });

    test('gives a copy, which does not count as read', async () => {
      const { topic, subscriber } = await setUp();
      await publish(topic, [new Map([['total', 1]])]);
      const peeked = await subscriber.peek(0);
      peeked.value.clear();
      expect(await peeked.commit()).toMatchObject({ status: 'rejected' });
      expect(await drainValues(subscriber)).toEqual([new Map([['total', 1]])]);
    });

    test('answers while a receive waits, and refuses a channel that it does not own', async () => {
      const { subscriber } = await setUp({ channels: [0] });
      const receive = track(subscriber.receive());
      await pass();
      expect(await subscriber.peek(0)).toBeNull();
      expect(receive.state).toBe('pending');
      await expect(subscriber.peek(1)).rejects.toMatchObject(withCode('NOT_OWNER', 'channel 1'));
    });
  });

  describe('close', () => {
    test('rejects waiting receives, ends iteration, and runs each action once', async () => {
      const { subscriber } = await setUp();
      const calls = [subscriber.receive(), subscriber.receive(2), subscriber.peek(0)].map(track);
      const step = subscriber[Symbol.asyncIterator]().next();
      const action = vi.fn();
      subscriber.onClose(() => {
        throw new Error('action failed');
      });
      subscriber.onClose(action);
      await Promise.all([subscriber.close(), subscriber.close(), subscriber[Symbol.asyncDispose]()]);

      expect(calls).toMatchObject(range(3).map(() => ({ error: withCode('CLOSED', 'orders') })));
      expect(await step).toEqual({ done: true, value: undefined });
      expect(subscriber.isActive()).toBe(false);
      expect(action).toHaveBeenCalledOnce();
      expect(takeLogged()).toEqual([new Error('action failed')]);
    });

    test('makes every later call reject', async () => {
      const { topic, subscriber } = await setUp();
      await publish(topic, ['a', 'b']);
      const element = await subscriber.receive();
      const { position } = element;
      await subscriber.close();
      const calls = [
        ...[subscriber.receive(), subscriber.receive(2), subscriber.peek(0), subscriber.heartbeat()],
        ...[element.commit(), subscriber.commit(0, position), subscriber.commit(new Map([[0, position]]))],
        ...[subscriber.seek(0, position), subscriber.seekAndCommit(0, position)],
        ...[subscriber.seekToHead(), subscriber.seekToTail(), subscriber.getHeads(), subscriber.getTails()],
        ...[subscriber.getLastCommitted(), subscriber.getRemainingMessages()],
      ].map(track);
      await pass();
      for (const call of calls) expect(call.error).toMatchObject(withCode('CLOSED'));
      expect(subscriber.getChannels()).toEqual([]);
    });
  });

  test('fails with DESTROYED, iteration included, when another tab destroys the topic', async () => {
    const { topic, subscriber } = await setUp();
    const calls = [subscriber.receive(), subscriber[Symbol.asyncIterator]().next()].map(track);
    await pass();
    await topic.destroy();
    await pass();
    expect(calls).toMatchObject([{ error: withCode('DESTROYED') }, { error: withCode('DESTROYED') }]);
  });

  test('is not given a prefetched value that has since expired or been cleared', async () => {
    const { topic, subscriber } = await setUp();
    await openTab({ expiryMs: 1000 });
    await publish(topic, ['taken', 'expired']);
    await subscriber.receive();
    await pass(1000);
    const [, cleared] = await publish(topic, ['cleared', 'cleared too', 'kept']);
    await pass();
    await topic.clear(new Map([[0, cleared.position]]));
    expect(await drainValues(subscriber)).toEqual(['kept']);
  });

  test('names a bad argument', async () => {
    const { subscriber } = await setUp();
    for (const [call, name] of [
      [() => subscriber.receive(0), 'max'],
      [() => subscriber.receive(1.5), 'max'],
      [() => subscriber.receive(NaN), 'max'],
      [() => subscriber.receive({ timeout: 1 }), 'timeout'],
      [() => subscriber.receive(1, { signal: true }), 'signal'],
      [() => subscriber.peek(3), 'channel'],
      [() => subscriber.getRemainingMessages(-1), 'channel'],
    ]) {
      await expect(call()).rejects.toMatchObject(withCode('INVALID_ARGUMENT', name));
    }
  });
});

test.each([
  [{ groop: 'billing' }, 'groop'],
  [{ group: '' }, 'group'],
  [{ completeOnEmpty: 1 }, 'completeOnEmpty'],
  [{ channels: [] }, 'channels'],
  [{ channels: [17] }, 'channel'],
  [{ onChannelsLost: 'log' }, 'onChannelsLost'],
])('createSubscriber refuses %j and leaves nothing behind', async (options, name) => {
  const topic = await openTab();
  await expect(topic.createSubscriber(options)).rejects.toMatchObject(withCode('INVALID_ARGUMENT', name));
  expect(await statsOf(topic)).toMatchObject({ groups: [], directSubscribers: 0 });
});

test('a subscriber knows its topic, and a direct one owns every channel', async () => {
  const topic = await openTab();
  const subscriber = await topic.createSubscriber();
  expect(subscriber.getNamedTopic()).toBe(topic);
  expect(subscriber.getChannelCount()).toBe(17);
  expect(subscriber.getChannels()).toEqual(range(17));
  expect(subscriber.isActive()).toBe(true);
});

test('an element’s id is the same on redelivery, and is not reused by a topic of the same name', async () => {
  const ids = [];
  for (let life = 0; life < 2; life++) {
    const topic = await openTab({ subscriberGroups: ['billing'] });
    await publish(topic, range(4), (value) => value % 2);
    const deliveries = [];
    for (let round = 0; round < 2; round++) {
      const member = await topic.createSubscriber({ group: 'billing' });
      deliveries.push((await drain(member)).map(({ id }) => id).sort());
      await member.close();
    }
    expect(deliveries[1]).toEqual(deliveries[0]);
    ids.push(...deliveries[0]);
    await topic.destroy();
  }
  expect(new Set(ids).size).toBe(8);
});
