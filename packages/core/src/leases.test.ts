// A member's late calls can reach the engine after its channel has moved, and even after it has come back.
import { afterEach, describe, expect, test } from 'vitest';
import { Engine } from './engine.ts';
import { MemoryDatabase } from './store/memory-store.ts';
import { ignore } from './wire/index.ts';

let engine;
afterEach(() => engine.stop());

/** Two values, and a member whose first lease on their channel has ended. */
async function setUp({ isBack }) {
  let idCount = 0;
  const runtime = {
    now: () => 0,
    randomId: () => `id${++idCount}`,
    setTimer: () => ignore,
    watchSession: () => ignore,
  };
  engine = await Engine.start(new MemoryDatabase('store').open(), runtime);
  const leases = {};
  const emit = ({ subscriberId, assignment }) => assignment && (leases[subscriberId] = assignment.grants[0]?.lease);
  const session = engine.connect('page', 1, { emit, mute: ignore, close: ignore });
  const topic = await session.openTopic({ name: 'orders', settings: {}, groups: [], defaultChannelCount: 1 });
  const { first, second } = session.subscribers;
  await first.open({ topic, group: 'billing' });
  const batch = { topic, sequence: 0, settledBefore: 0, values: { text: '1\n2' }, sizes: [1, 1], orderKeys: 0 };
  await session.publishers.publisher.publish(batch);

  const staleLease = leases.first;
  if (!isBack) await second.open({ topic, group: 'billing', channels: [0] });
  await first.release([[0, staleLease]]);
  const member = session.subscribers.first;
  const commitAsOwner = () => {
    const owner = isBack ? 'first' : 'second';
    return session.subscribers[owner].commit([{ channel: 0, lease: leases[owner], next: 1 }]);
  };
  return { member, staleLease, commitAsOwner, getRemaining: () => session.getRemaining(topic, 'billing') };
}

describe.each([
  ['has gone to another member', false],
  ['has come back under a new lease', true],
])('once a channel %s', (_, isBack) => {
  test('a commit under the old lease is rejected, and moves nothing', async () => {
    const { member, staleLease, commitAsOwner, getRemaining } = await setUp({ isBack });
    expect(await member.commit([{ channel: 0, lease: staleLease, next: 2 }])).toEqual(['rejected']);
    expect(await getRemaining()).toEqual([2]);
    expect(await commitAsOwner()).toEqual(['committed']);
    expect(await getRemaining()).toEqual([1]);
  });

  test('a seek or a release under the old lease changes nothing', async () => {
    const { member, staleLease, commitAsOwner } = await setUp({ isBack });
    const targets = [{ channel: 0, lease: staleLease, to: { next: 2 } }];
    await expect(member.seek({ targets, shouldCommit: true })).rejects.toMatchObject({ code: 'NOT_OWNER' });
    await member.release([[0, staleLease]]);
    expect(await commitAsOwner()).toEqual(['committed']);
  });
});
