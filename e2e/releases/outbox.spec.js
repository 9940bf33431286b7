// One outbox, shared with tabs of the first release, and left to them by a rollback.
import { limitDisk } from '../lifecycle/faults.js';
import { addApi } from '../outbox/api.js';
import { NEVER, call, enqueue, expectState, start } from '../outbox/tabs.js';
import { expect, test } from '../support/fixtures.js';
import { serveRelease } from './releases.js';

const valuesOf = (entries) => entries.map(({ value }) => value);
const range = (length) => Array.from({ length }, (_, index) => index);

async function openSite(server, openTab) {
  const { path } = await serveRelease(server);
  const open = async (release, options) => {
    const tab = await openTab(release === 'old' ? path : '/', { initScript: `window.name = '${release}'` });
    await tab.evaluate(async () => {
      window.errors = [];
      (window.session = await tabtopics.connect()).on('error', ({ message }) => window.errors.push(message));
    });
    return start(tab, options);
  };
  return { api: addApi(server), open };
}

test('a rollback finds every write and dead letter, and none that was removed', async ({
  server,
  chromium,
  openTab,
}) => {
  const { api, open } = await openSite(server, openTab);
  const tab = await open('new');
  api.intercept = () => ({ status: 422 });
  const dead = await enqueue(tab, ['dead', 'discarded', 'redriven', 'dead too']);
  await call(tab, 'enqueue', 'replaced letter', { replaceKey: 'title' });
  await call(tab, 'drain');
  await call(tab, 'pause');
  await call(tab, 'discard', dead[1]);

  // One segment of many values, and then enough small ones for the old engine to merge.
  const ids = await enqueue(tab, range(40));
  for (let value = 40; value < 60; value++) ids.push(...(await enqueue(tab, [value])));
  const cancelled = [0, 7, 8, 20, 39, 45, 59];
  for (const value of cancelled) expect(await call(tab, 'cancel', ids[value])).toBe(true);
  await call(tab, 'enqueue', 'replaced', { replaceKey: 'title' });
  const title = await call(tab, 'enqueue', 'title', { replaceKey: 'title' });
  await call(tab, 'redrive', dead[2]);
  const inTransaction = await tab.evaluate(async () => {
    const { transaction } = await import('tabtopics/state');
    return transaction(window.session, (tx) => window.orders.enqueueIn(tx, 'in a transaction'));
  });
  await call(tab, 'cancel', (await enqueue(tab, ['last']))[0]);
  const pending = await call(tab, 'getPending');
  expect(pending.map(({ id }) => id)).toEqual([
    ...ids.filter((_, value) => !cancelled.includes(value)),
    ...[title.id, dead[2], inTransaction],
  ]);

  await chromium.restart();
  const old = await open('old');
  expect(await call(old, 'getPending')).toEqual(pending);
  expect(valuesOf(await call(old, 'getDeadLetters'))).toEqual(['dead', 'dead too']);
  for (let value = 100; value < 140; value++) await enqueue(old, [value]);
  api.intercept = () => {};
  api.requests.length = 0;
  await call(old, 'resume');
  await call(old, 'drain');
  expect(valuesOf(api.requests)).toEqual([...valuesOf(pending), ...range(140).slice(100)]);
  expect(api.requests.slice(0, pending.length).map(({ key }) => key)).toEqual(pending.map(({ id }) => `"${id}"`));
  expect(await old.evaluate(() => window.errors)).toEqual([]);

  await test.step('after the next deploy, what the old release may have sent cannot be cancelled', async () => {
    await call(old, 'close');
    await chromium.restart();
    const first = await open('new');
    await call(first, 'pause');
    const [exposed] = await enqueue(first, ['exposed']);
    await chromium.restart();
    const rolledBack = await open('old');
    api.intercept = () => 'hang';
    await call(rolledBack, 'resume');
    await expect.poll(() => api.requests.at(-1).value).toBe('exposed');
    await call(rolledBack, 'pause');
    await chromium.restart();
    const next = await open('new');
    expect(await call(next, 'cancel', exposed)).toBe(false);
    expect(await call(next, 'cancel', (await enqueue(next, ['fresh']))[0])).toBe(true);
  });
});

test('old and new tabs share the queue, and the new one sends while it is open', async ({ server, openTab }) => {
  const { api, open } = await openSite(server, openTab);
  const old = await open('old', { retry: NEVER });
  let answer;
  api.intercept = () => new Promise((resolve) => (answer = resolve));
  const [inHand] = await enqueue(old, ['in hand']);
  await expect.poll(() => api.requests).toHaveLength(1);
  const tab = await open('new', { retry: NEVER });
  const [fetched] = await enqueue(tab, ['fetched']);
  expect([await call(tab, 'cancel', inHand), await call(tab, 'cancel', fetched)]).toEqual([false, false]);

  api.intercept = ({ value }) => String(value).startsWith('bad') && { status: 422 };
  answer();
  await enqueue(old, ['bad 1', 'bad 2', 'bad 3']);
  await expectState([old, tab], { pending: 0, dead: 3 });
  expect(api.requests.map(({ headers }) => headers['x-tab']).join()).toBe('old,new,new,new,new');

  await call(old, 'pause');
  await expectState([tab], { paused: true });
  const letters = await call(old, 'getDeadLetters');
  await call(old, 'redrive', letters[0].id);
  await call(tab, 'discard', letters[2].id);
  const [cancelled] = await enqueue(tab, ['cancelled', 'kept']);
  expect(await call(tab, 'cancel', cancelled)).toBe(true);
  await expectState([old, tab], { pending: 2, dead: 1 });

  api.intercept = () => {};
  await tab.close();
  await call(old, 'resume');
  await call(old, 'drain');
  expect(api.applied).toEqual(['in hand', 'fetched', 'bad 1', 'kept']);
  expect(await old.evaluate(() => window.errors)).toEqual([]);
});

test('what the old release stored is sent in order, with its ids, on a full disk', async ({
  server,
  chromium,
  openTab,
}) => {
  const { api, open } = await openSite(server, openTab);
  const blank = await openTab();
  const disk = await limitDisk(chromium, blank, server);
  const old = await open('old', { retry: NEVER });
  api.intercept = () => ({ status: 503 });
  const ids = await enqueue(old, range(5));
  await expect.poll(() => api.requests.length).toBeGreaterThan(0);
  await old.close();
  await disk.fill();

  api.intercept = () => {};
  const tab = await open('new');
  await call(tab, 'drain');
  expect(api.applied).toEqual(range(5));
  expect(api.requests.slice(-5).map(({ key }) => key)).toEqual(ids.map((id) => `"${id}"`));
  expect(await call(tab, 'outcome', ids[4])).toEqual({ status: 'sent' });
  expect(await tab.evaluate(() => window.orders.enqueue(1).catch(({ code }) => code))).toBe('QUOTA_EXCEEDED');
});
