import { PermanentError, TopicError } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { drainValues, openTab, pass, publish, range, statsOf, takeLogged, watchDisk } from './harness.test.support.ts';
import { withCode } from './harness.test.support.ts';

const group = 'billing';
const refuse = () => Promise.reject(new PermanentError('never'));
const readLetters = async (options) => drainValues(await (await openTab({}, 'failed')).createSubscriber(options));

async function start(handler, { retry, ...options } = {}) {
  const topic = await openTab({ channelCount: 3 });
  const subscriber = await (await openTab()).createSubscriber({ group, ...options });
  subscriber.consume(handler, { deadLetter: 'failed', retry, onError() {} });
  return topic;
}

test.each([
  ['member', group],
  ['direct subscriber', undefined],
])('a %s’s value moves with its error after maxAttempts, and its channel goes on', async (_, group) => {
  const handler = vi.fn(({ value }) => value === 'bad' && Promise.reject(new RangeError('too much')));
  const topic = await start(handler, { group, retry: { maxAttempts: 3 } });
  const timestamp = Date.now();
  const [, { id }] = await publish(topic, ['before', 'bad', 'after'], 2);
  await pass(10_000);
  expect(handler.mock.calls.map(([{ value }]) => value)).toEqual(['before', 'bad', 'bad', 'bad', 'after']);
  const error = { name: 'RangeError', message: 'too much' };
  expect(await readLetters()).toEqual([
    { value: 'bad', error, attempts: 3, id, topic: 'orders', group: group ?? null, channel: 2, timestamp },
  ]);
  expect(await statsOf(topic)).toMatchObject({ messages: 0 });
});

test('there are five attempts by default, and one for a PermanentError or its subclass', async () => {
  class Malformed extends PermanentError {}
  const errors = [new Error('a'), new PermanentError('b'), new Malformed('c')];
  await publish(await start(({ value }) => Promise.reject(errors[value])), range(3));
  await pass(10_000);
  expect((await readLetters()).map(({ attempts }) => attempts)).toEqual([5, 1, 1]);
});

test('the topic keeps its letters for readers that come later, and reads like any other', async () => {
  await publish(await start(refuse), [{ total: 1 }, { total: 2 }]);
  await pass(10_000);
  expect(await readLetters({ group: 'support' })).toHaveLength(2);
  expect(await readLetters({ filter: { 'value.total': 2 }, convert: 'error.message' })).toEqual(['never']);
});

test('a letter holds the value as it was published, whatever its kind and however it was converted', async () => {
  const cycle = { at: new Date(1) };
  cycle.self = cycle;
  const values = [undefined, null, 'line\nbreak', 1n, { $: ['date', 1] }, new Map([[1, NaN]]), Uint8Array.of(7), cycle];
  const topic = await start(refuse, { convert: () => 'converted' });
  const publisher = await topic.createPublisher();
  for (const value of values) await publisher.publish(value, { origin: 'elsewhere' });
  await pass();
  expect((await readLetters()).map(({ value }) => value)).toEqual(values);
});

test('a value on which convert throws goes there too', async () => {
  const handler = vi.fn();
  await publish(await start(handler, { convert: JSON.parse }), ['{', '7']);
  await pass(10_000);
  expect(await readLetters()).toMatchObject([{ value: '{', error: { message: expect.stringContaining('convert') } }]);
  expect(handler.mock.calls).toMatchObject([[{ value: 7 }, { attempt: 1 }]]);
});

test('whatever was thrown becomes bounded text', async () => {
  const thrown = ['plain "text"\n', undefined, Object.create(null), new Error('x'.repeat(1e6))];
  await publish(await start(({ value }) => Promise.reject(thrown[value]), { retry: { maxAttempts: 1 } }), range(4));
  await pass();
  const messages = (await readLetters()).map(({ error }) => error.message);
  expect(messages).toEqual(['plain "text"\n', 'undefined', expect.any(String), 'x'.repeat(2048)]);
});

test('a full dead-letter topic does not hold up the channel', async () => {
  await openTab({ capacity: 1, elementCalculator: 'fixed' }, 'failed');
  const topic = await start(refuse);
  await publish(topic, range(3));
  await pass();
  expect(await topic.getRemainingMessages(group)).toBe(0);
  expect(await readLetters()).toHaveLength(3);
});

test('the value is in exactly one of the two topics, whichever transaction the disk fails from', async () => {
  const outcomes = new Set();
  const disk = watchDisk();
  for (const allowed of range(6)) {
    const topic = await openTab({ subscriberGroups: [group] });
    const failed = await openTab({ retainConsumed: true }, 'failed');
    await publish(topic, ['bad']);
    const subscriber = await topic.createSubscriber({ group });
    const handler = vi.fn(refuse);
    const limit = disk.writes.length + allowed;
    disk.beforeWrite = () => disk.writes.length >= limit && Promise.reject(new TopicError('STORAGE_FAILED', 'Failed.'));
    subscriber.consume(handler, { deadLetter: 'failed', onError() {} });
    await pass(3000);
    const where = async () =>
      `${await topic.getRemainingMessages(group)} left, ${(await statsOf(failed)).messages} dead`;
    outcomes.add(await where());

    disk.beforeWrite = undefined;
    await pass(10_000);
    expect(await where()).toBe('0 left, 1 dead');
    expect(handler).toHaveBeenCalledOnce();
    for (const error of takeLogged()) expect(error).toMatchObject(withCode('STORAGE_FAILED'));
    await Promise.all([topic.destroy(), failed.destroy()]);
  }
  expect(outcomes).toEqual(new Set(['1 left, 0 dead', '0 left, 1 dead']));
});
