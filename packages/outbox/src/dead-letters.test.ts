import fc from 'fast-check';
import { PermanentError, TopicError, reset } from 'tabtopics/testing';
import { expect, test } from 'vitest';
import { interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { failWith, openTab, valuesOf } from './tabs.test.support.js';

const DEAD = 'outbox:v1:dead:edits';

/** Two tabs, and `count` dead letters whose values count from 0. Sends fail until `server.isFixed`. */
async function openWithLetters(count, options) {
  const server = { isFixed: false, accepted: [] };
  const send = (value, { idempotencyKey: id, attempt }) =>
    server.isFixed ? server.accepted.push({ id, value, attempt }) : failWith(new PermanentError(`no ${value}`))();
  const [a, b] = [await openTab({ send, ...options }), await openTab({ send, ...options })];
  const enqueued = await Promise.all(Array.from({ length: count }, (_, value) => a.outbox.enqueue(value)));
  await a.outbox.drain();
  return { a, b, server, ids: enqueued.map(({ id }) => id) };
}

const storedCount = async ({ session }) => (await session.getStats()).topics.find(({ name }) => name === DEAD).messages;

test('any tab lists, redrives and discards, and a value keeps its id through it all', async () => {
  const { a, b, server, ids } = await openWithLetters(5);
  expect(await b.outbox.getDeadLetters()).toEqual(ids.map((id, value) => ({ id, value, error: `no ${value}` })));
  await b.outbox.discard();
  await b.outbox.discard(ids[2], 'unknown');
  await b.outbox.pause();
  await b.outbox.redrive(ids[1], ids[2]);
  expect(await a.outbox.getPending()).toEqual([{ id: ids[1], value: 1, attempts: 0 }]);
  await b.outbox.resume();
  await b.outbox.drain();
  expect(await a.outbox.getDeadLetters()).toMatchObject([0, 3, 4, 1].map((value) => ({ id: ids[value], value })));

  server.isFixed = true;
  await a.outbox.redrive();
  await a.outbox.drain();
  expect(server.accepted).toEqual([0, 3, 4, 1].map((value) => ({ id: ids[value], value, attempt: 1 })));
  expect((await a.session.getStats()).bytes).toBeLessThan(10);
});

test("a redriven value goes to the back of its own key's queue", async () => {
  const { a, b, ids } = await openWithLetters(3, { orderBy: (value) => value % 10 });
  await a.outbox.pause();
  await a.outbox.enqueue(12);
  await b.outbox.redrive(ids[2]);
  await a.outbox.enqueue(22);
  const stamp = { tab: expect.any(Number), serial: expect.any(Number), ledger: expect.any(String) };
  expect(valuesOf(await (await a.session.getTopic('outbox:v1:pending:edits')).browse(2))).toEqual([
    { value: 12, ...stamp },
    { value: 2, id: ids[2], enqueuedAt: expect.any(Number), ...stamp },
    { value: 22, ...stamp },
  ]);
});

test('tabs that redrive at once send a value once, and none brings it back after a clear', async () => {
  const { a, b, server, ids } = await openWithLetters(4);
  server.isFixed = true;
  await Promise.all([a.outbox.redrive(ids[0]), b.outbox.redrive(ids[0])]);
  await a.outbox.drain();
  await a.outbox.pause();
  await Promise.all([a.outbox.redrive(ids[1]), b.outbox.clear(), a.outbox.discard(ids[2]), b.outbox.redrive()]);
  expect(await a.outbox.getState()).toMatchObject({ pending: 0, dead: 0 });
  expect(valuesOf(server.accepted)).toEqual([0]);
});

test('storage stays bounded behind a letter that is never removed', async () => {
  const { a, b } = await openWithLetters(1);
  for (let value = 1; value <= 40; value++) {
    const { id } = await a.outbox.enqueue(value);
    await a.outbox.drain();
    await b.outbox.discard(id);
    expect(await storedCount(a)).toBeLessThanOrEqual(2);
  }
  expect(valuesOf(await a.outbox.getDeadLetters())).toEqual([0]);
});

test.for([1, 2, 3])('a redrive whose writes fail from number %i on moves all or none', async (cut) => {
  const disk = interceptWrites();
  const { a, b, server, ids } = await openWithLetters(4);
  server.isFixed = true;
  await a.outbox.pause();
  let writeCount = 0;
  disk.beforeWrite = (changes) => {
    const isOnLetters = /removed|firstPosition|"remove":/.test(JSON.stringify(changes));
    if (isOnLetters && ++writeCount >= cut) throw new TopicError('STORAGE_FAILED', 'No.');
  };
  await b.outbox.redrive(ids[1], ids[3]).catch(() => {});
  expect(writeCount).toBeGreaterThanOrEqual(cut);
  disk.beforeWrite = () => {};

  const held = [valuesOf(await a.outbox.getDeadLetters()), valuesOf(await a.outbox.getPending())];
  expect(held.join(' ')).toBe(cut === 1 ? '0,1,2,3 ' : '0,2 1,3');
  await a.outbox.redrive(ids[1], ids[3]);
  await a.outbox.resume();
  await a.outbox.drain();
  expect(valuesOf(server.accepted)).toEqual([1, 3]);
  expect(valuesOf(await a.outbox.getDeadLetters())).toEqual([0, 2]);
});

test('after any run of changes, the list and the count that a listener has match a plain array', async () => {
  const step = fc.tuple(
    fc.constantFrom('add', 'add', 'discard', 'discard', 'redrive', 'clear'),
    fc.nat(),
    fc.boolean(),
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 20 }), async (steps) => {
    const { a, b, ids } = await openWithLetters(6);
    let expected = ids;
    let seen;
    let onSeen = () => {};
    b.outbox.onChange((state) => ((seen = state), onSeen()));
    for (const [action, pick, isFirstTab] of steps) {
      const { outbox } = isFirstTab ? a : b;
      const id = expected[pick % expected.length] ?? 'none';
      const others = expected.filter((other) => other !== id);
      if (action === 'add') expected = [...expected, (await outbox.enqueue(pick)).id];
      else {
        await outbox[action](id);
        expected = { clear: [], discard: others, redrive: expected.length ? [...others, id] : [] }[action];
      }
      await outbox.drain();
      expect((await outbox.getDeadLetters()).map((letter) => letter.id)).toEqual(expected);
      while (seen?.dead !== expected.length) await new Promise((resolve) => (onSeen = resolve));
    }
  });
  await fc.assert(property.afterEach(reset), { seed: 6, numRuns: 12 });
});
