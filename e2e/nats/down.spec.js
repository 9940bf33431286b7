import { nanos } from '@nats-io/nats-core';
import { ORDERS, expect, range, sendAll, test, valuesIn } from './fixtures.js';

const CURSOR_NAME = 'nats-cursor:ORDERS/orders.all orders';
const listening = async (device, name, options) => (await device(name, options)).listen();

const lastCheckpoint = async (tab) => (await tab.openMap(CURSOR_NAME)).get('checkpoint');
const copiesIn = async (tab) => (await tab.session.getTopic(CURSOR_NAME, { channelCount: 1 })).browse(0);

/** Waits until the checkpoint has got as far as this. */
const readThrough = (tab, sequence) =>
  expect.poll(async () => (await lastCheckpoint(tab))?.cursor.accountedFor).toBe(sequence);

test('messages come down once and in order, resuming from the checkpoint', async ({ nats, addStream, device }) => {
  await addStream({ subjects: ['orders.*'] });
  await sendAll(nats, range(1500));
  await sendAll(nats, ['for somebody else'], { subject: 'orders.other' });
  const tab = await (await listening(device, 'a')).start('down');
  await expect.poll(tab.values).toEqual(range(1500));
  expect(tab.elements[0].origin).toBe('nats');
  await readThrough(tab, 1501);
  await tab.bridge.close();

  await sendAll(nats, range(10, 1500));
  await tab.start('down');
  await expect.poll(() => tab.bridge.getStatus().received).toBe(10);
  await expect.poll(tab.values).toEqual(range(1510));
  expect(await tab.topic.getSubscriberGroups()).toEqual(new Set());
  expect(tab.events.gap).toEqual([]);

  for (const value of range(40)) {
    await sendAll(nats, [value]);
    await expect.poll(() => tab.elements.length, { intervals: [2] }).toBe(1511 + value);
  }
  await readThrough(tab, 1551);
  await expect.poll(async () => (await copiesIn(tab)).at(-1).value.cursor.sequence).toBe(1551);
  expect((await copiesIn(tab)).length).toBeLessThan(20);
  await tab.bridge.close();
  await expect.poll(async () => (await nats.manager.streams.info(ORDERS.stream)).state.consumer_count).toBe(0);
});

test('a crash between a batch and its checkpoint repeats nothing', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, range(5));
  const tab = await (await listening(device, 'a')).start('down');
  await readThrough(tab, 5);
  const stale = await lastCheckpoint(tab);
  await sendAll(nats, range(5, 5));
  await readThrough(tab, 10);
  await tab.bridge.close();
  await (await tab.openMap(CURSOR_NAME)).set('checkpoint', stale);

  await sendAll(nats, [10]);
  await tab.start('down');
  await expect.poll(() => tab.bridge.getStatus().received).toBe(6);
  await expect.poll(tab.values).toEqual(range(11));
});

test('messages lost with a connection come again', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, [0]);
  const tab = await (await listening(device, 'a')).start('down');
  await readThrough(tab, 1);
  tab.relay.losing = 'down';
  await sendAll(nats, range(20, 1));
  await expect.poll(() => tab.relay.lost).toContain('MSG');
  await tab.goOffline();
  tab.relay.mend();
  await expect.poll(tab.values).toEqual(range(21));
});

test('a full topic holds the stream back, and the bridge still closes', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, range(600));
  const config = { capacity: 50, elementCalculator: 'fixed', subscriberGroups: ['app'] };
  const tab = await (await device('a', { config })).start('down');
  await expect.poll(() => tab.topic.getRemainingMessages('app')).toBe(50);
  await tab.bridge.close();
  await tab.start('down');
  const values = [];
  (await tab.topic.createSubscriber({ group: 'app' })).consume(({ value }) => values.push(value)).done.catch(() => {});
  await expect.poll(() => values).toEqual(range(600));
});

test('what cannot be decoded is kept and reported, and blocks nothing', async ({ nats, addStream, device }) => {
  await addStream();
  const text = (source) => new TextEncoder().encode(source);
  const bodies = [text('{oops'), text(''), Uint8Array.of(0x22, 0xff, 0x22), text('['.repeat(1200) + ']'.repeat(1200))];
  await sendAll(
    nats,
    bodies.flatMap((body, index) => [body, index]),
  );
  const tab = await (await listening(device, 'a')).start('down', { deadLetter: 'rejects' });
  await readThrough(tab, 8);
  await expect.poll(tab.values).toEqual(range(4));

  const letters = (await (await tab.session.getTopic('rejects')).browse(0)).map(({ value }) => value);
  expect(letters.map(({ value }) => value)).toEqual(bodies);
  expect(letters.map(({ sequence }) => sequence)).toEqual([1, 3, 5, 7]);
  expect(letters[0]).toMatchObject({ direction: 'down', subject: ORDERS.subject, error: { name: 'SyntaxError' } });
  expect(tab.events['set-aside']).toEqual(letters);
});

