import { PermanentError, RetryLater } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { byValue, crash, drainValues, openTab, pass, publish, range, takeLogged } from './harness.test.support.ts';
import { sleep, watchDisk } from './harness.test.support.ts';

const group = 'billing';
const fail = (error = new Error('declined')) => Promise.reject(error);
const hang = () => new Promise(() => {});

const readLetters = async (topic) => drainValues(await topic.getTopicService().createSubscriber('failed'));

async function setUp(values = ['a'], config = {}) {
  const topic = await openTab({ channelCount: 2, subscriberGroups: [group], ...config });
  await publish(topic, values);
  return topic;
}

/** Consumes in a new tab, recording each call of the handler. */
async function start(handle, options = {}) {
  const tab = await openTab();
  const subscriber = await tab.createSubscriber({ group });
  const calls = [];
  const onError = vi.fn();
  const consumer = subscriber.consume(
    (element, { attempt }) => {
      calls.push({ value: element.value, attempt, at: Date.now() });
      return handle(element, attempt, calls.length);
    },
    { onError, ...options },
  );
  await pass();
  return {
    tab,
    subscriber,
    consumer,
    onError,
    calls,
    attempts: () => calls.map(({ value, attempt }) => `${value}${attempt}`),
    waits: () => calls.slice(1).map(({ at }, index) => at - calls[index].at),
  };
}

/** Jitter adds up to a half. */
function expectBackoff(waitsMs, floorsMs) {
  expect(waitsMs).toHaveLength(floorsMs.length);
  floorsMs.forEach((floorMs, index) => {
    expect(waitsMs[index]).toBeGreaterThanOrEqual(floorMs);
    expect(waitsMs[index]).toBeLessThanOrEqual(floorMs * 1.5);
  });
}

describe('a failing value', () => {
  test('is retried until it succeeds, before anything behind it, and onError hears of each failure', async () => {
    const topic = await setUp(['a', 'b']);
    const error = new Error('declined');
    const { attempts, onError } = await start(({ value }, attempt) => {
      if (value === 'a' && attempt < 3) throw error;
    });
    expect(await topic.getRemainingMessages(group)).toBe(2);
    await pass(1000);
    expect(attempts()).toEqual(['a1', 'a2', 'a3', 'b1']);
    expect(onError.mock.calls).toMatchObject([
      [error, { value: 'a' }],
      [error, { value: 'a' }],
    ]);
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });

  test('waits twice as long each time, with jitter, up to the limit', async () => {
    await setUp();
    const { waits } = await start(() => fail(), { retry: { minDelayMs: 1000, maxDelayMs: 50_000 } });
    await pass(300_000);
    expectBackoff(waits().slice(0, 6), [1000, 2000, 4000, 8000, 16_000, 32_000]);
    expect(waits().slice(0, 6)).not.toEqual([1000, 2000, 4000, 8000, 16_000, 32_000]);
    expect(waits().slice(6, 9)).toEqual([50_000, 50_000, 50_000]);
  });

  test('holds up its channel past maxAttempts when there is no dead-letter topic, and no other', async () => {
    const topic = await setUp(['a', 'b']);
    const { calls } = await start(({ value }) => value === 'a' && fail(), { retry: { maxAttempts: 2 } });
    await publish(topic, ['x', 'y'], 1);
    await pass(100_000);
    expect(calls.map(({ value }) => value).filter((value) => value !== 'a')).toEqual(['x', 'y']);
    expect(calls.at(-1).attempt).toBeGreaterThan(8);
    expect(await topic.getRemainingMessages(group)).toBe(2);
  });

  test('comes to each attempt as it was published', async () => {
    await setUp([new Set([1]), [1]]);
    const seen = [];
    await start(({ value }, attempt) => {
      seen.push([...value]);
      (value.add ?? value.push).call(value, 2);
      return attempt === 1 && fail();
    });
    await pass(1000);
    expect(seen).toEqual([[1], [1], [1], [1]]);
  });

  test('is logged when there is no onError, and a throwing onError stops nothing', async () => {
    await setUp();
    const first = await start(() => fail(), { onError: undefined });
    await first.subscriber.close();
    const { attempts } = await start((_, attempt) => attempt < 3 && fail(), {
      onError: () => fail(new Error('worse')),
    });
    await pass(1000);
    expect(attempts()).toEqual(['a2', 'a3']);
    expect(takeLogged()).toEqual([new Error('declined'), new Error('worse')]);
  });

  test.each([
    ['an Error', new Error('declined')],
    ['a PermanentError', new PermanentError('never')],
  ])('that threw %s is passed over once onError commits it', async (_, error) => {
    const topic = await setUp(['a', 'b']);
    const { attempts } = await start(({ value }) => value === 'a' && fail(error), {
      onError: (_, element) => element.commit(),
    });
    await pass(1000);
    expect(attempts()).toEqual(['a1', 'b1']);
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });
});

describe('a PermanentError with no dead-letter topic', () => {
  const refuseA = ({ value }) => value === 'a' && fail(new PermanentError('never'));

  test('is not retried, and loses nothing', async () => {
    const topic = await setUp(['a', 'b']);
    const { attempts, onError } = await start(refuseA);
    await pass(1_000_000);
    expect(attempts()).toEqual(['a1']);
    expect(onError).toHaveBeenCalledOnce();
    expect(await topic.getRemainingMessages(group)).toBe(2);
  });

  test.each([
    ['a seek', ({ subscriber, onError }) => subscriber.seek(0, onError.mock.calls[0][1].position)],
    ['clear', ({ tab }) => tab.clear()],
    ['expiry', () => pass(60_000)],
  ])('holds up its channel only until %s removes the value', async (_, remove) => {
    const topic = await setUp(['a'], { expiryMs: 60_000 });
    const started = await start(refuseA);
    await remove(started);
    await publish(topic, ['b']);
    await pass(100);
    expect(started.attempts()).toEqual(['a1', 'b1']);
  });
});

