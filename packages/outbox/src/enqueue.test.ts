import { expect, test } from 'vitest';
import { createOutbox } from './index.ts';
import { PENDING, hang, openTab, range, refuse, valuesOf } from './tabs.test.support.js';

test('values of all tabs are sent once, in one order, under their ids', async () => {
  const tabs = [await openTab(), await openTab(), await openTab()];
  const ids = [];
  for (const value of range(30)) ids.push((await tabs[value % 3].outbox.enqueue(value)).id);
  await tabs[2].outbox.drain();
  const sends = tabs.flatMap((tab) => tab.sends);
  expect(valuesOf(sends)).toEqual(range(30));
  expect(sends.map(({ idempotencyKey }) => idempotencyKey)).toEqual(ids);
  expect(new Set(ids).size).toBe(30);
});

test('captures the value at the call, and getPending returns it after a reload', async () => {
  const first = await openTab({ send: hang });
  const value = { at: new Date(5), tags: new Set(['a']), id: 'mine', removed: [] };
  const expected = structuredClone(value);
  const enqueued = Promise.all([first.outbox.enqueue(value), first.outbox.enqueue(undefined)]);
  value.tags.clear();
  await first.session.close();
  const [a, b] = await enqueued;
  expect(await (await openTab({ send: hang })).outbox.getPending()).toEqual([
    { id: a.id, value: expected, attempts: 0 },
    { id: b.id, value: undefined, attempts: 0 },
  ]);
});

test('getPending reads past one page, and includes what was not awaited', async () => {
  const { outbox } = await openTab({ send: hang });
  for (const value of range(2500)) void outbox.enqueue(value);
  expect(valuesOf(await outbox.getPending())).toEqual(range(2500));
});

test('a dedupe key holds across tabs, also once the value is sent', async () => {
  const [a, b] = [await openTab(), await openTab()];
  const first = await a.outbox.enqueue('one', { dedupeKey: 'k' });
  await a.outbox.drain();
  expect(await b.outbox.enqueue('two', { dedupeKey: 'k' })).toEqual(first);
  await b.outbox.drain();
  expect([...a.sent(), ...b.sent()]).toEqual(['one']);
});

test('a value that cannot be stored or ordered fails alone', async () => {
  const { outbox, sent } = await openTab({ orderBy: (value) => value.key.toString() });
  const values = [{ key: 1 }, { key: 1, run() {} }, {}, { key: 1, last: true }];
  const results = await Promise.allSettled(values.map((value) => outbox.enqueue(value)));
  expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'INVALID_VALUE', 'INVALID_VALUE', undefined]);
  await outbox.drain();
  expect(sent()).toEqual([values[0], values[3]]);
});

test('names, and sessions of other names, keep outboxes apart', async () => {
  const { session, outbox } = await openTab({ send: hang });
  await outbox.enqueue(1);
  for (const name of ['__proto__', '📮'.repeat(1000), 'edits*']) {
    expect(await (await createOutbox(session, name, { send: hang })).getPending()).toEqual([]);
  }
  expect(await (await openTab({}, { name: 'other' })).outbox.getPending()).toEqual([]);
});

test('a mapping for every topic cannot weaken what is stored', async () => {
  const config = { durability: 'none', expiryMs: 1, capacity: 1, retainConsumed: true, channelCount: 5 };
  const topics = { '*': { ...config, subscriberGroups: ['audit'] } };
  const { session, outbox } = await openTab({ send: refuse }, { topics });
  await Promise.all([outbox.enqueue(1), outbox.enqueue(2)]);
  await outbox.drain();
  expect(valuesOf(await outbox.getDeadLetters())).toEqual([1, 2]);
  const stats = (await session.getStats()).topics;
  expect(stats.map(({ name, messages, config }) => [name, messages, config.durability, config.expiryMs])).toEqual([
    ['outbox:v1:dead:edits', 2, 'strict', Infinity],
    ['outbox:v1:notices:edits', 0, 'none', Infinity],
    [PENDING, 0, 'strict', Infinity],
    ['outbox:v1:state:edits', 0, 'strict', Infinity],
  ]);
});
