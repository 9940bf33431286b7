// Each setting of a stream, a consumer or a server either works or is refused by name.
import { nanos } from '@nats-io/nats-core';
import { ORDERS, expect, range, sendAll, test, valuesIn } from './fixtures.js';

const errorOf = (tab) => () => tab.bridge.getStatus().error?.message;
const needs = (nats, minor) => test.skip(Number(nats.version.split('.')[1]) < minor, `needs nats-server 2.${minor}`);

async function expectRefusal(tab, direction, setting, code = 'INVALID_ARGUMENT') {
  await expect(tab.start(direction)).rejects.toMatchObject({ code, message: expect.stringContaining(setting) });
  expect(await tab.topic.getSubscriberGroups()).toEqual(new Set());
}

async function expectToSend(nats, tab) {
  await tab.start('up');
  await tab.publishAll(range(3));
  await expect.poll(tab.waiting).toBe(0);
  expect([await nats.count(ORDERS.stream), tab.events.error]).toEqual([3, []]);
}

async function expectToRead(tab, values, options) {
  await (await tab.listen()).start('down', options);
  await expect.poll(tab.values).toEqual(values);
  expect([tab.events.error, tab.events.gap, tab.events['set-aside']]).toEqual([[], [], []]);
}

test.describe('an answer that does not mean stored', () => {
  for (const [answer, reason] of [
    [{ stream: 'ORDERS', seq: 0, duplicate: true }, 'duplicate_window'],
    [{ stream: 'OTHER', seq: 1 }, 'stream "OTHER" answers'],
    [{ ok: true }, 'a subscriber answers'],
  ]) {
    test(`keeps the value: ${JSON.stringify(answer)}`, async ({ nats, addStream, device }) => {
      await addStream();
      const tab = await (await device('a')).start('up');
      tab.relay.answer = answer;
      await tab.publishAll(['kept']);
      await expect.poll(errorOf(tab)).toContain(reason);
      expect([tab.bridge.getStatus().sent, await tab.waiting()]).toEqual([0, 1]);
      tab.relay.answer = undefined;
      await expect.poll(() => tab.bridge.getStatus()).toMatchObject({ sent: 1, error: undefined });
      expect(await valuesIn(nats)).toEqual(['kept']);
    });
  }
});

test.describe('in a cluster', () => {
  test.use({ natsOptions: { clusterSize: 3 } });

  test('a full stream holds values back, and takes them as soon as it has room', async ({
    nats,
    addStream,
    device,
  }) => {
    await addStream({ num_replicas: 3, discard: 'new', max_msgs: 2, duplicate_window: nanos(3_600_000) });
    const tab = await (await device('a')).start('up');
    await tab.publishAll(range(5));
    for (const values of [
      [0, 1],
      [2, 3],
    ]) {
      await expect.poll(() => tab.bridge.getStatus().sent).toBe(values[1] + 1);
      await expect.poll(errorOf(tab)).toContain('max_msgs');
      expect(await valuesIn(nats)).toEqual(values);
      await nats.manager.streams.purge(ORDERS.stream);
    }
    await expect.poll(tab.waiting).toBe(0);
    expect(await valuesIn(nats)).toEqual([4]);
  });
});

for (const storage of ['file', 'memory']) {
  for (const discard of ['old', 'new']) {
    test(`near max_bytes, a value is stored or set aside: ${storage}, ${discard}`, async ({
      nats,
      addStream,
      device,
    }) => {
      await addStream({ storage, discard, max_bytes: 1000 });
      const tab = await (await device('a')).start('up');
      let largestBytes = 0;
      for (let length = 700; length < 850; length++) {
        const asideCount = tab.events['set-aside'].length;
        await tab.publishAll(['x'.repeat(length)], { orderId: 0 });
        await expect.poll(tab.waiting, { intervals: [2] }).toBe(0);
        const { messages, bytes } = (await nats.manager.streams.info(ORDERS.stream)).state;
        expect(messages + tab.events['set-aside'].length - asideCount, `length ${length}`).toBe(1);
        largestBytes = Math.max(largestBytes, bytes);
        if (messages) await nats.manager.streams.purge(ORDERS.stream);
      }
      expect([largestBytes, tab.events.error]).toEqual([discard === 'new' ? 999 : 1000, []]);
    });
  }
}

test('a max_bytes that was lowered under an idle bridge sets values aside', async ({ nats, addStream, device }) => {
  await addStream();
  const tab = await device('a');
  await expectToSend(nats, tab);
  await nats.manager.streams.update(ORDERS.stream, { max_bytes: 1000 });
  const { now } = Date;
  Date.now = () => now() + 31_000;
  try {
    await tab.publishAll(['x'.repeat(1000)]);
    await expect.poll(() => tab.events['set-aside'].length).toBe(1);
  } finally {
    Date.now = now;
  }
});

