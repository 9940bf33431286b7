import { describe, expect, test } from 'vitest';
import { ascending, byValue, crash, createGate, drain, drainValues, openTab, pass } from './harness.test.support.ts';
import { publish, range, sleep, statsOf, takeLogged, track, watchDisk, withCode } from './harness.test.support.ts';

const group = 'billing';
const join = async (options = {}) => (await openTab()).createSubscriber({ group, ...options });
const sharesOf = (members) => ascending(members.map((member) => member.getChannels().length));

async function joinRecording(options = {}) {
  const events = [];
  const member = await join({
    onChannelsAssigned: (channels) => events.push(['assigned', channels]),
    onChannelsLost: (channels) => events.push(['lost', channels]),
    ...options,
    onChannelsRevoked: (channels) => {
      events.push(['revoked', channels]);
      return options.onChannelsRevoked?.(channels);
    },
  });
  return { member, events };
}

describe('channels', () => {
  test('are spread evenly, and only a newcomer’s or a leaver’s move', async () => {
    const members = [];
    const owned = () => members.map((member) => member.getChannels());
    for (const shares of [[17], [8, 9], [5, 6, 6], [4, 4, 4, 5], [3, 3, 3, 4, 4]]) {
      const before = owned();
      members.push(await join());
      await pass();
      expect(sharesOf(members)).toEqual(shares);
      expect(ascending(owned().flat())).toEqual(range(17));
      before.forEach((channels, index) => expect(channels).toEqual(expect.arrayContaining(owned()[index])));
    }
    for (const shares of [[4, 4, 4, 5], [5, 6, 6], [8, 9], [17]]) {
      const leaver = members.shift();
      const before = owned();
      await leaver.close();
      await pass();
      expect(sharesOf(members)).toEqual(shares);
      before.forEach((channels, index) => expect(owned()[index]).toEqual(expect.arrayContaining(channels)));
    }
  });

  test('settle when many members join at once, as getStats shows', async () => {
    const topics = await Promise.all(range(6).map(() => openTab()));
    const members = await Promise.all(topics.map((topic) => topic.createSubscriber({ group })));
    await pass();
    expect(sharesOf(members)).toEqual([2, 3, 3, 3, 3, 3]);
    const [{ owners }] = (await statsOf(topics[0])).groups;
    expect(owners).toEqual(range(17).map((channel) => members.find((each) => each.getChannels().includes(channel)).id));
  });

  test('may be too few to go round, and the spare member steps in for a crashed one', async () => {
    const topic = await openTab({ channelCount: 1 });
    const owner = await join();
    const { member: spare, events } = await joinRecording({ completeOnEmpty: true });
    await publish(topic, ['a']);
    expect(await spare.receive()).toBeNull();
    await crash(owner.getNamedTopic());
    expect(await spare.receive()).toMatchObject({ value: 'a' });
    expect(events).toEqual([
      ['assigned', []],
      ['assigned', [0]],
    ]);
  });

  test('that move take their prefetched values with them, so each value reaches one member', async () => {
    const topic = await openTab({ channelCount: 4 });
    const first = await join();
    await publish(topic, range(40), byValue);
    const taken = await first.receive();
    await taken.commit();
    const second = await join();
    const [mine, theirs] = [await drain(first), await drain(second)];
    expect(ascending([taken, ...mine, ...theirs].map(({ value }) => value))).toEqual(range(40));
    expect(ascending([...new Set(theirs.map(({ channel }) => channel))])).toEqual(second.getChannels());
  });

  test('reach a receive that was waiting before they came', async () => {
    const topic = await openTab({ channelCount: 2 });
    const [leaver, stayer] = [await join(), await join()];
    const waiting = stayer.receive();
    await publish(topic, ['a'], leaver.getChannels()[0]);
    await leaver.close();
    expect(await waiting).toMatchObject({ value: 'a' });
  });

  test('that are added go to live members and direct subscribers, and no old one moves needlessly', async () => {
    const topic = await openTab({ channelCount: 2 });
    const { member, events } = await joinRecording();
    const subscribers = [
      member,
      await join(),
      await join({ group: undefined }),
      await join({ group: undefined, channels: [0] }),
    ];
    const seen = subscribers.map(() => []);
    subscribers.forEach((subscriber, index) => subscriber.consume(({ value }) => seen[index].push(value)));
    await pass();
    events.length = 0;

    await topic.createPublisher({ channelCount: 6 });
    await publish(topic, range(6), byValue);
    await pass();
    expect(subscribers.map((each) => each.getChannelCount())).toEqual([6, 6, 6, 6]);
    expect(sharesOf(subscribers)).toEqual([1, 3, 3, 6]);
    expect(seen.map(ascending)).toEqual(subscribers.map((each) => each.getChannels()));
    expect(events).toEqual([['assigned', member.getChannels()]]);
  });
});

