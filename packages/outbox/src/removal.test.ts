import fc from 'fast-check';
import { transaction } from 'tabtopics/state';
import { PermanentError, RetryLater, reset } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import {
  NEVER,
  enqueueAll,
  failWith,
  hang,
  openTab,
  range,
  refuse,
  stubNetwork,
  valuesOf,
} from './tabs.test.support.js';

const pendingOf = async (outbox) => valuesOf(await outbox.getPending());

describe('cancel', () => {
  test('takes a value from the front, middle or back, for every tab and for good', async () => {
    const [a, b] = [await openTab(), await openTab()];
    await a.outbox.pause();
    const ids = await enqueueAll(a.outbox, range(6));
    for (const index of [3, 0, 5, 2]) expect(await b.outbox.cancel(ids[index])).toBe(true);
    expect([await a.outbox.cancel(ids[3]), await a.outbox.cancel('nothing')]).toEqual([false, false]);
    expect([await pendingOf(a.outbox), (await a.outbox.getState()).pending]).toEqual([[1, 4], 2]);
    expect(await a.outbox.outcome(ids[2])).toEqual({ status: 'cancelled' });
    await Promise.all([a.outbox.resume(), b.outbox.drain()]);
    expect([...a.sent(), ...b.sent()]).toEqual([1, 4]);
    expect(await a.outbox.cancel(ids[1])).toBe(false);
    const { topics } = await a.session.getStats();
    expect(topics.find(({ name }) => name.includes('pending'))).toMatchObject({ messages: 0, bytes: 0 });
  });

  test('is false for a value that is being sent or has been tried, and true for those behind it', async () => {
    const send = (value, context) => value === 'slow' && hang(value, context);
    const first = await openTab({ send });
    const ids = await enqueueAll(first.outbox, ['quick', 'quick', 'slow', 'next', 'later', 'last']);
    await expect.poll(first.sent).toContain('slow');
    expect([await first.outbox.cancel(ids[2]), await first.outbox.cancel(ids[3])]).toEqual([false, true]);
    await first.outbox.pause();
    await first.session.close();
    const { outbox } = await openTab();
    expect([await outbox.cancel(ids[2]), await outbox.cancel(ids[4])]).toEqual([false, true]);
    expect(await pendingOf(outbox)).toEqual(['slow', 'last']);
  });

  test.for([
    ['offline', false, new TypeError('Failed to fetch'), true],
    ['online', true, new TypeError('Failed to fetch'), false],
    ['offline, by a timeout', false, new DOMException('', 'TimeoutError'), false],
  ])('of a value that has failed %s', async ([, onLine, error, isCancelled]) => {
    stubNetwork(onLine);
    const { outbox, sends } = await openTab({ send: failWith(error) });
    const { id } = await outbox.enqueue(1);
    await expect.poll(() => sends.length).toBeGreaterThan(2);
    expect(await outbox.cancel(id)).toBe(isCancelled);
    expect((await outbox.getState()).pending).toBe(isCancelled ? 0 : 1);
  });

  test('stops trusting a browser that calls itself offline once a server has answered it', async () => {
    stubNetwork(false);
    const { outbox, sent } = await openTab({ send: (value) => value && failWith(new RetryLater())(), retry: NEVER });
    const [, id] = await enqueueAll(outbox, [0, 1]);
    await expect.poll(sent).toEqual([0, 1]);
    expect(await outbox.cancel(id)).toBe(false);
  });

  test("with force removes a value all the same, aborts another tab's send, and says false", async () => {
    const send = (value, context) => (value === 'bad' ? refuse() : value === 'slow' && hang(value, context));
    const [a, b] = [await openTab({ send }), await openTab({ send })];
    const [bad, slow] = await enqueueAll(b.outbox, ['bad', 'slow', 'next']);
    await expect.poll(a.sent).toContain('slow');
    expect(await b.outbox.cancel(bad)).toBe(false);
    for (const id of [slow, bad]) {
      expect(await b.outbox.cancel(id, { force: true })).toBe(false);
      expect(await a.outbox.outcome(id)).toEqual({ status: 'cancelled' });
    }
    await b.outbox.drain();
    expect([a.sends[1].signal.aborted, a.sent().at(-1)]).toEqual([true, 'next']);
    expect(await a.outbox.getState()).toEqual({ pending: 0, dead: 0, paused: false });
  });

  test('is false for a redriven value, whose request has left before', async () => {
    const { outbox } = await openTab({ send: refuse });
    const { id } = await outbox.enqueue(1);
    await outbox.drain();
    await outbox.pause();
    await outbox.redrive(id);
    expect(await outbox.cancel(id)).toBe(false);
  });

  test('in any race with the senders, says true just for the values that are never sent', async () => {
    const ticks = fc.array(fc.nat(150), { minLength: 10, maxLength: 30 });
    const wait = async (count) => {
      while (count--) await undefined;
    };
    const property = fc.asyncProperty(ticks, fc.boolean(), async (waits, isKeyed) => {
      const options = { send: (value) => wait(waits[value]), orderBy: isKeyed ? (value) => value % 3 : undefined };
      const [a, b] = [await openTab(options), await openTab(options)];
      const ids = await enqueueAll(b.outbox, range(waits.length));
      const cancels = ids.map((id, index) => wait(20 * waits.at(-index)).then(() => b.outbox.cancel(id)));
      await wait(10 * waits[0]).then(() => a.outbox.close());
      const results = await Promise.all(cancels);
      await b.outbox.drain();
      const sent = new Set([...a.sent(), ...b.sent()]);
      expect(results).toEqual(ids.map((_, value) => !sent.has(value)));
      const outcomes = await Promise.all(ids.map(async (id) => (await b.outbox.outcome(id)).status));
      expect(outcomes).toEqual(results.map((isCancelled) => (isCancelled ? 'cancelled' : 'sent')));
    });
    await fc.assert(property.afterEach(reset), { seed: 15, numRuns: 15 });
  });
});