describe('RetryLater', () => {
  test('waits as long as it says, uses no attempt, and is no error', async () => {
    const topic = await setUp();
    const options = { retry: { maxAttempts: 1, maxDelayMs: 100 }, deadLetter: 'failed' };
    const { attempts, waits, onError } = await start(
      (_, __, call) => call < 4 && fail(new RetryLater(call * 1000)),
      options,
    );
    await pass(10_000);
    expect(attempts()).toEqual(['a1', 'a1', 'a1', 'a1']);
    expect(waits()).toEqual([1000, 2000, 3000]);
    expect(onError).not.toHaveBeenCalled();
    expect(await topic.getTopicService().getTopicNames()).toEqual(['orders']);
  });

  test('with usesAttempt is a failure that names its own wait', async () => {
    const topic = await setUp();
    const error = new RetryLater(700, { usesAttempt: true, message: 'Too many requests.' });
    const { waits, onError } = await start(() => fail(error), { retry: { maxAttempts: 3 }, deadLetter: 'failed' });
    await pass(10_000);
    expect(waits()).toEqual([700, 700]);
    expect(onError).toHaveBeenCalledTimes(3);
    expect(await readLetters(topic)).toMatchObject([{ attempts: 3, error: { message: 'Too many requests.' } }]);
  });

  test('backs off as usual when it names no delay', async () => {
    await setUp();
    const { waits } = await start((_, __, call) => call < 4 && fail(new RetryLater()));
    await pass(10_000);
    expectBackoff(waits(), [100, 200, 400]);
  });

  test('is kept by the next owner, for what is left of the wait', async () => {
    await setUp();
    const first = await start(() => fail(new RetryLater(5000)));
    await pass(2000);
    await first.tab.getTopicService().close();
    const second = await start(() => {});
    await pass(10_000);
    expect(second.calls).toEqual([{ value: 'a', attempt: 1, at: first.calls[0].at + 5000 }]);
  });
});

test.each([
  ['a backoff', new Error('declined'), 2],
  ['RetryLater', new RetryLater(Infinity), 1],
  ['a PermanentError', new PermanentError('never'), 2],
])('retryNow ends the wait after %s in every channel, once', async (_, error, attempt) => {
  const topic = await setUp([]);
  await publish(topic, range(2), byValue);
  const { consumer, attempts } = await start(() => fail(error), { retry: { minDelayMs: 60_000 } });
  consumer.retryNow();
  await pass(1000);
  expect(attempts()).toEqual(['01', '11', `0${attempt}`, `1${attempt}`]);
});

describe('attempt counts', () => {
  test('outlast every session, and start again for the next value', async () => {
    await (await setUp(['a', 'b'])).getTopicService().close();
    const first = await start(() => fail());
    await pass(150);
    await first.tab.getTopicService().close();
    const second = await start(() => {});
    await pass(1000);
    expect([...first.attempts(), ...second.attempts()]).toEqual(['a1', 'a2', 'a3', 'b1']);
  });

  test.each([
    [true, ['a1', 'a2', 'a3'], [{ value: 'a', attempts: 3, error: { name: 'Interrupted' } }]],
    [false, ['a1', 'a1', 'a1', 'a1', 'a1'], []],
  ])(
    'of a value that keeps crashing its tab, with countInterruptions %s',
    async (countInterruptions, expected, letters) => {
      const topic = await setUp();
      const seen = [];
      for (let life = 0; life < 5; life++) {
        const { tab, attempts } = await start(hang, {
          countInterruptions,
          retry: { maxAttempts: 3 },
          deadLetter: 'failed',
        });
        await pass(1000);
        await crash(tab);
        seen.push(...attempts());
      }
      expect(seen).toEqual(expected);
      expect(await readLetters(topic)).toMatchObject(letters);
    },
  );

  test('send no value that was handled well to the dead letters because a later one crashed the tab', async () => {
    const disk = watchDisk();
    const topic = await setUp(['a', 'b', 'poison', 'c']);
    const options = { retry: { maxAttempts: 1 }, deadLetter: 'failed' };
    for (let life = 0; life < 4; life++) {
      const { tab } = await start(({ value }) => {
        // A slow disk lets the handler run ahead of its stored attempts.
        if (life === 0) disk.beforeWrite = () => sleep(10);
        return value === 'poison' && hang();
      }, options);
      await crash(tab);
      disk.beforeWrite = undefined;
    }
    expect(await topic.getRemainingMessages(group)).toBe(0);
    expect(await readLetters(topic)).toMatchObject([{ value: 'poison' }]);
  });

  test('keep real failures when interruptions do not count', async () => {
    await setUp();
    const options = { countInterruptions: false };
    const first = await start((_, attempt) => (attempt === 1 ? fail() : hang()), options);
    await pass(1000);
    await crash(first.tab);
    const second = await start(() => {}, options);
    expect([...first.attempts(), ...second.attempts()]).toEqual(['a1', 'a2', 'a2']);
  });

  test('are each group’s own, and browse shows them', async () => {
    const topic = await setUp(['a', 'b'], { subscriberGroups: [group, 'audit'] });
    await start(() => fail());
    await pass(150);
    expect(await topic.browse(0, { group })).toMatchObject([{ attempts: 2 }, { attempts: 0 }]);
    expect(await topic.browse(0, { group: 'audit' })).toMatchObject([{ attempts: 0 }, { attempts: 0 }]);
  });
});