describe('pinned channels', () => {
  test('go to the member that pins them, and the rest to those that pin none', async () => {
    await openTab({ channelCount: 5 });
    const free = await join();
    const pinner = await join({ channels: [3, 1, 3] });
    expect([free.getChannels(), pinner.getChannels()]).toEqual([
      [0, 2, 4],
      [1, 3],
    ]);
    await pinner.close();
    await pass();
    expect(free.getChannels()).toEqual(range(5));
  });

  test('have one owner each when two members pin the same', async () => {
    const members = [await join({ channels: [4, 5] }), await join({ channels: [4, 5] })];
    expect(members.map((member) => member.getChannels()).sort()).toEqual([[4], [5]]);
  });

  test('leave the group’s other channels to accumulate, and a direct subscriber’s unkept', async () => {
    const topic = await openTab({ channelCount: 3 });
    const direct = await join({ group: undefined, channels: [1] });
    await publish(topic, range(3), byValue);
    expect(await statsOf(topic)).toMatchObject({ messages: 1 });
    expect(await drainValues(direct)).toEqual([1]);

    const pinner = await join({ channels: [1] });
    await publish(topic, range(3, 3), byValue);
    expect(await drainValues(pinner)).toEqual([4]);
    expect(ascending(await drainValues(await join()))).toEqual([3, 5]);
  });
});

describe('callbacks', () => {
  test('give the whole current set on assignment, and only what is moving on revocation', async () => {
    await openTab({ channelCount: 4 });
    const { events } = await joinRecording();
    const other = await joinRecording({ channels: [1, 2] });
    expect(other.events).toEqual([['assigned', [1, 2]]]);
    await other.member.close();
    await pass();
    expect(events).toEqual([
      ['assigned', [0, 1, 2, 3]],
      ['revoked', [1, 2]],
      ['assigned', [0, 3]],
      ['assigned', [0, 1, 2, 3]],
    ]);
  });

  test('hold the channels until onChannelsRevoked settles, and its commit counts', async () => {
    const topic = await openTab({ channelCount: 2 });
    const gate = createGate();
    let result;
    const member = await join({
      onChannelsRevoked: async () => (result = await gate.opened.then(() => element.commit())),
    });
    await publish(topic, ['a', 'b'], 1);
    const element = await member.receive();

    const joining = join({ channels: [1], completeOnEmpty: true });
    await pass(5000);
    const newcomer = await joining;
    const receive = track(newcomer.receive());
    await pass();
    expect([newcomer.getChannels(), receive.state]).toEqual([[], 'pending']);
    gate.open();
    await pass();
    expect(result).toMatchObject({ status: 'committed' });
    expect(receive.value).toMatchObject({ value: 'b' });
  });

  test('count a commit that onChannelsRevoked does not await', async () => {
    const topic = await openTab({ channelCount: 2 });
    const member = await join({ onChannelsRevoked: () => void element.commit() });
    await publish(topic, ['a', 'b'], 1);
    const element = await member.receive();
    expect(await drainValues(await join({ channels: [1] }))).toEqual(['b']);
  });

  test('give a closing member its chance to commit before its channels move', async () => {
    const topic = await openTab({ channelCount: 2 });
    const { member, events } = await joinRecording({ onChannelsRevoked: () => sleep(10).then(() => element.commit()) });
    await publish(topic, ['a', 'b']);
    const element = await member.receive();
    void member.close();
    await pass(10);
    expect(events).toContainEqual(['revoked', [0, 1]]);
    expect(await drainValues(await join())).toEqual(['b']);
  });

  test('announce channels that come back after being revoked for a member that left', async () => {
    await openTab({ channelCount: 2 });
    const gate = createGate();
    const { events } = await joinRecording({ onChannelsRevoked: () => gate.opened });
    const joining = join({ channels: [1] });
    await pass(5000);
    await (await joining).close();
    gate.open();
    await pass();
    expect(events.slice(1)).toEqual([
      ['revoked', [1]],
      ['assigned', [0, 1]],
    ]);
  });

  test('that throw or never settle do not stop a handover', async () => {
    await openTab({ channelCount: 2, subscriberTimeoutMs: 8000 });
    const fail = () => Promise.reject(new Error('callback failed'));
    const thrower = await join({ onChannelsAssigned: fail, onChannelsRevoked: fail });
    const staller = await join({ channels: [0, 1], onChannelsRevoked: () => new Promise(() => {}) });
    expect(takeLogged()).toEqual(range(3).map(() => new Error('callback failed')));
    await thrower.close();

    staller.consume(() => {});
    const joining = join({ channels: [0, 1] });
    await pass(1000);
    (await joining).consume(() => {});
    await pass(7000);
    expect(sharesOf([staller, await joining])).toEqual([1, 1]);
  });
});

describe('destroying the group', () => {
  test('closes its members in every tab, and nobody else', async () => {
    const topic = await openTab();
    const [member, bystander] = [await join(), await join({ group: 'audit' })];
    const receive = track(member.receive());
    await topic.destroySubscriberGroup(group);
    await pass();
    expect(receive.error).toMatchObject(withCode('DESTROYED', group));
    expect([member.isActive(), bystander.isActive()]).toEqual([false, true]);
  });

  test('in the transaction in which a member joins leaves no member waiting for ever', async () => {
    const disk = watchDisk();
    const [topic, other] = [await openTab(), await openTab()];
    disk.beforeWrite = () => sleep(10);
    void topic.ensureSubscriberGroup('keeps the disk busy');
    await pass();
    const receive = track(other.createSubscriber({ group }).then((member) => member.receive()));
    await pass();
    void topic.destroySubscriberGroup(group);
    await pass(5000);
    expect(receive.error).toMatchObject(withCode('DESTROYED'));
  });
});
