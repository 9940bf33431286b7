import { expect, test } from 'vitest';
import { bridge } from './index.ts';
import { readSettings } from './options.ts';

const session: any = { getTopic() {} };
const connection: any = { request() {}, status() {}, closed() {} };
const valid: any = { topic: 'orders', subject: 'orders.all', stream: 'ORDERS', direction: 'both' };
const refusal = (text) => ({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(text) });

test.each([
  ...['', 7, undefined, 'x'.repeat(1020)].map((topic) => ({ topic })),
  ...['a b', 'a\r\nPUB b', 'a..b', '.a', 'a.>.b', 'a.*', '>', ['a']].map((subject) => ({ subject })),
  ...['a.b', 'a/b', 'a b', '*', null].map((stream) => ({ stream })),
  ...[0, 1.5, 5000, '8'].map((maxInFlight) => ({ maxInFlight })),
  ...['orders', 'nats:orders', ''].map((deadLetter) => ({ deadLetter })),
  ...[null, { encode() {} }].map((codec) => ({ codec })),
  { direction: 'sideways' },
  { orderBy: 'thread' },
  { toString: 1 },
])('a wrong option is refused by name: %#', async (change) => {
  const refused = bridge(session, connection, { ...valid, ...change });
  await expect(refused).rejects.toMatchObject(refusal(`options.${Object.keys(change)[0]}`));
});

test('a wrong argument is refused by name', async () => {
  await expect(bridge(connection, session, valid)).rejects.toMatchObject(refusal('session must be'));
  await expect(bridge(session, Promise.resolve() as any, valid)).rejects.toMatchObject(refusal('not Promise'));
  await expect(bridge(session, connection, null as any)).rejects.toMatchObject(refusal('options must be'));
});

test('the stored names are the documented ones', () => {
  expect(readSettings(session, connection, { ...valid, subject: 'orders.>', direction: 'down' })).toMatchObject({
    group: 'nats:ORDERS/orders.>',
    homeTopic: 'nats:orders',
    cursorName: 'nats-cursor:ORDERS/orders.> orders',
    deadLetter: 'nats-dead:orders',
  });
});
