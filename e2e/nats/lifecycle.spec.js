import { readFileSync } from 'node:fs';
import { ORDERS, expect, range, sendAll, test, valuesIn } from './fixtures.js';

const failure = (code, text) => ({ name: 'TopicError', code, message: expect.stringContaining(text) });
const failureOf = (promise) => promise.then(undefined, ({ name, code, message }) => ({ name, code, message }));

test('a missing stream or subject is named, and leaves no group behind', async ({ addStream, device }) => {
  const tab = await device('a');
  expect(await failureOf(tab.start('both'))).toEqual(failure('INVALID_ARGUMENT', 'stream "ORDERS" does not exist'));
  await addStream({ subjects: ['invoices.*'] });
  expect(await failureOf(tab.start('up'))).toEqual(failure('INVALID_ARGUMENT', 'does not hold subject "orders.all"'));
  expect(await tab.topic.getSubscriberGroups()).toEqual(new Set());
  expect(await tab.session.getTopicNames()).toEqual(['orders']);
});

test.describe('without JetStream', () => {
  test.use({ natsOptions: { hasJetStream: false } });

  test('the bridge is refused', async ({ device }) => {
    expect(await failureOf((await device('a')).start('up'))).toEqual(failure('UNSUPPORTED', 'JetStream'));
  });
});

test('a stream that goes missing is named, and values wait for it', async ({ nats, addStream, device }) => {
  await addStream();
  const tab = await (await (await device('a')).listen()).start('both');
  await tab.publishAll(['before']);
  await expect.poll(tab.waiting).toBe(0);
  await nats.manager.streams.delete(ORDERS.stream);
  await tab.publishAll(['during']);
  await expect.poll(() => tab.bridge.getStatus().error?.message).toContain('stream "ORDERS" does not exist');

  await addStream();
  await expect.poll(() => valuesIn(nats)).toEqual(['during']);
  await sendAll(nats, ['after']);
  await expect.poll(tab.values).toEqual(['before', 'during', 'after']);
  await expect.poll(() => tab.bridge.getStatus().error).toBeUndefined();
});

test('one tab works, and another takes over however it goes', async ({ nats, addStream, device }) => {
  await addStream();
  const watcher = await (await device('a')).listen();
  const tabs = [];
  while (tabs.length < 6) tabs.push(await (await device('a')).start('both'));
  const exits = [
    [(tab) => tab.bridge.close(), 'closed'],
    [(tab) => tab.session.close(), 'closed'],
    [(tab) => tab.topic.release(), 'closed'],
    [(tab) => tab.connection.close(), 'closed', 'CONNECTION_LOST'],
    [(tab) => tab.relay.cut(), 'offline'],
  ];
  for (const [round, [leave, state, code]] of exits.entries()) {
    const states = () => tabs.map((tab) => tab.state()).sort();
    await expect.poll(states).toEqual(['active', ...Array(tabs.length - 1).fill('standby')]);
    const [active] = tabs.splice(
      tabs.findIndex((tab) => tab.state() === 'active'),
      1,
    );
    await watcher.publishAll(range(500, round * 500));
    await Promise.all([sendAll(nats, range(100, round * 100).map(String)), leave(active)]);
    expect(active.bridge.isActive()).toBe(state !== 'closed');
    await expect.poll(active.state).toBe(state);
    expect(tabs.map((tab) => tab.bridge.isActive())).not.toContain(false);
    expect(active.events.error.map((error) => error.code)).toEqual(code ? [code] : []);
    expect(active.events.status.at(-1)).toBe(active.bridge.getStatus());
  }
  await expect.poll(() => watcher.values().filter((value) => !Number.isInteger(value))).toEqual(range(500).map(String));
  await expect.poll(tabs[0].waiting).toBe(0);
  expect((await valuesIn(nats)).filter(Number.isInteger)).toEqual(range(2500));
});

test('closing waits for what was sent, and leaves the connection and the rest', async ({ nats, addStream, device }) => {
  await addStream();
  const tab = await (await device('a')).start('up', { maxInFlight: 8 });
  const closed = new Promise((resolve) => tab.bridge.on('status', ({ sent }) => sent && resolve(tab.bridge.close())));
  await tab.publishAll(range(5000));
  await closed;
  await tab.bridge[Symbol.asyncDispose]();
  const { state, sent } = tab.bridge.getStatus();
  expect([state, await nats.count(ORDERS.stream), await tab.waiting()]).toEqual(['closed', sent, 5000 - sent]);
  expect(sent).toBeLessThan(5000);

  await tab.connection.flush();
  await tab.connection.close();
  expect(await failureOf(tab.start('up'))).toEqual(failure('CONNECTION_LOST', 'closed'));
});

