import fc from 'fast-check';
import { TopicError, reset } from 'tabtopics/testing';
import { describe, expect, test } from 'vitest';
import { drainValues, openTab, pass, publish, range, searchOptions, sleep } from './harness.test.support.ts';
import { takeLogged, track, watchDisk, withCode } from './harness.test.support.ts';

const failToWrite = () => Promise.reject(new TopicError('STORAGE_FAILED', 'The disk failed.'));

describe.each([
  ['a direct subscriber', undefined],
  ['a member', 'billing'],
])('in a handler of %s', (_, group) => {
  /** `act` runs in the first call of the handler. */
  async function start(act, config = {}, options = {}) {
    const topic = await openTab({ channelCount: 1, ...config });
    const subscriber = await (await openTab()).createSubscriber({ group, ...options });
    const handled = [];
    const consumer = subscriber.consume(
      (element, context) => handled.push(element.value) === 1 && act({ topic, subscriber, element, ...context }),
      { onError() {} },
    );
    return { topic, subscriber, handled, consumer };
  }

  test.each([
    ['the one behind it', ['b']],
    ['nothing', []],
  ])('a peek after its value has expired shows %s, and loses nothing', async (_, later) => {
    let peeked;
    const { topic, subscriber, handled, consumer } = await start(
      async ({ subscriber }) => {
        await sleep(700);
        peeked = await subscriber.peek(0);
      },
      { expiryMs: 600 },
    );
    const done = track(consumer.done);
    await publish(topic, ['a']);
    await pass(500);
    await publish(topic, later);
    await pass(250);
    expect(peeked && peeked.value).toBe(later[0] ?? null);
    await publish(topic, ['c']);
    await pass();
    expect([handled, done.state]).toEqual([['a', ...later, 'c'], 'pending']);
    expect(await subscriber.getRemainingMessages()).toBe(0);
  });

  test('a peek loses nothing when convert now drops the value being handled', async () => {
    const seen = new Set();
    const convert = (value) => (value === 'a' && seen.has(value) ? null : (seen.add(value), value));
    const { topic, handled } = await start(({ subscriber }) => subscriber.peek(0), {}, { convert });
    await publish(topic, ['a', 'b', 'c']);
    await pass();
    expect(handled).toEqual(['a', 'b', 'c']);
  });

  test('a peek shows the value being handled, and a receive is refused', async () => {
    let calls;
    const { topic, handled } = await start(({ subscriber }) => {
      calls = [subscriber.peek(0), subscriber.receive()].map(track);
    });
    await publish(topic, ['a', 'b']);
    await pass();
    expect(calls).toMatchObject([{ value: { value: 'a' } }, { error: withCode('INVALID_ARGUMENT') }]);
    expect(handled).toEqual(['a', 'b']);
  });

  test.each([
    ['a seek back', ({ subscriber }) => subscriber.seekToHead(), 'aabc'],
    ['a seek past its value', ({ subscriber, element }) => subscriber.seek(0, element.position), 'abc'],
    ['a seek to the tail', ({ subscriber }) => subscriber.seekToTail(), 'a'],
    ['a commit', ({ element }) => element.commit(), 'abc'],
    ['a clear of its value', ({ topic, element }) => topic.clear(new Map([[0, element.position]])), 'abc'],
    ['a clear of all', ({ topic }) => topic.clear(), 'a'],
  ])('%s has the same effect whether the handler then returns or throws', async (_, act, expected) => {
    for (const end of [() => {}, () => Promise.reject(new Error('after all'))]) {
      const { topic, subscriber, handled } = await start((scope) => act(scope).then(end));
      await publish(topic, [...'abc']);
      await pass(1000);
      await publish(topic, ['d']);
      await pass();
      expect(handled.join('')).toBe(`${expected}d`);
      expect(await subscriber.getRemainingMessages()).toBe(0);
      await topic.destroy();
    }
  });

  test('no mix of peeks, commits, stops, newcomers and expiries loses a value that stayed alive', async () => {
    const action = fc.constantFrom('return', 'throw', 'peek', 'peek', 'commit', 'peekCommit', 'restart', 'join');
    const plan = fc.array(fc.record({ action, takesMs: fc.constantFrom(0, 30, 120), gapMs: fc.constantFrom(0, 90) }), {
      minLength: 6,
      maxLength: 14,
    });
    const property = fc.asyncProperty(plan, async (steps) => {
      const topic = await openTab({ channelCount: 1, expiryMs: 100 });
      const started = new Map();
      const busy = [];
      const join = async () => consume(await (await openTab()).createSubscriber({ group }));
      const consume = (subscriber) => {
        const handle = async (element, { attempt }) => {
          const { action, takesMs } = steps[element.value];
          started.set(element.value, started.get(element.value) ?? Date.now() - element.timestamp);
          if (attempt > 1) return;
          busy.push([Date.now(), Date.now() + takesMs]);
          await sleep(takesMs);
          if (action === 'throw') throw new Error('once');
          if (action === 'commit') await element.commit();
          if (action === 'peek') await subscriber.peek(0);
          if (action === 'peekCommit') await (await subscriber.peek(0))?.commit();
          if (action === 'restart') void consumer.stop().then(() => subscriber.isActive() && consume(subscriber));
          if (action === 'join' && group) void join().then(() => subscriber.close());
        };
        const consumer = subscriber.consume(handle, { retry: { minDelayMs: 0 }, onError() {} });
      };
      await join();
      const publishedAt = [];
      for (const [index, { gapMs }] of steps.entries()) {
        publishedAt.push(Date.now());
        await publish(topic, [index]);
        await pass(gapMs);
      }
      await pass(2000);

      expect([...started.values()].filter((ageMs) => ageMs >= 100)).toEqual([]);
      // A value may go unhandled only if handlers were running for all of its life, bar the timers' own steps.
      for (const index of range(steps.length).filter((each) => !started.has(each))) {
        const isBusyAt = (ms) => busy.some(([from, to]) => from <= ms && ms <= to);
        expect(range(100, publishedAt[index]).filter((ms) => !isBusyAt(ms)).length).toBeLessThan(10);
      }
    });
    await fc.assert(property.afterEach(reset), searchOptions(30));
  }, 120_000);
});

