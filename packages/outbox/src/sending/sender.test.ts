import { PermanentError, RetryLater } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { NEVER, failWith, hang, openTab, stubNetwork, valuesOf } from '../tabs.test.support.js';

test('a value that keeps failing is tried under one key, with a fresh copy, and then makes way', async () => {
  const onError = vi.fn();
  const error = new TypeError('x is not a function');
  const { outbox, sends } = await openTab({ send: (value) => value.bad++ && failWith(error)(), onError });
  const { id } = await outbox.enqueue({ bad: 1 });
  await outbox.enqueue({ bad: 0 });
  await outbox.drain();
  expect(sends).toMatchObject([
    ...[1, 2, 3].map((attempt) => ({ idempotencyKey: id, attempt, value: { bad: 2 } })),
    { attempt: 1, value: { bad: 1 } },
  ]);
  expect(await outbox.getDeadLetters()).toEqual([{ id, value: { bad: 1 }, error: 'x is not a function' }]);
  expect(onError.mock.calls).toMatchObject(Array(3).fill([error, { id }]));
});

test.for([
  ['RetryLater', new RetryLater()],
  ['RetryLater with a delay', new RetryLater(1)],
  ["Chromium's network error", new TypeError('Failed to fetch')],
  ["Firefox's", new TypeError('NetworkError when attempting to fetch resource.')],
  ["WebKit's", new TypeError('Load failed')],
  ['a timeout', new DOMException('', 'TimeoutError')],
])('%s uses no attempt, though the browser says that it is online', async ([, error]) => {
  stubNetwork(true);
  const { outbox, sends } = await openTab({ send: () => sends.length < 8 && failWith(error)() });
  await outbox.enqueue(1);
  await outbox.drain();
  expect(sends.map(({ attempt }) => attempt)).toEqual(Array(8).fill(1));
  expect(await outbox.getDeadLetters()).toEqual([]);
});

test('offline, any error but a permanent one waits, and online ends the wait', async () => {
  const setOnline = stubNetwork(false);
  const send = (value) => navigator.onLine || failWith(value === 'bad' ? new PermanentError('no') : new Error())();
  const { outbox, sent } = await openTab({ send, retry: { ...NEVER, maxAttempts: 1 } });
  await Promise.all([outbox.enqueue('bad'), outbox.enqueue('good')]);
  await expect.poll(sent).toEqual(['bad', 'good']);
  setOnline(true);
  await expect.poll(() => outbox.getState()).toMatchObject({ pending: 0, dead: 1 });
  expect(sent()).toEqual(['bad', 'good', 'good']);
});

test('an online event during a request that then fails is not missed', async () => {
  const setOnline = stubNetwork(false);
  let fail;
  const { outbox, sends } = await openTab({
    send: () => sends.length === 1 && new Promise((_, reject) => (fail = reject)),
    retry: NEVER,
  });
  await outbox.enqueue(1);
  await expect.poll(() => sends.length).toBe(1);
  setOnline(true);
  await outbox.getState();
  fail(new Error('from before'));
  await expect.poll(() => outbox.getState()).toMatchObject({ pending: 0, dead: 0 });
});

test('the wait in an outage doubles up to its limit', async () => {
  vi.useFakeTimers();
  const times = [];
  const send = () => times.push(Date.now()) && failWith(new RetryLater())();
  const { outbox } = await openTab({ send, retry: { minDelayMs: 1000, maxDelayMs: 8000 } });
  await outbox.enqueue(1);
  await vi.advanceTimersByTimeAsync(40_000);
  [1000, 2000, 4000, 8000, 8000].forEach((floorMs, index) => {
    const waitMs = times[index + 1] - times[index];
    expect(waitMs).toBeGreaterThanOrEqual(floorMs);
    expect(waitMs).toBeLessThanOrEqual(Math.min(8000, floorMs * 1.5));
  });
});

