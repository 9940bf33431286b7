import { openMap, transaction } from 'tabtopics/state';
import { PermanentError, RetryLater, TopicError, connect } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { createOutbox } from './index.ts';
import { NEVER, QUICK, enqueueAll, failWith, hang, openTab, range, refuse, valuesOf } from './tabs.test.support.js';

describe('outcome', () => {
  test('is waited for in any tab, and outlasts a reload but not a clear', async () => {
    const a = await openTab({ send: (value) => (value === 'bad' ? refuse() : { saved: value }) });
    const b = await openTab();
    await b.outbox.pause();
    const ids = await enqueueAll(b.outbox, ['good', 'bad']);
    const outcomesIn = ({ outbox }) => Promise.all(ids.map((id) => outbox.outcome(id)));
    const expected = [
      { status: 'sent', result: { saved: 'good' } },
      { status: 'dead', error: 'no' },
    ];
    const waiting = outcomesIn(b);
    await b.outbox.resume();
    expect(await waiting).toEqual(expected);
    await b.outbox.discard(ids[1]);
    await Promise.all([a.session.close(), b.session.close()]);
    const c = await openTab({ send: hang });
    expect(await outcomesIn(c)).toEqual(expected);
    const cleared = c.outbox.outcome((await c.outbox.enqueue(1)).id);
    await c.outbox.clear();
    expect([await cleared, ...(await outcomesIn(c))]).toEqual(Array(3).fill({ status: 'unknown' }));
  });

  test('waits again after a redrive, and ends with its signal or the outbox', async () => {
    const { outbox, sends } = await openTab({ send: (...call) => (sends.length > 1 ? hang(...call) : refuse()) });
    const { id } = await outbox.enqueue(1);
    await outbox.outcome(id);
    await outbox.redrive(id);
    await expect(outbox.outcome(id, { signal: AbortSignal.timeout(20) })).rejects.toThrow('timeout');
    const waiting = outbox.outcome(id).catch(({ code }) => code);
    await outbox.close();
    expect(await waiting).toBe('CLOSED');
  });

  test('has no result that is large or cannot be stored', async () => {
    const results = ['x'.repeat(65_000), 'x'.repeat(65_536), () => {}, new Response(), new Blob(['x'.repeat(70_000)])];
    const { outbox } = await openTab({ send: (index) => results[index] });
    const outcomes = await Promise.all((await enqueueAll(outbox, range(5))).map((id) => outbox.outcome(id)));
    expect(outcomes).toEqual(range(5).map((index) => ({ status: 'sent', result: index ? undefined : results[0] })));
  });

  test('keeps the last 1,000', async () => {
    const session = await connect();
    const outbox = await createOutbox(session, 'edits', { sendBatch: (items) => valuesOf(items) });
    const ids = await enqueueAll(outbox, range(1250));
    await outbox.drain();
    expect(await outbox.outcome(ids[250])).toEqual({ status: 'sent', result: 250 });
    expect(await outbox.outcome(ids[249])).toEqual({ status: 'unknown' });
  });
});