test('a backend gives a key in a header, or orderBy finds one', async ({ nats, addStream, device }) => {
  await addStream({ subjects: ['orders.>'] });
  await sendAll(nats, ['customer-7'], { headers: { 'Tabtopics-Key': 'customer-7' } });
  await sendAll(nats, [22], { headers: { 'tabtopics-key': '22' }, subject: 'orders.eu.north' });
  await sendAll(nats, ['customer-8']);
  const tab = await (await listening(device, 'a')).start('down', { subject: 'orders.>', orderBy: (value) => value });
  await expect.poll(() => tab.elements.length).toBe(3);
  for (const { value, channel } of [...tab.elements]) {
    expect((await tab.publishAll([value], { orderId: value }))[0].channel).toBe(channel);
  }
});

test('a value stored twice comes down once, whatever lies between', async ({ nats, addStream, device }) => {
  await addStream({ duplicate_window: nanos(100) });
  const sender = await (await device('a')).start('up');
  const receiver = await (await listening(device, 'b')).start('down');
  await sender.publishAll([0]);
  await expect.poll(sender.waiting).toBe(0);
  sender.relay.losing = 'down';
  await sender.publishAll(range(20, 1));
  await expect.poll(() => nats.count(ORDERS.stream)).toBe(21);
  await sender.goOffline();

  // More than a topic has dedupe keys for.
  await sendAll(nats, Array(10_500).fill('between'));
  const probe = () => sendAll(nats, ['from a backend'], { headers: { 'Nats-Msg-Id': 'probe' } });
  await probe();
  await expect.poll(async () => (await probe())[0].duplicate, 'the duplicate window to pass').toBe(false);
  await readThrough(receiver, 10_523);
  await receiver.bridge.close();
  await receiver.start('down');

  sender.relay.mend();
  await sender.publishAll([21]);
  await readThrough(receiver, 10_544);
  const own = (values) => values.filter((value) => value !== 'between');
  expect(own(await valuesIn(nats))).toEqual([...range(21), 'from a backend', 'from a backend', ...range(21, 1)]);
  const numbers = () => receiver.values().filter(Number.isInteger);
  await expect.poll(numbers).toEqual(range(22));
  expect(receiver.values().filter((value) => value === 'from a backend')).toHaveLength(1);
});

