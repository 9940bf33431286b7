import { PermanentError, RetryLater, connect, reset } from 'tabtopics/testing';
import { afterEach, describe, expect, test, vi } from 'vitest';
import * as api from './index.ts';
import { NEVER, failWith, hang, openTab, range, valuesOf } from './tabs.test.support.js';

const { createOutbox } = api;
const PENDING = 'outbox:v1:pending:edits';

afterEach(async () => {
  await reset();
  vi.useRealTimers();
  vi.restoreAllMocks();
});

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

describe('enqueue', () => {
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
    const { session, outbox } = await openTab({ send: failWith(new PermanentError('no')) }, { topics });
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
});

describe('pause', () => {
  test('spans tabs and reloads, and stores one record', async () => {
    const [a, b] = [await openTab(), await openTab()];
    for (let count = 0; count < 5; count++) await b.outbox.resume();
    await b.outbox.pause();
    await b.outbox.enqueue(1);
    await Promise.all([a.session.close(), b.session.close()]);
    const [c, d] = [await openTab(), await openTab()];
    expect(await d.outbox.getState()).toEqual({ pending: 1, dead: 0, paused: true });
    expect([a, b, c, d].flatMap(({ sends }) => sends)).toEqual([]);
    await d.outbox.resume();
    await d.outbox.drain();
    expect([...c.sends, ...d.sends]).toMatchObject([{ value: 1, attempt: 1 }]);
    expect(await (await d.session.getTopic('outbox:v1:state:edits')).browse(0)).toHaveLength(1);
  });

  test('lets the send under way finish, and starts no other', async () => {
    let finish;
    const a = await openTab({ send: () => new Promise((resolve) => (finish = resolve)) });
    const b = await openTab();
    await Promise.all([b.outbox.enqueue(1), b.outbox.enqueue(2)]);
    await expect.poll(a.sent).toEqual([1]);
    await b.outbox.pause();
    finish();
    await expect.poll(() => b.outbox.getState()).toEqual({ pending: 1, dead: 0, paused: true });
    expect(a.sends).toMatchObject([{ value: 1, signal: { aborted: false } }]);
  });
});

describe('clear', () => {
  test("aborts another tab's send, and drops values, dead letters and dedupe keys", async () => {
    const send = (value, context) => {
      if (value === 'bad') throw new PermanentError('no');
      return value === 'slow' && hang(value, context);
    };
    const [a, b] = [await openTab({ send }), await openTab({ send })];
    const states = [];
    a.outbox.onChange((state) => states.push(state));
    await b.outbox.enqueue('bad');
    const old = await b.outbox.enqueue('slow', { dedupeKey: 'k' });
    await b.outbox.enqueue('unsent');
    await expect.poll(() => states.at(-1)).toEqual({ pending: 2, dead: 1, paused: false });
    await expect.poll(a.sent).toEqual(['bad', 'slow']);
    const drained = a.outbox.drain();
    await b.outbox.clear();
    await drained;
    expect(a.sends[1].signal.aborted).toBe(true);
    await expect.poll(() => states.at(-1)).toEqual({ pending: 0, dead: 0, paused: false });
    expect((await b.session.getStats()).bytes).toBe(0);

    expect((await b.outbox.enqueue('new', { dedupeKey: 'k' })).id).not.toBe(old.id);
    await b.outbox.drain();
    expect(a.sent()).toEqual(['bad', 'slow', 'new']);
  });

  test('a send that ignores the abort and then fails leaves no dead letter', async () => {
    let fail;
    const { outbox, sent } = await openTab({ send: (value) => value === 1 && new Promise((_, no) => (fail = no)) });
    await outbox.enqueue(1);
    await expect.poll(sent).toEqual([1]);
    await outbox.clear();
    await outbox.enqueue(2);
    fail(new PermanentError('no'));
    await outbox.drain();
    expect(sent()).toEqual([1, 2]);
    expect(await outbox.getDeadLetters()).toEqual([]);
  });

  test('falls between the calls around it, awaited or not, and leaves a pause', async () => {
    const { outbox } = await openTab();
    await outbox.pause();
    const late = { name: 'after' };
    const calls = [outbox.enqueue('before'), outbox.clear(), outbox.enqueue(late), outbox.enqueue('last')];
    late.name = 'changed';
    await expect(outbox.enqueue(() => {})).rejects.toMatchObject({ code: 'INVALID_VALUE' });
    await Promise.all(calls);
    expect(valuesOf(await outbox.getPending())).toEqual([{ name: 'after' }, 'last']);
    expect((await outbox.getState()).paused).toBe(true);
  });

  test('ends a wait that the server asked for', async () => {
    const { outbox, sent } = await openTab({ send: (value) => value === 1 && failWith(new RetryLater(3_600_000))() });
    await outbox.enqueue(1);
    await expect.poll(sent).toEqual([1]);
    await outbox.clear();
    await outbox.enqueue(2);
    await outbox.drain();
    expect(sent()).toEqual([1, 2]);
  });
});

