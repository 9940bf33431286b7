import { TopicError } from 'tabtopics/testing';
import { expect, test } from 'vitest';
import { byValue, crash, drain, drainValues, openTab, pass, publish, range } from './harness.test.support.ts';
import { statsOf, watchDisk, withCode } from './harness.test.support.ts';

const group = 'billing';

async function setUp(config = {}, options = {}) {
  const topic = await openTab({ channelCount: 2, ...config });
  const member = await (await openTab()).createSubscriber({ group, ...options });
  return { topic, member };
}

test('a commit covers its channel up to the position, and the rest goes to the next owner', async () => {
  const { topic, member } = await setUp();
  await publish(topic, ['a', 'b', 'c'], 0);
  await publish(topic, ['x'], 1);
  const b = (await drain(member)).find(({ value }) => value === 'b');
  expect(await b.commit()).toEqual({ status: 'committed', success: true });
  expect(await member.getLastCommitted()).toEqual(new Map([[0, b.position]]));
  expect(await member.getRemainingMessages()).toBe(2);
  expect(await member.getRemainingMessages(0)).toBe(1);
  await member.close();

  const next = await topic.createSubscriber({ group });
  expect(await next.getLastCommitted()).toEqual(new Map([[0, b.position]]));
  expect((await drainValues(next)).sort()).toEqual(['c', 'x']);
});

test('receive and iteration never commit for a group', async () => {
  const { topic, member } = await setUp({}, { completeOnEmpty: true });
  await publish(topic, range(6));
  await member.receive();
  await member.receive(2);
  for await (const { value } of member) expect(value).toBeGreaterThan(2);
  await pass(10_000);
  expect(await member.getLastCommitted()).toEqual(new Map());
  await member.close();
  expect(await drainValues(await topic.createSubscriber({ group }))).toEqual(range(6));
});

test('what a crashed tab had received and not committed goes to the next owner', async () => {
  const { topic, member } = await setUp();
  await publish(topic, range(4));
  await (await drain(member))[1].commit();
  await crash(member.getNamedTopic());
  expect(await drainValues(await topic.createSubscriber({ group }))).toEqual([2, 3]);
});

test.each([
  ['member', group],
  ['direct subscriber', undefined],
])('a %s gets each status', async (_, group) => {
  const { topic, member } = await setUp({}, { group });
  const head = (await member.getHeads()).get(0);
  const [a, b, c] = await publish(topic, ['a', 'b', 'c']);
  expect(await member.commit(0, head)).toEqual({ status: 'nothing-to-commit', success: true });
  expect(await member.commit(0, a.position)).toEqual({ status: 'rejected', success: false });
  await member.receive(2);
  // It is in the tab by now, though unread.
  expect(await member.commit(0, c.position)).toEqual({ status: 'rejected', success: false });
  expect(await member.commit(1, a.position)).toEqual({ status: 'rejected', success: false });
  expect(await member.getLastCommitted()).toEqual(new Map());

  expect(await member.commit(0, b.position)).toEqual({ status: 'committed', success: true });
  expect(await member.commit(0, b.position)).toEqual({ status: 'already-committed', success: true });
  expect(await member.commit(0, a.position)).toEqual({ status: 'already-committed', success: true });
  expect(await member.getLastCommitted()).toEqual(new Map([[0, b.position]]));
});

test.each([
  [false, { status: 'rejected', success: false }, 2],
  [true, { status: 'unowned', success: true }, 1],
])('another member’s channel, with allowUnownedCommits %s', async (allowUnownedCommits, result, remaining) => {
  const { topic, member } = await setUp({ allowUnownedCommits });
  await publish(topic, ['a', 'b'], 1);
  const [element] = await drain(member);
  await topic.createSubscriber({ group, channels: [1] });
  expect(await element.commit()).toEqual(result);
  expect(await topic.getRemainingMessages(group)).toBe(remaining);
});