test.describe('a gap', () => {
  /** Reads five messages, and is away while `change` runs. */
  async function comeBackAfter({ nats, device }, change) {
    await sendAll(nats, range(5));
    const tab = await (await listening(device, 'a')).start('down');
    await readThrough(tab, 5);
    await tab.goOffline();
    await change();
    tab.relay.mend();
    return tab;
  }

  for (const [name, config, isCertain] of [
    ['in a stream of one subject is certain', { max_msgs: 10 }, true],
    ['in a shared stream is possible', { max_msgs: 10, subjects: ['orders.*'] }, false],
  ]) {
    test(name, async ({ nats, addStream, device }) => {
      await addStream(config);
      const tab = await comeBackAfter({ nats, device }, () => sendAll(nats, range(30, 5)));
      await expect.poll(tab.values).toEqual([...range(5), ...range(10, 25)]);
      expect(tab.events.gap).toEqual([{ stream: 'ORDERS', from: 6, to: 25, isCertain }]);
    });
  }

  test('left by a limit for each subject is reported', async ({ nats, addStream, device }) => {
    await addStream({ subjects: ['orders.*'], max_msgs_per_subject: 10 });
    const tab = await comeBackAfter({ nats, device }, async () => {
      await sendAll(nats, ['keeps the start of the stream in place'], { subject: 'orders.other' });
      await sendAll(nats, range(30, 5));
    });
    await expect.poll(tab.values).toEqual([...range(5), ...range(10, 25)]);
    expect(tab.events.gap).toEqual([{ stream: 'ORDERS', from: 6, to: 26, isCertain: false }]);
  });

  test('is reported once, even when nothing follows it', async ({ nats, addStream, device }) => {
    await addStream();
    const tab = await comeBackAfter({ nats, device }, async () => {
      await sendAll(nats, range(3, 5));
      await nats.manager.streams.purge(ORDERS.stream);
    });
    await readThrough(tab, 8);
    await tab.bridge.close();
    await tab.start('down');
    await sendAll(nats, [8]);
    await expect.poll(tab.values).toEqual([...range(5), 8]);
    expect(tab.events.gap).toEqual([{ stream: 'ORDERS', from: 6, to: 8, isCertain: true }]);
  });

  test('is not seen in other subjects, a restart, or the time before a device', async ({ nats, addStream, device }) => {
    await addStream({ subjects: ['orders.*'], max_msgs: 10 });
    const tab = await comeBackAfter({ nats, device }, async () => {
      await sendAll(nats, range(8), { subject: 'orders.other' });
      await nats.kill();
      await nats.restart();
      await sendAll(nats, [5]);
    });
    const newcomer = await (await listening(device, 'b')).start('down');
    await expect.poll(tab.values).toEqual(range(6));
    await expect.poll(newcomer.values).toEqual([4, 5]);
    expect([tab.events.gap, newcomer.events.gap]).toEqual([[], []]);
  });

  for (const count of [2, 9]) {
    test(`is reported when the stream is made again with ${count} messages`, async ({ nats, addStream, device }) => {
      await addStream();
      const tab = await comeBackAfter({ nats, device }, async () => {
        await nats.manager.streams.delete(ORDERS.stream);
        await addStream();
        await sendAll(nats, range(count, 5));
      });
      await expect.poll(tab.values).toEqual(range(5 + count));
      expect(tab.events.gap).toEqual([{ stream: 'ORDERS', from: 6, to: Infinity, isCertain: false }]);
    });
  }
});

test('a mirror can be read, though it is younger than its messages', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, range(600));
  await nats.manager.streams.add({ name: 'COPY', mirror: { name: ORDERS.stream } });
  const tab = await (await listening(device, 'a')).start('down', { stream: 'COPY' });
  await expect.poll(tab.values).toEqual(range(600));
  expect(tab.events.gap).toEqual([]);
});

test('destroying the topics makes a new device, whatever the map holds', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, range(3));
  const before = await (await device('a')).start('down');
  await readThrough(before, 3);
  await before.bridge.close();
  for (const name of await before.session.getTopicNames()) await (await before.session.findTopic(name)).destroy();
  await expect.poll((await (await listening(device, 'a')).start('down')).values).toEqual(range(3));
});

// Spelled out, since every later release must resume from these.
const PLACES = {
  async topic(tab, checkpoint) {
    await tab.session.getTopic(CURSOR_NAME, { channelCount: 1, retainConsumed: true });
    await tab.session.publish(CURSOR_NAME, checkpoint);
  },
  async map(tab, checkpoint) {
    await PLACES.topic(tab, { version: 1, cursor: { sequence: 0, timeMs: 0 }, runs: [], isCopy: true });
    await (await tab.openMap(CURSOR_NAME)).set('checkpoint', checkpoint);
  },
};

for (const [place, store] of Object.entries(PLACES)) {
  test(`a checkpoint from a newer version in the ${place} closes the bridge`, async ({ addStream, device }) => {
    await addStream();
    const tab = await device('a');
    await store(tab, { version: 2 });
    await tab.start('down');
    await expect
      .poll(() => tab.bridge.getStatus())
      .toMatchObject({ state: 'closed', error: { code: 'VERSION_MISMATCH' } });
  });

  test(`a checkpoint of version 1 in the ${place} is resumed from`, async ({ nats, addStream, device }) => {
    await addStream();
    const sendFrom = (value, offset) =>
      sendAll(nats, [value], {
        headers: { 'Tabtopics-Sender': 'other', 'Tabtopics-Place': JSON.stringify([0, 5, { offset }]) },
      });
    await sendFrom('read', 0);
    await sendFrom('repeated', 0);
    await sendFrom('new', 1);
    const tab = await listening(device, 'a');
    await store(tab, {
      version: 1,
      cursor: { sequence: 1, timeMs: Date.now(), created: '2020-01-01T00:00:00Z', accountedFor: 1 },
      runs: [['0 other', { last: { offset: 0 }, timestamp: 5 }]],
    });
    await tab.start('down');
    await readThrough(tab, 3);
    await expect.poll(tab.values).toEqual(['new']);
    expect(tab.events.gap).toEqual([]);
  });
}