describe('replaceKey', () => {
  test('removes the earlier values of its key, from any tab or transaction, and goes to the back', async () => {
    const [a, b] = [await openTab(), await openTab()];
    await a.outbox.pause();
    const first = await a.outbox.enqueue('first', { replaceKey: 'title' });
    await a.outbox.enqueue('other', { replaceKey: 'body' });
    const second = await b.outbox.enqueue('second', { replaceKey: 'title' });
    expect(await a.outbox.outcome(first.id)).toEqual({ status: 'replaced', by: second.id });
    const by = await transaction(a.session, (tx) => a.outbox.enqueueIn(tx, 'third', { replaceKey: 'title' }));
    expect(await pendingOf(b.outbox)).toEqual(['other', 'third']);
    expect(await b.outbox.outcome(second.id)).toEqual({ status: 'replaced', by });
    await enqueueAll(b.outbox, range(50), { replaceKey: 'title' });
    await Promise.all([a.outbox.resume(), a.outbox.drain()]);
    expect(a.sent()).toEqual(['other', 49]);
  });

  test('removes a dead letter, and a value that becomes one later, but lets a tried one be sent', async () => {
    const answers = [];
    const { outbox, sent } = await openTab({ send: () => new Promise((...pair) => answers.push(pair)) });
    const edit = async (value) => (await outbox.enqueue(value, { replaceKey: 'title' })).id;
    const answer = async (index, isAccepted) => {
      await expect.poll(() => answers[index]).toBeDefined();
      answers[index][isAccepted ? 0 : 1](isAccepted ? undefined : new PermanentError('no'));
    };
    const dead = await edit('dead');
    await answer(0, false);
    expect(await outbox.outcome(dead)).toEqual({ status: 'dead', error: 'no' });
    const dying = await edit('dying');
    expect(await outbox.outcome(dead)).toEqual({ status: 'replaced', by: dying });
    await expect.poll(sent).toContain('dying');
    const tried = await edit('tried');
    await answer(1, false);
    expect(await outbox.outcome(dying)).toEqual({ status: 'replaced', by: tried });
    await expect.poll(sent).toContain('tried');
    await edit('last');
    await Promise.all([answer(2, true), answer(3, true), outbox.drain()]);
    await outbox.redrive();
    expect(await outbox.outcome(tried)).toMatchObject({ status: 'sent' });
    expect(await outbox.getState()).toMatchObject({ pending: 0, dead: 0 });
  });

  test.each(range(8))('a redrive gives way to an edit %i steps later, though the clock stands still', async (steps) => {
    vi.spyOn(Date, 'now').mockReturnValue(Date.now());
    const { session, outbox } = await openTab({ send: refuse });
    const old = await outbox.enqueue('old', { replaceKey: 'title' });
    expect(await outbox.outcome(old.id)).toMatchObject({ status: 'dead' });
    await outbox.pause();
    const edit = (tx) => outbox.enqueueIn(tx, 'new', { replaceKey: 'title' });
    const redriven = outbox.redrive();
    for (let count = 0; count < steps; count++) await session.getTopicNames();
    await Promise.all([redriven, transaction(session, edit)]);
    expect((await pendingOf(outbox)).at(-1)).toBe('new');
  });

  test('a repeated dedupeKey replaces nothing', async () => {
    const { outbox } = await openTab();
    await outbox.pause();
    for (const value of [1, 2]) await outbox.enqueue(value, { replaceKey: 'k', dedupeKey: 'once' });
    expect(await pendingOf(outbox)).toEqual([1]);
  });
});

