import { comparePositions } from 'tabtopics/testing';
import { describe, expect, test } from 'vitest';
import { ascending, byValue, drain, drainValues, openTab, pass, publish, range } from './harness.test.support.ts';
import { sleep, takeLogged, track, watchDisk, withCode } from './harness.test.support.ts';

const TINY_PAGES = { channelCount: 2, elementCalculator: 'fixed', pageCapacity: 3 };

/** Channel 0 holds 0 to 9. */
async function setUp(options, config = { retainConsumed: true }) {
  const topic = await openTab({ ...TINY_PAGES, ...config });
  const subscriber = await (await openTab()).createSubscriber(options);
  const positions = (await publish(topic, range(10))).map(({ position }) => position);
  return { topic, subscriber, positions };
}

describe.each([
  ['a direct subscriber', undefined],
  ['a member', 'billing'],
])('%s', (_, group) => {
  test('gets the value after the position next, across every page edge, and none that was prefetched', async () => {
    const { subscriber, positions } = await setUp({ group });
    await subscriber.receive();
    for (const index of [5, 2, 3, 8, 0, 6, 1, 7, 4]) {
      expect(await subscriber.seek(0, positions[index])).toEqual(positions[index]);
      expect(await subscriber.receive()).toMatchObject({ value: index + 1 });
    }
    await subscriber.seek(0, positions[9]);
    expect(await drain(subscriber)).toEqual([]);
  });

  test('gets the first value later than the date next', async () => {
    const { topic, subscriber } = await setUp({ group, channels: [1] });
    const startMs = Date.now();
    for (const tick of range(4)) {
      await publish(topic, [tick * 2, tick * 2 + 1], 1);
      await pass(10);
    }
    const readAfter = async (ms) => {
      await subscriber.seek(1, new Date(ms));
      return drainValues(subscriber);
    };
    expect(await readAfter(startMs + 10)).toEqual([4, 5, 6, 7]);
    expect(await readAfter(startMs + 9)).toEqual([2, 3, 4, 5, 6, 7]);
    expect(await readAfter(startMs + 30)).toEqual([]);
    expect(await readAfter(0)).toEqual(range(8));
    expect(await readAfter(8.64e15)).toEqual([]);
    await publish(topic, ['later'], 1);
    expect(await drainValues(subscriber)).toEqual(['later']);
  });

  test('is clamped to what is stored, and told where it landed', async () => {
    const { topic, subscriber, positions } = await setUp({ group }, {});
    await (await subscriber.receive(4)).at(-1).commit();
    expect(await subscriber.seek(0, positions[0])).toEqual(positions[3]);
    expect(await subscriber.receive()).toMatchObject({ value: 4 });

    const [only] = await publish(topic, ['only'], 1);
    expect(await subscriber.seek(1, positions[9])).toEqual(only.position);
    await publish(topic, ['next'], 1);
    expect(await subscriber.peek(1)).toMatchObject({ value: 'next' });
  });

  test('finds the oldest stored value after a head, and the newest at a tail', async () => {
    const { topic, subscriber, positions } = await setUp({ group });
    const [heads, tails] = [await subscriber.getHeads(), await subscriber.getTails()];
    expect([...heads.keys()]).toEqual([0, 1]);
    expect(comparePositions(heads.get(0), positions[0])).toBeLessThan(0);
    expect(tails.get(0)).toEqual(positions[9]);
    expect(tails.get(1)).toEqual(heads.get(1));

    await drain(subscriber);
    await subscriber.seek(0, heads.get(0));
    expect(await subscriber.receive()).toMatchObject({ value: 0 });
    await topic.clear(new Map([[0, positions[4]]]));
    await subscriber.seek(0, (await subscriber.getHeads()).get(0));
    expect(await subscriber.receive()).toMatchObject({ value: 5 });
  });

  test('seeks to the head or tail of the given channels, or of all that it owns', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, [10, 11], 1);
    expect(await subscriber.seekToTail()).toEqual(await subscriber.getTails());
    expect(await drain(subscriber)).toEqual([]);
    expect([...(await subscriber.seekToHead(1)).keys()]).toEqual([1]);
    expect(await drainValues(subscriber)).toEqual([10, 11]);
    expect(await subscriber.seekToHead()).toEqual(await subscriber.getHeads());
    expect(ascending(await drainValues(subscriber))).toEqual(range(12));
  });

  test('has a waiting receive answered from the new place', async () => {
    const { subscriber, positions } = await setUp({ group });
    await drain(subscriber);
    const waiting = subscriber.receive();
    await pass();
    await subscriber.seek(0, positions[6]);
    expect(await waiting).toMatchObject({ value: 7 });
  });

  test('takes calls in order when a seek is not awaited', async () => {
    const { subscriber, positions } = await setUp({ group, completeOnEmpty: true });
    await subscriber.receive();
    void subscriber.seek(0, positions[7]);
    void subscriber.seek(0, positions[4]);
    expect(await Promise.all([subscriber.peek(0), subscriber.receive()])).toMatchObject([{ value: 5 }, { value: 5 }]);
  });

  test('reports no loss when it seeks past values that are being fetched', async () => {
    const disk = watchDisk();
    const { topic, subscriber } = await setUp({ group, completeOnEmpty: true }, { capacity: 100 });
    await pass();
    disk.beforeWrite = () => sleep(10);
    void topic.ensureSubscriberGroup('keeps the disk busy');
    await pass();
    const peek = track(subscriber.peek(0));
    await pass();
    void subscriber.seekToTail();
    await pass(100);
    expect(peek).toEqual({ state: 'resolved', value: null });
    expect(takeLogged()).toEqual([]);
  });

  test('cannot seek in a channel that it does not own, or to nonsense, and stays where it was', async () => {
    const { subscriber, positions } = await setUp({ group, channels: [0] });
    const notOwner = withCode('NOT_OWNER', 'channel 1');
    await expect(subscriber.seek(1, positions[0])).rejects.toMatchObject(notOwner);
    await expect(subscriber.seekAndCommit(1, new Date())).rejects.toMatchObject(notOwner);
    await expect(subscriber.seekToTail(0, 1)).rejects.toMatchObject(notOwner);
    await expect(subscriber.seekToHead(2)).rejects.toMatchObject(withCode('INVALID_ARGUMENT', 'channel'));
    for (const bad of [new Date(NaN), Date.now(), 'head', undefined]) {
      await expect(subscriber.seek(0, bad)).rejects.toMatchObject(withCode('INVALID_ARGUMENT'));
    }
    expect([...(await subscriber.getTails()).keys()]).toEqual([0]);
    expect(await drainValues(subscriber)).toEqual(range(10));
  });
});

