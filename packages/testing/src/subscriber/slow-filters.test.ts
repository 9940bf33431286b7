// On the real clock, since that is what tells the engine to pause a search.
import { connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { SearchBudget } from '../../../core/src/matching/search-budget.ts';

/** No memory of failed states helps with this many captures, so it never ends on `ENDLESS`. */
const FILTER = { $regex: `^${'(a*)'.repeat(9)}\\1\\2\\3\\4\\5\\6\\7\\8\\9$` };
const ENDLESS = 'a'.repeat(301);

afterEach(async () => {
  vi.restoreAllMocks();
  await reset();
});

async function setUp(values, filter = FILTER) {
  const session = await connect();
  const topic = await session.getTopic('t', { channelCount: 1, subscriberGroups: [{ name: 'g', filter }] });
  await Promise.all(values.map((value) => session.publish('t', value)));
  return { session, topic, subscriber: await topic.createSubscriber({ group: 'g' }) };
}

test('a search that takes many slices loses and repeats nothing', async () => {
  const slow = (end) => 'word '.repeat(20_000) + end;
  const values = [slow('!'), 'one', slow('two'), slow('!'), 'no!', slow('three'), 'last'];
  const { subscriber } = await setUp(values, { $regex: '^(\\w+\\s?)*$' });
  const received = [];
  while (received.at(-1) !== 'last') received.push((await subscriber.receive()).value.slice(-5).trim());
  expect(received).toEqual(['one', 'd two', 'three', 'last']);
});

test('an endless search holds up neither earlier values nor the writer, and ends when its value goes', async () => {
  const { session, topic, subscriber } = await setUp(['aa', ENDLESS]);
  await (await subscriber.receive()).commit();
  const next = subscriber.receive();
  await session.publish('t', 'b');
  expect((await session.getStats()).topics[0].messages).toBe(2);
  await topic.clear();
  await session.publish('t', 'aaaa');
  expect((await next).value).toBe('aaaa');
});

test.for(['subscriber', 'session'])('an endless search ends with its %s', async (owner) => {
  const opened = await setUp([ENDLESS]);
  const other = await connect();
  const { mock } = vi.spyOn(SearchBudget.prototype, 'run');
  void opened.subscriber.receive().catch(() => {});
  await expect.poll(() => mock.calls.length).toBeGreaterThan(5);
  await opened[owner].close();
  await expect
    .poll(async () => {
      const before = mock.calls.length;
      for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => setTimeout(resolve));
      await other.getStats();
      return mock.calls.length - before;
    })
    .toBe(0);
});