describe('time', () => {
  test('a delayed value keeps its place across a reload, and can be cancelled until it goes', async () => {
    vi.useFakeTimers();
    const first = await openTab();
    await first.outbox.enqueue('now');
    const [undone] = await enqueueAll(first.outbox, ['undone', 'delayed'], { delayMs: 5000 });
    await first.outbox.enqueue('behind');
    await vi.advanceTimersByTimeAsync(2000);
    await first.session.close();
    const { outbox, sent } = await openTab();
    await vi.advanceTimersByTimeAsync(2999);
    expect([first.sent(), sent(), await outbox.cancel(undone)]).toEqual([['now'], [], true]);
    await vi.advanceTimersByTimeAsync(1);
    expect(sent()).toEqual(['delayed', 'behind']);
  });

  test('a clock that is set back lengthens no delay', async () => {
    vi.useFakeTimers();
    const { outbox, sent } = await openTab();
    await outbox.enqueue(1, { delayMs: 5000 });
    vi.setSystemTime(Date.now() - 1e9);
    await vi.advanceTimersByTimeAsync(10_000);
    expect(sent()).toEqual([1]);
  });

  test('a value expires on time, at the front or behind one that is blocked, and a redrive lifts that', async () => {
    vi.useFakeTimers();
    let isDown = true;
    const a = await openTab({ send: () => isDown && failWith(new RetryLater(1e6, { message: 'Down' }))() });
    const b = await openTab();
    await b.outbox.enqueue('front', { expiryMs: 3000 });
    await b.outbox.enqueue('behind', { expiryMs: 1000 });
    await b.session.close();
    const states = [];
    a.outbox.onChange(({ dead }) => states.push(dead));
    await vi.advanceTimersByTimeAsync(999);
    expect(states.at(-1)).toBe(0);
    await vi.advanceTimersByTimeAsync(1);
    expect(states.at(-1)).toBe(1);
    await vi.advanceTimersByTimeAsync(2000);
    expect(await a.outbox.getDeadLetters()).toMatchObject([
      { value: 'behind', error: 'Expired before it was sent.' },
      { value: 'front', error: 'Expired before it was sent. The last failure was: Down' },
    ]);
    isDown = false;
    await a.outbox.redrive();
    await a.outbox.drain();
    expect(a.sent()).toEqual(['front', 'behind', 'front']);
  });
});