describe('watch and blocked', () => {
  test("show another tab's values as they wait, are sent, fail and die", async () => {
    vi.useFakeTimers({ now: 1000 });
    const answers = [];
    const a = await openTab({ send: () => new Promise((...pair) => answers.push(pair)), retry: NEVER });
    const b = await openTab();
    const [lists, states] = [[], []];
    const stop = b.outbox.watch((items) => lists.push(items), { limit: 2 });
    b.outbox.onChange((state) => states.push(state));
    const after = async (action) => {
      await action;
      await vi.advanceTimersByTimeAsync(200);
      return lists.at(-1).map(({ value, status, attempts, error }) => [value, status, attempts, error].join());
    };
    expect(await after()).toEqual([]);
    const ids = await enqueueAll(a.outbox, ['x', 'y', 'z']);
    expect(await after()).toEqual(['x,sending,0,', 'y,waiting,0,']);
    const waiting = lists.at(-1)[1];
    expect(waiting).toEqual({ id: ids[1], value: 'y', status: 'waiting', attempts: 0, enqueuedAt: 1200 });

    expect(await after(answers[0][1](new TypeError('Failed to fetch')))).toEqual([
      'x,waiting,0,Failed to fetch',
      'y,waiting,0,',
    ]);
    expect(lists.at(-1)[1]).toBe(waiting);
    const blocked = { id: ids[0], error: 'Failed to fetch', since: 1400, retryAt: 1400 + NEVER.minDelayMs };
    expect([states.at(-1).blocked, (await b.outbox.getState()).blocked]).toEqual([blocked, blocked]);
    await after(b.outbox.resume());
    await after(answers[1][1](new RetryLater(100, { message: 'Busy', usesAttempt: true })));
    expect(states.at(-1).blocked).toMatchObject({ error: 'Busy', since: 1400 });
    expect(await after(answers[2][1](new PermanentError('no')))).toEqual(['x,dead,2,no', 'y,sending,0,']);
    expect(states.at(-1)).toEqual({ pending: 2, dead: 1, paused: false });
    expect(await after(answers[3][0]())).toEqual(['x,dead,2,no', 'z,sending,0,']);
    expect(await after(a.outbox.discard(ids[0]))).toEqual(['z,sending,0,']);
    expect(lists.slice(1).every((items) => items.length)).toBe(true);
    stop();
    expect(await after(a.outbox.clear())).toEqual(['z,sending,0,']);
  });

  test('blocked is the oldest of several keys, and goes with its value', async () => {
    const { outbox, sends } = await openTab({ send: failWith(new RetryLater()), orderBy: (key) => key, retry: NEVER });
    const ids = [];
    for (const key of [5, 2]) {
      ids.push((await outbox.enqueue(key)).id);
      await expect.poll(() => sends.length, { interval: 2 }).toBe(ids.length);
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    for (const id of ids) {
      expect((await outbox.getState()).blocked.id).toBe(id);
      await outbox.cancel(id, { force: true });
    }
    expect(await outbox.getState()).toEqual({ pending: 0, dead: 0, paused: false });
  });

  test('no call reads the backlog again, however long it is', async () => {
    const { session, outbox } = await openTab({ send: refuse });
    const dead = await enqueueAll(outbox, range(300));
    await outbox.drain();
    await outbox.pause();
    const ids = await enqueueAll(outbox, range(3000));
    let items;
    outbox.watch((list) => (items = list), { limit: 400 });
    await expect.poll(() => items?.length).toBe(400);
    const browse = vi.spyOn(Object.getPrototypeOf(await session.getTopic('other')), 'browse');
    await Promise.all([outbox.cancel(ids[50]), outbox.discard(dead[150]), outbox.enqueue('new')]);
    await Promise.all([outbox.outcome(ids[50]), outbox.outcome(dead[9]), outbox.outcome('unknown')]);
    await expect.poll(() => items.at(-1).id).toBe(ids[101]);
    expect(browse.mock.settledResults.flatMap(({ value }) => value).length).toBeLessThan(50);
  });
});

describe('transactions', () => {
  async function openRows(options) {
    const session = await connect();
    const rows = await openMap(session, 'rows');
    const onError = vi.fn();
    const outbox = await createOutbox(session, 'edits', { retry: QUICK, onError, ...options(rows) });
    return { session, rows, outbox, onError };
  }

  test('enqueueIn stores the value with the rest or not at all, under the id that it gave', async () => {
    const keys = [];
    const { session, rows, outbox } = await openRows(() => ({
      send: (_, { idempotencyKey }) => keys.push(idempotencyKey),
      orderBy: (value) => value.row,
    }));
    await outbox.pause();
    const add = (row, options) =>
      transaction(session, (tx) => {
        tx.set(rows, row, 'draft', options);
        return outbox.enqueueIn(tx, { row });
      });
    await expect(add('a', { ifRevision: 9 })).rejects.toMatchObject({ code: 'CONFLICT' });
    const [kept, cancelled] = [await add('b'), await add('b')];
    expect(await outbox.cancel(cancelled)).toBe(true);
    await Promise.all([outbox.resume(), outbox.drain()]);
    expect([keys, await outbox.outcome(kept)]).toEqual([[kept], { status: 'sent', result: 1 }]);
  });

  test('a transaction that follows a clear is kept, though the clear was not awaited', async () => {
    const { session, outbox } = await openRows(() => ({ send: hang }));
    await outbox.enqueue('before');
    await Promise.all([outbox.clear(), transaction(session, (tx) => outbox.enqueueIn(tx, 'after'))]);
    expect(valuesOf(await outbox.getPending())).toEqual(['after']);
  });

  test('later sends see what onSent wrote, and a row is never both pending and saved, or neither', async () => {
    const seen = [];
    const { rows, outbox } = await openRows((rows) => ({
      send: (value) => seen.push(rows.get('last')) && value * 10,
      onSent: (tx, { id, result }) => (tx.set(rows, 'last', result), tx.set(rows, id, true)),
    }));
    await outbox.pause();
    const ids = await enqueueAll(outbox, [1, 2, 3]);
    let items;
    outbox.watch((list) => (items = list));
    await expect.poll(() => items?.length).toBe(3);
    const totals = [];
    rows.subscribe(() => queueMicrotask(() => totals.push(items.length + ids.filter((id) => rows.has(id)).length)));
    await Promise.all([outbox.resume(), outbox.drain()]);
    expect([seen, totals]).toEqual([
      [undefined, 10, 20],
      [3, 3, 3],
    ]);
  });

  test.for([
    ['throws', failWith(new Error('bug'))],
    ['is async', async () => {}],
    ['asks for what cannot be', (tx, rows) => tx.set(rows, 'other', 1, { ifRevision: 9 })],
  ])('if onSent %s, only that one is undone, and its value counts as sent', async ([, fail]) => {
    const { rows, outbox, onError } = await openRows((rows) => ({
      sendBatch: valuesOf,
      onSent: (tx, { value }) => (tx.set(rows, value, true), value === 'b' ? fail(tx, rows) : undefined),
    }));
    const ids = await enqueueAll(outbox, ['a', 'b', 'c']);
    await outbox.drain();
    expect([...rows.keys()]).toEqual(['a', 'c']);
    expect(onError.mock.calls).toEqual([[expect.any(Error), { id: ids[1], value: 'b' }]]);
    expect(await outbox.outcome(ids[1])).toEqual({ status: 'sent', result: 'b' });
  });

  test('on a full disk the queue drains, nothing is cancelled wrongly, and onSent follows when there is room', async () => {
    const disk = interceptWrites();
    const fill = () => {
      disk.beforeWrite = (changes) => {
        if (changes.some((change) => 'key' in change)) throw new TopicError('QUOTA_EXCEEDED', 'Full.');
      };
    };
    const first = await openRows(() => ({ send: hang }));
    await first.outbox.enqueue('x');
    const ids = await enqueueAll(first.outbox, ['a', 'b', 'slow']);
    await first.session.close();
    fill();
    const sent = [];
    const { rows, outbox } = await openRows((rows) => ({
      send: (value, context) => (sent.push(value) && value === 'slow' ? hang(value, context) : value),
      onSent: (tx, { value }) => tx.update(rows, 'log', (log = '') => log + value),
    }));
    expect(await outbox.outcome(ids[1])).toEqual({ status: 'sent', result: 'b' });
    await expect.poll(() => sent).toEqual(['x', 'a', 'b', 'slow']);
    disk.beforeWrite = () => {};
    expect(await outbox.cancel(ids[2])).toBe(false);
    await expect.poll(() => rows.get('log'), { timeout: 10_000 }).toBe('xab');
    expect(await outbox.cancel((await outbox.enqueue('later')).id)).toBe(true);
  });
});

describe('sendBatch', () => {
  async function openBatches(respond, options) {
    const batches = [];
    const sendBatch = (items, context) => batches.push(items) && respond(valuesOf(items), context);
    const outbox = await createOutbox(await connect(), 'edits', { sendBatch, retry: QUICK, ...options });
    return { outbox, batches, sizes: () => batches.map(({ length }) => length) };
  }

  test('gets what is waiting, in order, up to maxBatch or a delayed value', async () => {
    const { outbox, batches, sizes } = await openBatches(() => {});
    const { id } = await outbox.enqueue('alone');
    await outbox.drain();
    expect(batches).toEqual([[{ value: 'alone', idempotencyKey: id, attempt: 1 }]]);
    await outbox.pause();
    await enqueueAll(outbox, range(650));
    await outbox.enqueue('delayed', { delayMs: 1e9 });
    await outbox.resume();
    await expect.poll(sizes).toEqual([1, 100, 100, 100, 100, 100, 100, 50]);
    expect(valuesOf(batches.slice(1).flat())).toEqual(range(650));
  });

  test('after an outage takes in what has come meanwhile', async () => {
    const { outbox, batches, sizes } = await openBatches(() => batches.length < 2 && failWith(new RetryLater())(), {
      retry: NEVER,
    });
    await outbox.enqueue(0);
    await expect.poll(sizes).toEqual([1]);
    await enqueueAll(outbox, [1, 2]);
    await outbox.drain();
    expect(sizes()).toEqual([1, 3]);
  });

  test('a PermanentError among the results fails one value, and another error is no success', async () => {
    const { outbox, batches } = await openBatches((values) =>
      values.map(
        (value) => (batches.length < 2 && { 1: new PermanentError('no'), 3: new Error('?') }[value]) || -value,
      ),
    );
    const ids = await enqueueAll(outbox, [1, 2, 3, 4]);
    expect(await Promise.all(ids.map((id) => outbox.outcome(id)))).toEqual([
      { status: 'dead', error: 'no' },
      ...[-2, -3, -4].map((result) => ({ status: 'sent', result })),
    ]);
    expect(batches[1]).toMatchObject([3, 4].map((value) => ({ value, attempt: 2 })));
  });

  test('too few results count for none', async () => {
    const { outbox } = await openBatches(() => []);
    const [id] = await enqueueAll(outbox, [1, 2]);
    expect((await outbox.outcome(id)).error).toContain('resolved to 0 results');
  });

  test.for([new PermanentError('no'), new Error('no')])(
    'is halved until the value at fault stands alone: %s',
    async (error) => {
      const accepted = [];
      const { outbox, batches, sizes } = await openBatches(
        (values) => (values.includes(11) ? failWith(error)() : void accepted.push(...values)),
        { maxBatch: 16 },
      );
      await enqueueAll(outbox, range(80));
      await outbox.drain();
      expect(valuesOf(await outbox.getDeadLetters())).toEqual([11]);
      expect(accepted).toEqual(range(80).filter((value) => value !== 11));
      expect([batches.length < 30, sizes().at(-2)]).toEqual([true, 16]);
    },
  );
});