describe('a group’s commit', () => {
  const group = 'billing';

  async function readByNextOwner(topic, member) {
    await member.close();
    return drainValues(await topic.createSubscriber({ group }));
  }

  test('is rolled back by going back', async () => {
    const { topic, subscriber, positions } = await setUp({ group });
    const elements = await drain(subscriber);
    await elements[8].commit();
    await subscriber.seek(0, positions[5]);
    expect(await subscriber.getLastCommitted()).toEqual(new Map([[0, positions[5]]]));
    expect(await elements[7].commit()).toMatchObject({ status: 'rejected' });
    expect(await readByNextOwner(topic, subscriber)).toEqual([6, 7, 8, 9]);
  });

  test('stays rolled back when an old position is committed while the seek is under way', async () => {
    const { topic, subscriber, positions } = await setUp({ group });
    const elements = await drain(subscriber);
    await elements[7].commit();
    const [, result] = await Promise.all([subscriber.seek(0, positions[5]), elements[8].commit()]);
    expect(result).toMatchObject({ status: 'rejected' });
    expect(await readByNextOwner(topic, subscriber)).toEqual([6, 7, 8, 9]);
  });

  test('is left by going forward, or back to a place after it', async () => {
    const { topic, subscriber, positions } = await setUp({ group }, {});
    await (await subscriber.receive(2))[1].commit();
    await subscriber.seekToTail();
    await subscriber.seek(0, positions[6]);
    expect(await subscriber.receive()).toMatchObject({ value: 7 });
    await pass(1000);
    expect(await subscriber.getLastCommitted()).toEqual(new Map([[0, positions[1]]]));
    expect(await readByNextOwner(topic, subscriber)).toEqual(range(8, 2));
  });

  test('holds values again once rolled back, with a filter too', async () => {
    const { topic, subscriber, positions } = await setUp(
      { group, filter: { $lt: 3 } },
      { subscriberGroups: ['audit'] },
    );
    await subscriber.seekAndCommit(0, positions[2]);
    await pass(1000);
    await subscriber.seekToHead();
    await topic.destroySubscriberGroup('audit');
    expect(await readByNextOwner(topic, subscriber)).toEqual([0, 1, 2]);
  });

  test('follows seekAndCommit both ways', async () => {
    const { topic, subscriber, positions } = await setUp({ group });
    expect(await subscriber.seekAndCommit(0, new Date())).toEqual(positions[9]);
    expect(await topic.getRemainingMessages(group)).toBe(0);
    expect(await subscriber.seekAndCommit(0, positions[6])).toEqual(positions[6]);
    expect(await readByNextOwner(topic, subscriber)).toEqual([7, 8, 9]);
  });

  test('is rolled back under consume, which handles the values again', async () => {
    const { topic, subscriber, positions } = await setUp({ group });
    const handled = [];
    subscriber.consume(({ value }) => handled.push(value));
    await pass();
    await subscriber.seek(0, positions[7]);
    await pass();
    expect(handled).toEqual([...range(10), 8, 9]);
    expect(await topic.getRemainingMessages(group)).toBe(0);
  });

  test('cannot be moved in a channel that another member has taken', async () => {
    const { topic, subscriber } = await setUp({ group });
    await publish(topic, range(2), byValue);
    const other = await topic.createSubscriber({ group });
    const seek = track(subscriber.seekAndCommit(other.getChannels()[0], new Date()));
    await pass();
    expect(seek.error).toMatchObject(withCode('NOT_OWNER'));
    expect(await topic.getRemainingMessages(group)).toBe(12);
  });
});
