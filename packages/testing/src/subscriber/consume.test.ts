import { TopicError } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { MAX_UNCOMMITTED_VALUES } from '../../../core/src/wire/index.ts';
import { ascending, byValue, createGate, drainValues, openTab, pass, publish, range } from './harness.test.support.ts';
import { sleep, statsOf, takeLogged, track, watchDisk, withCode } from './harness.test.support.ts';

const group = 'billing';

async function setUp(options = {}) {
  const topic = await openTab({ channelCount: 4 });
  return { topic, subscriber: await (await openTab()).createSubscriber({ group, ...options }) };
}

describe('commits', () => {
  test('come after the handler returns, and not before', async () => {
    const { topic, subscriber } = await setUp();
    const handler = vi.fn(() => sleep(100));
    subscriber.consume(handler);
    await publish(topic, ['a', 'b']);
    await pass(99);
    expect(handler.mock.calls).toMatchObject([[{ value: 'a' }, { attempt: 1, signal: { aborted: false } }]]);
    expect(await topic.getRemainingMessages(group)).toBe(2);
    await pass(1);
    expect(await topic.getRemainingMessages(group)).toBe(1);
    await pass(100);
    expect(await statsOf(topic)).toMatchObject({ messages: 0 });
  });

  test('are batched: a handler faster than the disk costs far fewer transactions than values', async () => {
    const disk = watchDisk();
    const { topic, subscriber } = await setUp();
    await publish(topic, range(1000), byValue);
    disk.writes.length = 0;
    disk.beforeWrite = () => sleep(50);
    subscriber.consume(() => sleep(1));
    await pass(60_000);
    expect(disk.writes.length).toBeLessThan(100);
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });

  test('are never more than a bounded number of values behind the handler', async () => {
    const disk = watchDisk();
    const { topic, subscriber } = await setUp();
    await publish(topic, range(5000));
    const gate = createGate();
    disk.beforeWrite = () => gate.opened;
    const handled = [];
    subscriber.consume(({ value }) => handled.push(value));
    await pass(100);
    expect(handled).toHaveLength(MAX_UNCOMMITTED_VALUES);
    gate.open();
    await pass();
    expect(handled).toEqual(range(5000));
  });

  test('keep a fast handler waiting for one transaction, not two, each time that it reaches that bound', async () => {
    const disk = watchDisk();
    const { topic, subscriber } = await setUp();
    await publish(topic, range(5 * MAX_UNCOMMITTED_VALUES), byValue);
    disk.beforeWrite = () => sleep(10);
    let handledCount = 0;
    subscriber.consume(() => void handledCount++);
    // The first value's attempt has one of its own.
    await pass(10 + 4 * 10);
    expect(handledCount).toBe(5 * MAX_UNCOMMITTED_VALUES);
  });

  test('that fail are reported once and made again, with no value handled twice', async () => {
    const disk = watchDisk();
    const { topic, subscriber } = await setUp();
    await publish(topic, range(3));
    disk.beforeWrite = () => Promise.reject(new TopicError('STORAGE_FAILED', 'The disk failed.'));
    const handled = [];
    subscriber.consume(({ value }) => handled.push(value));
    await pass(1000);
    expect(takeLogged()).toMatchObject([withCode('STORAGE_FAILED')]);
    disk.beforeWrite = undefined;
    await pass(10_000);
    expect(handled).toEqual(range(3));
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });

  test('cover values that a filter or a function dropped', async () => {
    const { topic, subscriber } = await setUp({
      filter: { $mod: [2, 0] },
      convert: (value) => (value % 3 ? null : value),
    });
    const handled = [];
    subscriber.consume(({ value }) => handled.push(value));
    await publish(topic, range(23), byValue);
    await pass();
    expect(ascending(handled)).toEqual([0, 6, 12, 18]);
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });
});

describe('concurrency', () => {
  test.each([
    [undefined, 1],
    [3, 3],
    [Infinity, 4],
  ])('%s handles %i channels at once, each in order', async (concurrency, expected) => {
    const { topic, subscriber } = await setUp();
    await publish(topic, range(40), byValue);
    const running = [];
    const handled = range(4).map(() => []);
    let most = [];
    const handler = async ({ value, channel }) => {
      running.push(channel);
      if (running.length > most.length) most = [...running];
      await sleep(1 + ((value * 7) % 5));
      running.splice(running.indexOf(channel), 1);
      handled[channel].push(value);
    };
    subscriber.consume(handler, { concurrency });
    await pass(1000);
    expect([most.length, new Set(most).size]).toEqual([expected, expected]);
    expect(handled).toEqual(range(4).map((channel) => range(10).map((row) => row * 4 + channel)));
  });

  test('lets other channels pass one whose handler never returns', async () => {
    const { topic, subscriber } = await setUp();
    const handled = [];
    const handler = ({ value }) => (value ? handled.push(value) : new Promise(() => {}));
    subscriber.consume(handler, { concurrency: 2 });
    await publish(topic, range(8), byValue);
    await pass();
    expect(ascending(handled)).toEqual([1, 2, 3, 5, 6, 7]);
    expect(await topic.getRemainingMessages(group)).toBe(2);
  });
});

