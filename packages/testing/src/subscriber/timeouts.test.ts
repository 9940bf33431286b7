import { DEFAULT_SUBSCRIBER_TIMEOUT_MS } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { Presence } from '../../../core/src/sessions/presence.ts';
import { drainValues, openTab, pass, publish, range, sleep, statsOf, track } from './harness.test.support.ts';

const group = 'billing';
const TIMEOUT_MS = 1000;

async function setUp(config = { subscriberTimeoutMs: TIMEOUT_MS }, options = {}) {
  const topic = await openTab({ channelCount: 2, ...config });
  const onChannelsLost = vi.fn();
  const onChannelsRevoked = vi.fn();
  const member = await (await openTab()).createSubscriber({ group, onChannelsLost, onChannelsRevoked, ...options });
  return { topic, member, onChannelsLost, onChannelsRevoked };
}

/** The engine's questions queue up, as they do for a hung tab, until the function that this returns is called. */
function hangTabs() {
  const { emit } = Presence.prototype;
  const queued = [];
  const hung = vi.spyOn(Presence.prototype, 'emit').mockImplementation(function (...call) {
    queued.push(() => emit.apply(this, call));
  });
  return () => {
    hung.mockRestore();
    for (const deliver of queued) deliver();
  };
}

test('an idle member loses its channels and uncommitted values, stays active, and rejoins on its next receive', async () => {
  const { topic, member, onChannelsLost, onChannelsRevoked } = await setUp();
  await publish(topic, ['a', 'b']);
  const element = await member.receive();
  await pass(TIMEOUT_MS - 1);
  expect(onChannelsLost).not.toHaveBeenCalled();
  await pass(TIMEOUT_MS);
  expect(onChannelsLost.mock.calls).toEqual([[[0, 1]]]);
  expect(onChannelsRevoked).not.toHaveBeenCalled();
  expect([member.isActive(), member.getChannels()]).toEqual([true, []]);
  expect(await element.commit()).toEqual({ status: 'rejected', success: false });
  expect((await statsOf(topic)).groups[0].members).toEqual([]);

  expect(await member.receive()).toMatchObject({ value: 'a', id: element.id });
  expect(member.getChannels()).toEqual([0, 1]);
});

test('a peer takes over from a member that times out, and shares again when it is back', async () => {
  const { topic, member } = await setUp(undefined, { channels: [0], completeOnEmpty: true });
  const handled = [];
  const peer = await topic.createSubscriber({ group });
  peer.consume(({ value }) => handled.push(value));
  await publish(topic, ['a', 'b']);
  await member.receive();
  await pass(2 * TIMEOUT_MS);
  expect(handled).toEqual(['a', 'b']);

  expect(await member.receive()).toBeNull();
  expect([member.getChannels(), peer.getChannels()]).toEqual([[0], [1]]);
});

test('with completeOnEmpty, having timed out does not look like an empty topic', async () => {
  const { topic, member } = await setUp(undefined, { completeOnEmpty: true });
  await publish(topic, ['a']);
  await pass(2 * TIMEOUT_MS);
  expect(member.getChannels()).toEqual([]);
  expect(await drainValues(member)).toEqual(['a']);
});

test.each([
  ['receiving prefetched values', (member) => member.receive()],
  ['heartbeat', (member) => member.heartbeat()],
])('%s just within each timeout keeps a member, until it stops', async (_, showLife) => {
  const { topic, member, onChannelsLost } = await setUp();
  await publish(topic, range(50));
  for (let round = 0; round < 20; round++) {
    await pass(TIMEOUT_MS - 1);
    await showLife(member);
  }
  expect(onChannelsLost).not.toHaveBeenCalled();
  await pass(2 * TIMEOUT_MS);
  expect(onChannelsLost).toHaveBeenCalledOnce();
});

test('waiting in receive keeps a member, which has a whole timeout once it is answered', async () => {
  const { topic, member, onChannelsLost } = await setUp();
  const waiting = member.receive();
  await pass(20.1 * TIMEOUT_MS);
  await publish(topic, ['a']);
  await pass(TIMEOUT_MS - 1);
  expect(await (await waiting).commit()).toMatchObject({ status: 'committed' });
  expect(onChannelsLost).not.toHaveBeenCalled();
});

test('a slow handler in a live tab is not a timeout', async () => {
  const { topic, member, onChannelsLost } = await setUp();
  const handler = vi.fn(() => sleep(100 * TIMEOUT_MS));
  member.consume(handler);
  await publish(topic, ['slow']);
  await pass(101 * TIMEOUT_MS);
  expect(handler).toHaveBeenCalledOnce();
  expect(onChannelsLost).not.toHaveBeenCalled();
  expect(await topic.getRemainingMessages(group)).toBe(0);
});

test('a tab that stops answering times out in mid-handler, and carries on when it wakes', async () => {
  const { topic, member, onChannelsLost } = await setUp();
  const signals = [];
  member.consume((_, { signal }) => signals.push(signal) === 1 && new Promise((resolve) => (signal.onabort = resolve)));
  await publish(topic, ['a']);

  const wake = hangTabs();
  await pass(2 * TIMEOUT_MS);
  expect((await statsOf(topic)).groups[0].members).toEqual([]);

  wake();
  await pass();
  expect(onChannelsLost.mock.calls).toEqual([[[0, 1]]]);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  expect(await topic.getRemainingMessages(group)).toBe(0);
});

test('the timeout is five minutes by default, and a change applies to live members', async () => {
  const { member, onChannelsLost } = await setUp({});
  await pass(DEFAULT_SUBSCRIBER_TIMEOUT_MS - 1);
  expect(onChannelsLost).not.toHaveBeenCalled();
  await pass(DEFAULT_SUBSCRIBER_TIMEOUT_MS / 10);
  expect(onChannelsLost).toHaveBeenCalledOnce();

  await drainValues(member);
  await openTab({ subscriberTimeoutMs: TIMEOUT_MS });
  await pass(2 * TIMEOUT_MS);
  expect(onChannelsLost).toHaveBeenCalledTimes(2);
});

test('a jump of the clock times nobody out', async () => {
  const { onChannelsLost } = await setUp();
  vi.setSystemTime(Date.now() + 1000 * TIMEOUT_MS);
  await pass(TIMEOUT_MS / 2);
  expect(onChannelsLost).not.toHaveBeenCalled();
});

test('a direct subscriber never times out', async () => {
  const { topic, member: direct } = await setUp(undefined, { group: undefined });
  await publish(topic, ['a']);
  await pass(100 * TIMEOUT_MS);
  await direct.heartbeat();
  expect(await drainValues(direct)).toEqual(['a']);
});

test('a direct subscriber holds up a full topic while its tab answers, and gives way while it does not', async () => {
  const config = { subscriberTimeoutMs: TIMEOUT_MS, elementCalculator: 'fixed', capacity: 2 };
  const { topic, member: direct } = await setUp(config, { group: undefined });
  const errors = [];
  direct
    .getNamedTopic()
    .getTopicService()
    .on('error', ({ code }) => errors.push(code));
  const first = track(publish(topic, ['a', 'b', 'c']));
  await pass(100 * TIMEOUT_MS);
  expect(first.state).toBe('pending');

  const wake = hangTabs();
  await pass(2 * TIMEOUT_MS);
  expect(first.state).toBe('resolved');

  wake();
  await pass();
  const second = track(publish(topic, ['d', 'e']));
  await pass(100 * TIMEOUT_MS);
  expect(second.state).toBe('pending');
  expect([await drainValues(direct), errors]).toEqual([['c', 'd', 'e'], ['OVERFLOW']]);
});
