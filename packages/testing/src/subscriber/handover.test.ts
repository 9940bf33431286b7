import fc from 'fast-check';
import { reset } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { ascending, byValue, crash, openTab, pass, publish, range, sleep, watchDisk } from './harness.test.support.ts';
import { searchOptions } from './harness.test.support.ts';

const group = 'billing';

async function startMember(handler, options = {}, subscriberOptions = {}) {
  const member = await (await openTab()).createSubscriber({ group, ...subscriberOptions });
  member.consume(handler, { onError() {}, ...options });
  return member;
}

test('a newcomer waits for the handler that is running in its channel, which is not aborted', async () => {
  const topic = await openTab({ channelCount: 2 });
  const events = [];
  const handlerFor = (name) => async (element, context) => {
    await sleep(60_000);
    events.push([name, element.value, context.attempt, context.signal.aborted]);
  };
  await startMember(handlerFor('old'));
  await publish(topic, ['a', 'b'], 1);
  void startMember(handlerFor('new'), {}, { channels: [1] });
  await pass(120_000);
  expect(events).toEqual([
    ['old', 'a', 1, false],
    ['new', 'b', 1, false],
  ]);
});

test('a slow handler keeps only its own channel from a newcomer', async () => {
  const topic = await openTab({ channelCount: 3 });
  await startMember(() => sleep(60_000));
  await publish(topic, range(2, 1), byValue);
  const handled = [];
  void startMember(({ value }) => handled.push(value), {}, { channels: [1, 2] });
  await pass(5000);
  expect(handled).toEqual([2]);
});

test.each([
  ['subscriber', (member) => member],
  ['topic', (member) => member.getNamedTopic()],
  ['session', (member) => member.getNamedTopic().getTopicService()],
])('closing the %s in mid-handler commits that value before the next owner starts', async (_, pick) => {
  const topic = await openTab({ channelCount: 1 });
  const [first, second] = [vi.fn(() => sleep(100)), vi.fn()];
  const leaver = await startMember(first);
  await startMember(second);
  await publish(topic, range(3));
  await pass(150);
  void pick(leaver).close();
  await pass(1000);
  expect([first, second].map(({ mock }) => mock.calls.map(([{ value }]) => value))).toEqual([[0, 1], [2]]);
});

test('after a crash only the interrupted value is handled again, under the same id', async () => {
  const topic = await openTab({ channelCount: 1 });
  const [first, second] = [vi.fn(() => sleep(100)), vi.fn()];
  const victim = await startMember(first);
  await startMember(second);
  const [, { id }] = await publish(topic, range(3));
  await pass(150);
  await crash(victim.getNamedTopic());
  expect(second.mock.calls).toMatchObject([
    [{ value: 1, id }, { attempt: 2 }],
    [{ value: 2 }, { attempt: 1 }],
  ]);
});

const step = fc.record({
  action: fc.constantFrom('join', 'join', 'close', 'close', 'publish', 'publish', 'restart', 'grow'),
  pick: fc.nat(20),
  thenMs: fc.constantFrom(0, 0, 1, 2, 5, 20),
});

test('members that come and go under load, on a slow disk, handle each value once and each channel in order', async () => {
  const disk = watchDisk();
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 10, maxLength: 30 }),
    fc.nat(3),
    async (steps, diskMs) => {
      disk.beforeWrite = undefined;
      const topic = await openTab({ channelCount: 4, subscriberGroups: [group] });
      const publisher = await topic.createPublisher({ orderBy: byValue });
      disk.beforeWrite = () => diskMs && sleep(diskMs);

      const handled = [];
      const busyChannels = new Set();
      const overlaps = [];
      const handler = async ({ value, channel }, { attempt }) => {
        if (busyChannels.has(channel)) overlaps.push(value);
        busyChannels.add(channel);
        if (value % 3) await sleep(value % 4);
        busyChannels.delete(channel);
        if (value % 11 === 0 && attempt === 1) throw new Error('once');
        handled.push({ value, channel });
      };
      const consume = (member, pick) =>
        member.consume(handler, { concurrency: 1 + (pick % 3), retry: { minDelayMs: 3 }, onError() {} });
      const join = async (pick) => {
        const member = await (await openTab()).createSubscriber({ group });
        return { member, consumer: consume(member, pick) };
      };
      const restart = async ({ member, consumer }, pick) => ({
        member,
        consumer: await consumer.stop().then(() => consume(member, pick)),
      });

      const members = [join(0)];
      let count = 0;
      for (const { action, pick, thenMs } of steps) {
        const index = pick % members.length;
        if (action === 'join') members.push(join(pick));
        if (action === 'close' && members.length > 1)
          void members.splice(index, 1)[0].then(({ member }) => member.close());
        if (action === 'restart') members[index] = members[index].then((running) => restart(running, pick));
        if (action === 'grow') void topic.createPublisher({ channelCount: topic.getChannelCount() + 1 });
        if (action === 'publish') range(pick * 2).forEach(() => void publisher.publish(count++));
        await pass(thenMs);
      }
      await pass(5000);

      expect(ascending(handled.map(({ value }) => value))).toEqual(range(count));
      expect(overlaps).toEqual([]);
      for (const channel of range(topic.getChannelCount())) {
        const values = handled.filter((each) => each.channel === channel).map(({ value }) => value);
        expect(values).toEqual(ascending(values));
      }
      expect(await topic.getRemainingMessages(group)).toBe(0);
    },
  );
  await fc.assert(property.afterEach(reset), searchOptions(20));
}, 600_000);
