import { PermanentError, RetryLater } from 'tabtopics/testing';
import { expect, test } from 'vitest';
import { failWith, hang, openTab, valuesOf } from './tabs.test.support.js';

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
