import { openMap } from 'tabtopics/state';
import { PermanentError, TopicError, connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { createOutbox } from './index.ts';
import { enqueueAll, valuesOf } from './tabs.test.support.js';

afterEach(async () => {
  await reset();
  vi.restoreAllMocks();
});

/** Sends 'a' and 'b' as one batch, and cancels 'b' by force. The answer comes while the removal is being stored. */
async function cancelAsAnswered(results, makeOptions = () => ({})) {
  const disk = interceptWrites();
  const session = await connect();
  let answer;
  const outbox = await createOutbox(session, 'edits', {
    sendBatch: () => new Promise((resolve) => (answer = resolve)),
    ...(await makeOptions(session)),
  });
  await outbox.pause();
  const [, id] = await enqueueAll(outbox, ['a', 'b']);
  await outbox.resume();
  await expect.poll(() => answer).toBeDefined();
  disk.beforeWrite = (changes) => {
    if (!JSON.stringify(changes).includes('cancelled')) return undefined;
    answer(results);
    return new Promise((resolve) => setTimeout(resolve, 10));
  };
  return { outbox, id, isCancelled: await outbox.cancel(id, { force: true }) };
}

test('a value that counts as sent though it was force-cancelled has its onSent stored', async () => {
  let rows;
  const { outbox, id, isCancelled } = await cancelAsAnswered(undefined, async (session) => {
    rows = await openMap(session, 'rows');
    return { onSent: (tx, { value }) => void tx.set(rows, value, true) };
  });
  expect(isCancelled).toBe(false);
  await expect.poll(() => outbox.outcome(id)).toMatchObject({ status: 'sent' });
  expect([...rows.keys()]).toEqual(['a', 'b']);
});

test('a value that is refused as it is force-cancelled leaves no dead letter', async () => {
  const { outbox, id } = await cancelAsAnswered([new PermanentError('no'), new PermanentError('no')]);
  await outbox.drain();
  expect(await outbox.outcome(id)).toEqual({ status: 'cancelled' });
  expect(valuesOf(await outbox.getDeadLetters())).toEqual(['a']);
});

test.each([1, 2])('a result and its onSent outlast %i writes whose replies were lost to a sleep', async (lostCount) => {
  const disk = interceptWrites();
  const session = await connect();
  const rows = await openMap(session, 'rows');
  const outbox = await createOutbox(session, 'edits', {
    send: () => 'row 7',
    onSent: (tx, { value, result }) => void tx.set(rows, value, result),
    onError() {},
  });
  disk.beforeWrite = (changes) => {
    if (!JSON.stringify(changes).includes('row 7') || lostCount-- <= 0) return;
    throw new TopicError('CLOSED', 'Its reply was lost while the page slept.');
  };
  const { id } = await outbox.enqueue('a');
  expect([await outbox.outcome(id), rows.get('a')]).toEqual([{ status: 'sent', result: 'row 7' }, 'row 7']);
});

test('a value that was sent, but whose commit was lost, leaves no dead letter if its repeat fails', async () => {
  const session = await connect();
  let refuse;
  const outbox = await createOutbox(session, 'edits', { send: () => new Promise((_, reject) => (refuse = reject)) });
  const { id } = await outbox.enqueue('a');
  await expect.poll(() => refuse).toBeDefined();
  // What the tab that sent it on a full disk stores once there is room.
  const outcomes = await openMap(session, 'outbox:v1:outcomes:edits', { durability: 'strict' });
  await outcomes.set(id, { status: 'sent', result: 1 });
  refuse(new PermanentError('no'));
  await outbox.drain();
  expect(await outbox.outcome(id)).toEqual({ status: 'sent', result: 1 });
  expect(await outbox.getDeadLetters()).toEqual([]);
});