test('even an unowned commit cannot pass the tail', async () => {
  const { topic, member } = await setUp({ allowUnownedCommits: true }, { channels: [0] });
  const [, second] = await publish(topic, ['a', 'b'], 0);
  await publish(topic, ['x'], 1);
  expect(await member.commit(1, second.position)).toMatchObject({ status: 'rejected' });
  expect(await topic.getRemainingMessages(group, 1)).toBe(1);
});

test('a map of positions gets a result for each channel, and may have been through JSON', async () => {
  const { topic, member } = await setUp({ channelCount: 3 }, { channels: [0, 1] });
  const statuses = await publish(topic, range(3), byValue);
  await (await drain(member)).find(({ channel }) => channel === 1).commit();
  const positions = new Map(JSON.parse(JSON.stringify(statuses.map(({ channel, position }) => [channel, position]))));
  expect([...(await member.commit(positions))]).toMatchObject([
    [0, { status: 'committed' }],
    [1, { status: 'already-committed' }],
    [2, { status: 'rejected' }],
  ]);
  expect(await member.commit(new Map())).toEqual(new Map());
});

test('a bad channel or position is refused, and nothing beside it is committed', async () => {
  const { topic, member } = await setUp();
  await publish(topic, ['a']);
  const { position } = await member.receive();
  await expect(member.commit(2, position)).rejects.toMatchObject(withCode('INVALID_ARGUMENT', 'channel'));
  for (const bad of [undefined, null, 0, {}, new Date()]) {
    const positions = new Map([[0, position]]).set(1, bad);
    await expect(member.commit(positions)).rejects.toMatchObject(withCode('INVALID_ARGUMENT', 'position'));
  }
  expect(await topic.getRemainingMessages(group)).toBe(1);
});

test('commits that are not awaited share a transaction, and close waits for them', async () => {
  const disk = watchDisk();
  const { topic, member } = await setUp();
  await publish(topic, range(500), byValue);
  const elements = await drain(member);
  disk.writes.length = 0;
  const results = Promise.all(elements.map((element) => element.commit()));
  await member.close();
  expect(new Set((await results).map(({ status }) => status))).toEqual(new Set(['committed']));
  expect(disk.writes.length).toBeLessThanOrEqual(2);
  expect(await statsOf(topic)).toMatchObject({ messages: 0, bytes: 0 });
});

test('a commit that cannot be stored rejects, changes nothing, and can be made again', async () => {
  const disk = watchDisk();
  const { topic, member } = await setUp();
  await publish(topic, ['a']);
  const element = await member.receive();
  disk.beforeWrite = () => Promise.reject(new TopicError('STORAGE_FAILED', 'The disk failed.'));
  await expect(element.commit()).rejects.toMatchObject(withCode('STORAGE_FAILED'));
  disk.beforeWrite = undefined;
  expect(await topic.getRemainingMessages(group)).toBe(1);
  expect(await element.commit()).toMatchObject({ status: 'committed' });
  expect(await topic.getRemainingMessages(group)).toBe(0);
});

test('groups commit apart from each other', async () => {
  const { topic, member } = await setUp({ subscriberGroups: ['audit'] });
  await publish(topic, range(3));
  await (await drain(member)).at(-1).commit();
  expect(await drainValues(await topic.createSubscriber({ group: 'audit' }))).toEqual(range(3));
});

test('a direct subscriber’s values are freed by receiving them, and not by prefetching them', async () => {
  const { topic, member: direct } = await setUp({}, { group: undefined });
  await publish(topic, range(5));
  await direct.receive(2);
  await pass(1000);
  expect(await statsOf(topic)).toMatchObject({ messages: 3 });
  expect(await direct.getRemainingMessages()).toBe(3);
});

test('a position is already committed even when the values after it have been dropped since', async () => {
  const { topic, member } = await setUp({}, { completeOnEmpty: true });
  await publish(topic, ['a']);
  const element = await member.receive();
  await element.commit();
  await publish(topic, ['b']);
  await topic.clear();
  expect(await element.commit()).toMatchObject({ status: 'already-committed' });
});
