import { openMap } from 'tabtopics/state';
import { connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { createOutbox } from './index.ts';
import { enqueueAll } from './tabs.test.support.js';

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