describe.each([
  ['a direct subscriber', undefined],
  ['a member', group],
])('the consumer of %s', (_, group) => {
  test('on stop, aborts and awaits the running handler, keeps its work, and leaves the rest', async () => {
    const { topic, subscriber } = await setUp({ group });
    const handler = vi.fn(() => sleep(100));
    const consumer = subscriber.consume(handler);
    const [first] = await publish(topic, ['a', 'b', 'c']);
    await pass(10);
    const ends = [consumer.stop(), consumer.stop(), consumer.done].map(track);
    await pass(89);
    expect(handler.mock.calls).toMatchObject([[{ value: 'a' }, { signal: { aborted: true } }]]);
    expect(ends.map(({ state }) => state)).toEqual(['pending', 'pending', 'pending']);
    await pass(1);
    expect(ends.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'resolved']);
    expect(await subscriber.getLastCommitted()).toEqual(new Map([[0, first.position]]));
    expect(await drainValues(subscriber)).toEqual(['b', 'c']);
  });

  test('uses no attempt on a handler that throws because it was stopped', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, ['a']);
    const consumer = subscriber.consume((_, { signal }) => new Promise((_, reject) => (signal.onabort = reject)));
    await pass();
    await consumer.stop();
    const handler = vi.fn();
    subscriber.consume(handler);
    await pass();
    expect(handler.mock.calls).toMatchObject([[{ value: 'a' }, { attempt: 1 }]]);
  });

  test('gives up on a stuck handler after 30 s, and does not lose its value', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, ['a', 'b']);
    const gate = createGate();
    const consumer = subscriber.consume(() => gate.opened);
    await pass();
    const stop = track(consumer.stop());
    await pass(30_000);
    expect(stop.state).toBe('resolved');
    gate.open();
    await pass();
    expect(await drainValues(subscriber)).toEqual(['a', 'b']);
  });

  test('can be stopped by its own handler', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, range(4));
    const consumer = subscriber.consume(({ value }) => void (value === 1 && consumer.stop()));
    await consumer.done;
    expect(await drainValues(subscriber)).toEqual([2, 3]);
  });

  test('is done once the topic is empty, with completeOnEmpty, retries and latecomers included', async () => {
    const { topic, subscriber } = await setUp({ group, completeOnEmpty: true });
    await subscriber.consume(() => expect.unreachable()).done;

    await publish(topic, range(3), byValue);
    const handled = [];
    const handler = async ({ value }, { attempt }) => {
      if (value === 1 && attempt === 1) throw new Error('once');
      if (value === 1) await publish(topic, [3], byValue);
      handled.push(value);
    };
    const done = track(subscriber.consume(handler, { onError() {} }).done);
    await pass(1000);
    expect([done.state, ascending(handled)]).toEqual(['resolved', range(4)]);
    expect(await subscriber.getRemainingMessages()).toBe(0);
  });

  test('is done when the subscriber closes, and fails when the topic is destroyed', async () => {
    const { topic, subscriber } = await setUp({ group });
    const closed = subscriber.consume(() => {});
    await subscriber.close();
    await expect(closed.done).resolves.toBeUndefined();

    const handler = vi.fn(() => new Promise(() => {}));
    const destroyed = (await (await openTab()).createSubscriber({ group })).consume(handler);
    await publish(topic, ['a']);
    await pass();
    await topic.destroy();
    await expect(destroyed.done).rejects.toMatchObject(withCode('DESTROYED'));
    expect(handler.mock.calls[0][1].signal.aborted).toBe(true);
    await destroyed.stop();
  });
});

describe('close', () => {
  const takeMs = (ms) =>
    vi.fn(
      (_, { signal }) =>
        new Promise((resolve, reject) => {
          signal.onabort = reject;
          setTimeout(resolve, ms);
        }),
    );

  test('lets a handler that heeds its signal finish, commits it, and starts no other', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, ['a', 'b']);
    const handler = takeMs(2999);
    subscriber.consume(handler);
    await pass();
    const closing = track(subscriber.close());
    await pass(2999);
    expect([closing.state, handler.mock.calls.length]).toEqual(['resolved', 1]);
    expect(await drainValues(await topic.createSubscriber({ group }))).toEqual(['b']);
  });

  test.each([
    ['after 3 s', () => pass(3000)],
    ['as soon as the consumer is stopped', (consumer) => consumer.stop().then(() => pass())],
  ])('aborts the handler %s, and keeps its value', async (_, wait) => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, ['a', 'b']);
    const consumer = subscriber.consume(takeMs(60_000));
    await pass();
    const closing = track(subscriber.close());
    await wait(consumer);
    expect(closing.state).toBe('resolved');
    expect(await drainValues(await topic.createSubscriber({ group }))).toEqual(['a', 'b']);
  });
});

test('a subscriber runs one consume, and no receive beside it', async () => {
  const { subscriber } = await setUp();
  const conflict = withCode('INVALID_ARGUMENT', 'one consume');
  const consumer = subscriber.consume(() => {});
  expect(() => subscriber.consume(() => {})).toThrow(expect.objectContaining(conflict));
  await expect(subscriber.receive()).rejects.toMatchObject(conflict);
  await consumer.stop();
  track(subscriber.receive());
  expect(() => subscriber.consume(() => {})).toThrow(expect.objectContaining(conflict));
});

test.each([
  [{ concurrency: 0 }, 'concurrency'],
  [{ retry: { maxAttempts: 0 } }, 'maxAttempts'],
  [{ retry: { minDelayMs: -1 } }, 'minDelayMs'],
  [{ retry: { attempts: 3 } }, 'attempts'],
  [{ deadLetter: '' }, 'deadLetter'],
  [{ deadLetter: 'orders' }, 'deadLetter'],
  [{ countInterruptions: 'no' }, 'countInterruptions'],
  [{ onError: true }, 'onError'],
])('consume refuses %j', async (options, name) => {
  const { subscriber } = await setUp();
  expect(() => subscriber.consume(() => {}, options)).toThrow(
    expect.objectContaining(withCode('INVALID_ARGUMENT', name)),
  );
});
