import { openMap } from 'tabtopics/state';
import { PermanentError, connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { createOutbox } from './index.ts';
import { enqueueAll, valuesOf } from './tabs.test.support.js';

afterEach(async () => {
  await reset();
  vi.restoreAllMocks();
});

test('a value that counts as sent though it was force-cancelled has its onSent stored', async () => {
  const disk = interceptWrites();
  const session = await connect();
  const rows = await openMap(session, 'rows');
  let answer;
  const outbox = await createOutbox(session, 'edits', {
    sendBatch: () => new Promise((resolve) => (answer = resolve)),
    onSent: (tx, { value }) => void tx.set(rows, value, true),
  });
  await outbox.pause();
  const [, id] = await enqueueAll(outbox, ['a', 'b']);
  await outbox.resume();
  await expect.poll(() => answer).toBeDefined();
  // The answer comes while the removal is being stored.
  disk.beforeWrite = (changes) => {
    if (!JSON.stringify(changes).includes('cancelled')) return undefined;
    answer();
    return new Promise((resolve) => setTimeout(resolve, 10));
  };
  expect(await outbox.cancel(id, { force: true })).toBe(false);
  await expect.poll(() => outbox.outcome(id)).toMatchObject({ status: 'sent' });
  expect([...rows.keys()]).toEqual(['a', 'b']);
});

test('a value that is refused as it is force-cancelled leaves no dead letter', async () => {
  const disk = interceptWrites();
  let answer;
  const outbox = await createOutbox(await connect(), 'edits', {
    sendBatch: () => new Promise((resolve) => (answer = resolve)),
  });
  await outbox.pause();
  const [, id] = await enqueueAll(outbox, ['a', 'b']);
  await outbox.resume();
  await expect.poll(() => answer).toBeDefined();
  disk.beforeWrite = (changes) => {
    if (!JSON.stringify(changes).includes('cancelled')) return undefined;
    answer([new PermanentError('no'), new PermanentError('no')]);
    return new Promise((resolve) => setTimeout(resolve, 10));
  };
  await outbox.cancel(id, { force: true });
  await outbox.drain();
  expect(await outbox.outcome(id)).toEqual({ status: 'cancelled' });
  expect(valuesOf(await outbox.getDeadLetters())).toEqual(['a']);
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
