import { ORDERS, expect, range, sendAll, test } from './fixtures.js';

const LARGE = 'x'.repeat(900_000);
const lengthsIn = (tab) => tab.values().map(({ length }) => length);

test('on a slow link a large message crosses once, and what waits behind it does not fail', async ({
  nats,
  addStream,
  device,
}) => {
  await addStream();
  const [reader, writer] = [await (await device('a')).listen(), await (await device('b')).listen()];
  for (const tab of [reader, writer]) await tab.start('both');
  await sendAll(nats, ['1']);
  await expect.poll(() => [reader, writer].map(lengthsIn)).toEqual([[1], [1]]);

  reader.relay.bytesPerSecond.down = writer.relay.bytesPerSecond.up = 50_000;
  await writer.publishAll([LARGE.slice(1)]);
  await sendAll(nats, [LARGE]);
  await expect.poll(() => reader.relay.carriedBytes.down).toBeGreaterThan(50_000);
  await reader.publishAll(['22']);
  await expect.poll(() => lengthsIn(reader), { timeout: 90_000 }).toContain(LARGE.length);
  reader.relay.bytesPerSecond = {};

  for (const tab of [reader, writer]) {
    await expect.poll(() => lengthsIn(tab).sort()).toEqual([1, 2, LARGE.length - 1, LARGE.length]);
    await expect.poll(tab.waiting).toBe(0);
    expect(tab.events.error).toEqual([]);
  }
  expect(reader.relay.carriedBytes.down).toBeLessThan(2.1 * LARGE.length);
  expect(writer.relay.carriedBytes.up).toBeLessThan(1.1 * LARGE.length);
});

for (const config of ['max_pending: 2MB', 'write_deadline: "3s"']) {
  test.describe(`with ${config}`, () => {
    test.use({ natsOptions: { config } });

    test('a backlog of large messages does not get the connection dropped', async ({ nats, addStream, device }) => {
      await addStream();
      // The small ones make the link look fast first.
      const values = [...range(1500).map(String), ...Array(40).fill(LARGE)];
      await sendAll(nats, values);
      const tab = await (await device('a')).listen();
      const { client_id: clientId } = tab.connection.info;
      tab.relay.bytesPerSecond.down = 5_000_000;
      await tab.start('down');
      await expect.poll(() => tab.elements.length, { timeout: 90_000 }).toBe(values.length);
      expect(lengthsIn(tab)).toEqual(values.map(({ length }) => length));
      expect([tab.connection.info.client_id, tab.events.error, tab.events.gap]).toEqual([clientId, [], []]);
    });
  });
}

test('a pull that is used up to the byte is followed by the next', async ({ nats, addStream, device }) => {
  await addStream();
  const tab = await (await device('a')).listen();
  // A pull begins at 64 KiB, and counts the subject and the reply subject too.
  const reply = `$JS.ACK.${ORDERS.stream}.tabtopics-${'n'.repeat(22)}.1.1.1.${Date.now()}000000.1`;
  const text = 'x'.repeat(65_536 - ORDERS.subject.length - reply.length - 2);
  for (const value of [text, 'next']) await nats.client.publish(ORDERS.subject, JSON.stringify(value));
  await tab.start('down');
  await expect.poll(() => lengthsIn(tab)).toEqual([text.length, 4]);
  expect(tab.events.error).toEqual([]);
});