test('a stream that takes no values can still be read', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, [1]);
  for (const change of [{ max_msg_size: 50 }, { max_msg_size: -1, no_ack: true }, { no_ack: false, sealed: true }]) {
    await nats.manager.streams.update(ORDERS.stream, change);
    const setting = Object.keys(change).at(-1);
    const tab = await device(setting);
    for (const direction of ['up', 'both']) await expectRefusal(tab, direction, setting);
    await expectToRead(tab, [1]);
  }
});

test('a work queue is sent to, but not read', async ({ nats, addStream, device }) => {
  await addStream({ retention: 'workqueue' });
  const tab = await device('a');
  for (const direction of ['down', 'both']) await expectRefusal(tab, direction, "retention 'workqueue'");
  await expectToSend(nats, tab);
});

test('with interest retention, values go up only while there is a consumer', async ({ nats, addStream, device }) => {
  await addStream({ retention: 'interest' });
  const tab = await device('a');
  for (const direction of ['up', 'down']) await expectRefusal(tab, direction, "retention 'interest'");
  const addConsumer = () => nats.manager.consumers.add(ORDERS.stream, { durable_name: 'c', ack_policy: 'explicit' });
  await addConsumer();
  await expectToSend(nats, tab);

  await nats.manager.consumers.delete(ORDERS.stream, 'c');
  await nats.manager.streams.purge(ORDERS.stream);
  await tab.publishAll(['kept']);
  await expect.poll(errorOf(tab)).toContain('no consumer');
  await addConsumer();
  await expect.poll(() => nats.count(ORDERS.stream)).toBe(1);
});

test('max_consumers is named until there is a place', async ({ nats, addStream, device }) => {
  await addStream({ max_consumers: 1 });
  await sendAll(nats, [1]);
  await nats.manager.consumers.add(ORDERS.stream, { durable_name: 'c', ack_policy: 'explicit' });
  const tab = await (await (await device('a')).listen()).start('down');
  await expect.poll(errorOf(tab)).toContain('max_consumers');
  await nats.manager.consumers.delete(ORDERS.stream, 'c');
  await expect.poll(tab.values).toEqual([1]);
});

test('a subject_transform is sent through, and read under the new subject', async ({ nats, addStream, device }) => {
  needs(nats, 10);
  await addStream({ subject_transform: { src: 'orders.*', dest: 'kept.{{wildcard(1)}}' } });
  const tab = await device('a');
  for (const direction of ['down', 'both']) await expectRefusal(tab, direction, 'subject_transform');
  await expectToSend(nats, tab);
  await expectToRead(await device('b'), range(3), { subject: 'kept.all' });
});

test('consumer_limits, first_seq and compression are worked with', async ({ nats, addStream, device }) => {
  needs(nats, 10);
  const limits = { inactive_threshold: nanos(20_000), max_ack_pending: 2 };
  await addStream({ consumer_limits: limits, first_seq: 1000, compression: 's2' });
  await expectToSend(nats, await device('a'));
  await expectToRead(await device('b'), range(3));
});

test('a delete marker is not a value', async ({ nats, addStream, device }) => {
  await addStream();
  await sendAll(nats, [new Uint8Array()], { headers: { 'Nats-Marker-Reason': 'MaxAge' } });
  await sendAll(nats, [1]);
  await expectToRead(await device('a'), [1]);
});

test.describe("with the server's limits on consumers", () => {
  test.use({ natsOptions: { jetStreamConfig: 'domain: hub, limits { max_request_batch: 7, max_ack_pending: 2 }' } });

  test('reading takes smaller steps', async ({ nats, addStream, device }) => {
    await addStream();
    await sendAll(nats, range(50));
    await expectToRead(await device('a'), range(50));
  });
});

test.describe('with an account that may keep nothing in memory', () => {
  const config = 'accounts { A { jetstream { max_mem: 0, max_file: -1 }, users: [{ user: a }] } }\nno_auth_user: a';
  test.use({ natsOptions: { config } });

  test('both directions work', async ({ nats, addStream, device }) => {
    await addStream();
    await expectToSend(nats, await device('a'));
    await expectToRead(await device('b'), range(3));
  });
});

test.describe('with a user who may not pull', () => {
  const user = '{ user: a, permissions { publish { deny: "$JS.API.CONSUMER.MSG.NEXT.>" } } }';
  test.use({ natsOptions: { config: `authorization { users: [${user}] }\nno_auth_user: a` } });

  test('the permission is named', async ({ addStream, device }) => {
    await addStream();
    const tab = await (await device('a')).start('down');
    await expect.poll(() => tab.events.error[0]?.message).toMatch(/lacks a permission.*MSG\.NEXT/);
  });
});

for (const config of ['no_header_support: true', 'max_payload: 100']) {
  test.describe(`with ${config}`, () => {
    test.use({ natsOptions: { config } });

    test('the bridge is refused', async ({ device }) => {
      await expectRefusal(await device('a'), 'both', config.split(':')[0], 'UNSUPPORTED');
    });
  });
}