test('a seek that fails after the handler has returned does not cost the value its commit', async () => {
  const disk = watchDisk();
  const topic = await openTab({ channelCount: 1 });
  const member = await topic.createSubscriber({ group: 'billing' });
  let seek;
  member.consume(async () => {
    await sleep(10);
    disk.beforeWrite = () => sleep(10).then(() => ((disk.beforeWrite = undefined), failToWrite()));
    seek = track(member.seekAndCommit(0, new Date()));
  });
  await publish(topic, ['a']);
  await pass(1000);
  expect([seek.state, await member.getRemainingMessages()]).toEqual(['rejected', 0]);
});

test('what a stopped consumer failed to store does not come to cover values received since', async () => {
  const disk = watchDisk();
  const topic = await openTab({ channelCount: 1 });
  const member = await topic.createSubscriber({ group: 'billing' });
  await publish(topic, [...'abc']);
  disk.beforeWrite = failToWrite;
  const consumer = member.consume(() => void consumer.stop());
  await pass(30_000);
  expect(await drainValues(member)).toEqual(['b', 'c']);
  disk.beforeWrite = undefined;
  await pass(10_000);
  expect(await topic.getRemainingMessages('billing')).toBe(2);
  expect(takeLogged()).toMatchObject([withCode('STORAGE_FAILED')]);
});

describe('an element’s commit target', () => {
  const targetOf = (element) => element[Symbol.for('tabtopics.commitTarget')]();

  test('names a group’s delivery, through a proxy too, and is absent for a direct subscriber', async () => {
    const topic = await openTab({ channelCount: 2 });
    const [member, direct] = [await topic.createSubscriber({ group: 'billing' }), await topic.createSubscriber()];
    await publish(topic, ['a', 'b'], 1);
    const element = new Proxy(await member.receive(), {});
    const expected = { topic: { name: 'orders' }, subscriberId: member.id, channel: 1, offset: 0, isRead: true };
    expect(targetOf(element)).toMatchObject(expected);
    expect(targetOf(await member.peek(1))).toMatchObject({ offset: 1, isRead: false });
    expect(targetOf(await direct.receive())).toBeUndefined();
  });

  test('passes over a failing value once it is noted as committed', async () => {
    const topic = await openTab({ channelCount: 1 });
    const member = await topic.createSubscriber({ group: 'billing' });
    const elements = [];
    const handle = (element) => elements.push(element) === 1 && Promise.reject(new Error('no'));
    member.consume(handle, { retry: { minDelayMs: 60_000 }, onError() {} });
    await publish(topic, ['a', 'b']);
    await pass();
    targetOf(elements[0]).noteCommitted();
    await pass();
    expect(elements.map(({ value }) => value)).toEqual(['a', 'b']);
  });
});