describe('onChange and drain', () => {
  test("a listener gets the present state, then other tabs' changes, and never the same twice", async () => {
    const a = await openTab({ send: (value) => value === 'bad' && failWith(new PermanentError('no'))() });
    const b = await openTab();
    const states = [];
    const remove = b.outbox.onChange((state) => states.push(Object.values(state).join()));
    const reaches = (state) => expect.poll(() => states.at(-1)).toBe(state);
    await reaches('0,0,false');
    await a.outbox.pause();
    await reaches('0,0,true');
    await Promise.all([a.outbox.enqueue('good'), a.outbox.enqueue('bad')]);
    await reaches('2,0,true');
    await a.outbox.resume();
    await reaches('0,1,false');
    await a.outbox.discard((await a.outbox.getDeadLetters())[0].id);
    await reaches('0,0,false');
    expect(states.filter((state, index) => state === states[index - 1])).toEqual([]);

    remove();
    const later = vi.fn();
    b.outbox.onChange(later);
    await a.outbox.pause();
    await expect.poll(() => later.mock.lastCall).toEqual([{ pending: 0, dead: 0, paused: true }]);
    expect(states.at(-1)).toBe('0,0,false');
  });

  test('a listener that throws is logged, and stops no other', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    const { outbox } = await openTab();
    const error = new Error('listener');
    outbox.onChange(failWith(error));
    await outbox.drain();
    expect(logged).toHaveBeenCalledWith('tabtopics:', error);
  });

  test('drain covers an enqueue that was not awaited, and needs no timer', async () => {
    const { outbox, sent } = await openTab({ send: (value) => value % 7 || failWith(new PermanentError('no'))() });
    vi.useFakeTimers();
    for (const value of range(40)) void outbox.enqueue(value);
    await outbox.drain();
    expect(sent()).toEqual(range(40));
  });

  test('a backlog is announced now and then, not value by value, and also when it stalls', async () => {
    vi.useFakeTimers();
    const send = (value, context) => (value < 150 ? new Promise((done) => setTimeout(done, 1)) : hang(value, context));
    const { outbox } = await openTab({ send });
    const counts = [];
    outbox.onChange(({ pending }) => counts.push(pending));
    for (const value of range(200)) void outbox.enqueue(value);
    await vi.advanceTimersByTimeAsync(250);
    expect(counts.at(-1)).toBe(50);
    expect(counts.length).toBeLessThan(8);
  });

  test('drain rejects with the reason of its signal, and when the outbox or its session closes', async () => {
    const [a, b] = [await openTab({ send: hang }), await openTab({ send: hang })];
    await a.outbox.enqueue(1);
    const controller = new AbortController();
    const drains = Promise.allSettled([a.outbox.drain(), b.outbox.drain()]);
    const aborted = a.outbox.drain({ signal: controller.signal });
    controller.abort('enough');
    await expect(aborted).rejects.toBe('enough');
    await Promise.all([a.outbox.close(), b.session.close()]);
    expect((await drains).map(({ reason }) => reason.code)).toEqual(['CLOSED', 'CLOSED']);
  });

  test('an idle outbox asks and publishes nothing, though somebody is listening', async () => {
    vi.useFakeTimers();
    const { session, outbox } = await openTab();
    outbox.onChange(() => {});
    await outbox.enqueue(1);
    await outbox.drain();
    await vi.advanceTimersByTimeAsync(1000);
    const topic = Object.getPrototypeOf(await session.getTopic(PENDING));
    const spies = [vi.spyOn(session, 'publish'), vi.spyOn(topic, 'browse'), vi.spyOn(topic, 'getRemainingMessages')];
    await vi.advanceTimersByTimeAsync(600_000);
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  });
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
