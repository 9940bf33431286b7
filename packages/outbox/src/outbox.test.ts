import { RetryLater, connect } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import * as api from './index.ts';
import { NEVER, PENDING, failWith, hang, openTab } from './tabs.test.support.js';

const { createOutbox } = api;

test('exports its two functions and the errors that a send throws', () => {
  expect(Object.keys(api).sort()).toEqual(['PermanentError', 'RetryLater', 'createOutbox', 'httpSender']);
});

test('an outbox has its documented members and no others', async () => {
  const { outbox } = await openTab();
  const names = new Set();
  for (let owner = outbox; owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const name of Object.getOwnPropertyNames(owner)) names.add(name);
  }
  expect([...names].sort().join(' ')).toBe(
    'cancel clear close constructor discard drain enqueue enqueueIn getDeadLetters getPending getState isActive onChange onClose outcome pause redrive resume watch',
  );
  expect(Reflect.ownKeys(outbox.constructor).sort()).toEqual(['length', 'name', 'prototype']);
});

describe('lifetime', () => {
  test('close stores what was enqueued, refuses later calls, and leaves the same name usable', async () => {
    const { session, outbox } = await openTab({ send: failWith(new RetryLater()), retry: NEVER });
    const sent = [];
    const twin = await createOutbox(session, 'edits', { send: (value) => sent.push(value) });
    const enqueued = outbox.enqueue(1);
    await Promise.all([outbox.close(), outbox[Symbol.asyncDispose](), enqueued]);
    expect(outbox.isActive()).toBe(false);
    for (const method of 'enqueue getPending getDeadLetters getState redrive discard drain pause resume clear'.split(
      ' ',
    )) {
      await expect(outbox[method]()).rejects.toMatchObject({
        code: 'CLOSED',
        message: expect.stringContaining('edits'),
      });
    }
    await twin.drain();
    expect(sent).toEqual([1]);
    await twin.close();
    expect((await session.getStats()).topics.flatMap(({ groups }) => groups)).toMatchObject([{ members: [] }]);
  });

  test.for(['outbox', 'session'])('closing the %s aborts a send with no wait, and keeps the value', async (closed) => {
    const tab = await openTab({ send: hang });
    await tab.outbox.enqueue(1);
    await expect.poll(tab.sent).toEqual([1]);
    vi.useFakeTimers();
    await tab[closed].close();
    expect(tab.sends[0].signal.aborted).toBe(true);
    vi.useRealTimers();
    const next = await openTab();
    await next.outbox.drain();
    expect(next.sends).toMatchObject([{ value: 1, attempt: 1 }]);
  });

  test.for(['outbox', 'session'])('onClose runs each action once when the %s closes', async (closed) => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    const tab = await openTab();
    const action = vi.fn();
    tab.outbox.onClose(failWith(new Error('action')));
    tab.outbox.onClose(action);
    await tab[closed].close();
    await expect.poll(() => action.mock.calls).toEqual([[undefined]]);
    await tab.outbox.close();
    tab.outbox.onClose(action);
    expect([action.mock.calls.length, logged.mock.calls.length]).toEqual([2, 1]);
    expect(() => tab.outbox.onClose()).toThrow('action');
  });

  test.for([
    ['its topic is destroyed', (topic) => topic.destroy()],
    ['its group is destroyed', (topic) => topic.destroySubscriberGroup('senders')],
    ['its handle is released', (topic) => topic.release()],
  ])('it carries on after %s', async ([, breakIt]) => {
    const { session, outbox, sent } = await openTab();
    await outbox.enqueue(1);
    await outbox.drain();
    await breakIt(await session.getTopic(PENDING));
    await outbox.enqueue(2);
    await outbox.drain();
    expect(sent()).toEqual([1, 2]);
  });

  test('bad arguments are refused by name, and create nothing', async () => {
    const session = await connect();
    const send = () => {};
    const refuses = (promise, name) =>
      expect(promise).rejects.toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(name) });
    await refuses(createOutbox(Promise.resolve(session), 'a', { send }), 'session');
    for (const name of ['', 5, 'x'.repeat(1001)]) await refuses(createOutbox(session, name, { send }), 'name');
    await refuses(createOutbox(session, 'a'), 'options');
    await refuses(createOutbox(session, 'a', {}), 'options.send');
    await refuses(createOutbox(session, 'a', { send, sendBatch: send }), 'sendBatch');
    await refuses(createOutbox(session, 'a', { sendBatch: send, maxBatch: 0 }), 'options.maxBatch');
    await refuses(createOutbox(session, 'a', { send, orderBy: 'id' }), 'options.orderBy');
    await refuses(createOutbox(session, 'a', { send, concurrency: 0.5 }), 'options.concurrency');
    await refuses(createOutbox(session, 'a', { send, retry: { minDelayMs: NaN } }), 'options.retry.minDelayMs');
    await refuses(createOutbox(session, 'a', { send, retries: 3 }), 'options.retries is unknown');
    expect(await session.getTopicNames()).toEqual([]);

    const outbox = await createOutbox(session, 'a', { send });
    await refuses(outbox.enqueue(1, { dedupeKey: '' }), 'options.dedupeKey');
    await refuses(outbox.enqueue(1, { delayMs: Infinity }), 'options.delayMs');
    await refuses(outbox.enqueue(1, { expiryMs: 0 }), 'options.expiryMs');
    await refuses(outbox.cancel(1), 'id');
    await refuses(outbox.outcome('id', { timeoutMs: 1 }), 'options.timeoutMs');
    expect(() => outbox.watch(() => {}, { limit: 0 })).toThrow('options.limit');
    expect(() => outbox.enqueueIn({}, 1)).toThrow('tx');
    await refuses(outbox.enqueue(1, null), 'options');
    await refuses(outbox.discard(['id']), 'each id');
    await refuses(outbox.drain({ signal: 1 }), 'options.signal');
    expect(() => outbox.onChange()).toThrow('listener');
    await session.close();
    await expect(createOutbox(session, 'a', { send })).rejects.toMatchObject({ code: 'CLOSED' });
  });
});