test.for([false, true])('a named wait outlasts online, drain, resume and a reload (usesAttempt %s)', async (uses) => {
  vi.useFakeTimers();
  const setOnline = stubNetwork(true);
  const first = await openTab({ send: failWith(new RetryLater(60_000, { usesAttempt: uses })) });
  await first.outbox.enqueue(1);
  await vi.advanceTimersByTimeAsync(20_000);
  setOnline(true);
  await vi.advanceTimersByTimeAsync(0);
  await first.session.close();
  const { outbox, sends } = await openTab();
  const drained = outbox.drain();
  setOnline(true);
  await outbox.resume();
  await vi.advanceTimersByTimeAsync(39_999);
  expect([first.sends.length, sends.length]).toEqual([1, 0]);
  expect(await outbox.getPending()).toMatchObject([{ attempts: Number(uses) }]);
  await vi.advanceTimersByTimeAsync(1);
  await drained;
  expect(sends).toMatchObject([{ attempt: 1 + Number(uses) }]);
});

test('failed attempts survive a reload, and sends cut short by one are not counted', async () => {
  const first = await openTab({
    send: (value, context) => (context.attempt < 3 ? failWith('no')() : hang(value, context)),
  });
  const { id } = await first.outbox.enqueue(1);
  await expect.poll(() => first.sends.length).toBe(3);
  let tab = first;
  for (let count = 0; count < 4; count++) {
    await tab.session.close();
    tab = await openTab({ send: hang });
    await expect.poll(() => tab.sends).toMatchObject([{ idempotencyKey: id, attempt: 3 }]);
    expect(await tab.outbox.getPending()).toEqual([{ id, value: 1, attempts: 2 }]);
  }
});

test('a send that finishes while its outbox closes is not repeated', async () => {
  const a = await openTab({ send: (_, { signal }) => new Promise((resolve) => (signal.onabort = resolve)) });
  const b = await openTab();
  await Promise.all([b.outbox.enqueue(1), b.outbox.enqueue(2)]);
  await expect.poll(a.sent).toEqual([1]);
  await Promise.all([a.outbox.close(), b.outbox.drain()]);
  expect([a.sent(), b.sent()]).toEqual([[1], [2]]);
});

test('each key keeps its order while tabs come and go, within the concurrency of each tab', async () => {
  const delivered = [];
  const busyKeys = new Set();
  const loads = [];
  function openSender() {
    let running = 0;
    async function send({ key, index }) {
      if (busyKeys.has(key)) throw new PermanentError('two at once');
      busyKeys.add(key);
      loads.push(++running);
      await new Promise((resolve) => setImmediate(resolve));
      running--;
      busyKeys.delete(key);
      delivered.push({ key, index });
    }
    return openTab({ send, orderBy: ({ key }) => key, concurrency: 3 });
  }
  const values = Array.from({ length: 300 }, (_, index) => ({ key: index % 20, index }));
  const first = await openSender();
  await Promise.all(values.map((value) => first.outbox.enqueue(value)));
  const [second] = [await openSender(), await openSender()];
  await first.outbox.close();
  await second.outbox.drain();
  expect(delivered.toSorted((a, b) => a.key - b.key)).toEqual(values.toSorted((a, b) => a.key - b.key));
  expect(Math.max(...loads)).toBe(3);
});

test('a key in an outage holds up no other, even one at a time', async () => {
  const send = (value) => value === 0 && failWith(new RetryLater())();
  const { outbox } = await openTab({ send, orderBy: (value) => value, retry: NEVER });
  for (const value of [0, 1, 2]) await outbox.enqueue(value);
  await expect.poll(async () => valuesOf(await outbox.getPending())).toEqual([0]);
});

test('a send that always fails at once leaves the page its thread', async () => {
  const { outbox, sends } = await openTab({ send: failWith(new RetryLater(0)) });
  await outbox.enqueue(1);
  await expect.poll(() => sends.length).toBeGreaterThan(3);
});