test('a bridge has its documented members and no others', async ({ addStream, device }) => {
  await addStream();
  const { bridge } = await (await device('a')).start('both');
  const prototype = Object.getPrototypeOf(bridge);
  expect(new Set(Reflect.ownKeys(bridge))).toEqual(new Set(['group', 'deadLetter', Symbol.asyncDispose]));
  expect(Reflect.ownKeys(prototype).sort()).toEqual(['close', 'constructor', 'getStatus', 'isActive', 'on']);
  expect(Object.getPrototypeOf(prototype)).toBe(Object.prototype);
  expect(Reflect.ownKeys(bridge.constructor).sort()).toEqual(['length', 'name', 'prototype']);

  expect(bridge.isActive()).toBe(true);
  const closing = bridge.close();
  expect(bridge.isActive()).toBe(false);
  await closing;
});

test('a codec that never answers does not hold up closing', async ({ nats, addStream, device }) => {
  await addStream();
  let callCount = 0;
  const hang = () => new Promise(() => callCount++);
  const tab = await (await device('a')).start('both', { codec: { encode: hang, decode: hang } });
  await Promise.all([tab.publishAll([1]), sendAll(nats, [2])]);
  await expect.poll(() => callCount).toBe(2);
  await tab.bridge.close();
  expect([await tab.waiting(), tab.events['set-aside']]).toEqual([1, []]);
});

test('destroying the group closes the bridge in every tab', async ({ addStream, device }) => {
  await addStream();
  const tabs = [await (await device('a')).start('up'), await (await device('a')).start('up')];
  await tabs[0].publishAll([1]);
  await expect.poll(tabs[0].waiting).toBe(0);
  await tabs[0].topic.destroySubscriberGroup(tabs[0].bridge.group);
  await expect.poll(() => tabs.map((tab) => tab.bridge.getStatus().error?.code)).toEqual(['DESTROYED', 'DESTROYED']);
  expect(await tabs[0].topic.getSubscriberGroups()).toEqual(new Set());
});

test("an app's mapping for every topic leaves the checkpoint alone", async ({ nats, addStream, device }) => {
  await addStream();
  const session = { topics: { '*': { capacity: 1, durability: 'none', channelCount: 4 } } };
  const tab = await (await (await device('a', { session })).listen()).start('down');
  await sendAll(nats, range(20));
  await expect.poll(tab.values).toEqual(range(20));
  const { topics } = await tab.session.getStats();
  const kept = expect.objectContaining({ capacity: Infinity, durability: 'relaxed', channelCount: 1 });
  expect(topics.filter(({ name }) => name !== 'orders').map(({ config }) => config)).toEqual([kept, kept]);
});

test.describe('with the permissions in the docs', () => {
  const page = readFileSync(new URL('../../docs/guides/nats.md', import.meta.url), 'utf8');
  const config = /^authorization \{$.*?^\}$/ms.exec(page)[0].replace(/\$[A-Z]+_PASSWORD/g, 'test');
  const login = { user: 'u42', pass: 'test', inboxPrefix: '_INBOX_u42' };
  test.use({ natsOptions: { config, login: { user: 'backend', pass: 'test' } } });

  test('a user bridges their own subject, and is told what another one lacks', async ({ addStream, device }) => {
    await addStream({ subjects: ['orders.*'] });
    const own = { subject: 'orders.u42' };
    const a = await (await device('a', { login })).start('both', own);
    const b = await (await (await device('b', { login })).listen()).start('both', own);
    await a.publishAll(range(600));
    await expect.poll(b.values).toEqual(range(600));
    expect([a.events.error, b.events.error]).toEqual([[], []]);

    const mistaken = await (await device('c', { login })).start('both', { subject: 'orders.u43' });
    await mistaken.publishAll([1]);
    const messages = () => mistaken.events.error.map(({ message }) => message).join('\n');
    await expect.poll(messages).toMatch(/lacks a permission.*"orders\.u43"/);
    await expect.poll(messages).toMatch(/lacks a permission.*CONSUMER\.CREATE/);
    expect(await mistaken.waiting()).toBe(1);
  });
});
