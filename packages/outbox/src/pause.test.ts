import { expect, test } from 'vitest';
import { openTab } from './tabs.test.support.js';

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
