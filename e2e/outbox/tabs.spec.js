import { expect, test } from '../support/fixtures.js';
import { addApi } from './api.js';
import { NEVER, call, enqueue, expectState, failuresOf, reload, start, startTabs } from './tabs.js';

const senderOf = (tabs, request) => tabs[request.headers['x-tab']];

test('tabs share one queue, offline and online', async ({ server, chromium, context, openTab }) => {
  const api = addApi(server);
  const options = { retry: NEVER };
  const tabs = await startTabs(openTab, 3, options);
  const [a, b, c] = tabs;

  await test.step('every tab enqueues offline, and online sends each value once, in order', async () => {
    await context.setOffline(true);
    for (const value of [0, 1, 2, 3, 4, 5]) await enqueue(tabs[value % 3], [value]);
    await expectState(tabs, { pending: 6, dead: 0, paused: false });
    await expect.poll(() => failuresOf(a)).toHaveLength(1);
    await context.setOffline(false);
    await expectState(tabs, { pending: 0, dead: 0 });
    expect(api.requests.map(({ value }) => value)).toEqual([0, 1, 2, 3, 4, 5]);
  });

  await test.step('dead letters are listed, discarded and redriven from other tabs', async () => {
    api.intercept = ({ value }) => value !== 'fine' && { status: 422, body: `bad ${value}` };
    const ids = await enqueue(a, ['x', 'y', 'z', 'fine']);
    await expectState(tabs, { pending: 0, dead: 3 });
    await call(b, 'discard', ids[1]);
    await expectState(tabs, { dead: 2 });
    api.intercept = () => {};
    await call(c, 'redrive', ids[2]);
    await expectState(tabs, { pending: 0, dead: 1 });
    expect(api.requests.at(-1)).toMatchObject({ value: 'z', key: `"${ids[2]}"` });
    expect(await call(b, 'getDeadLetters')).toEqual([{ id: ids[0], value: 'x', error: 'HTTP 422: bad x' }]);
  });

  await test.step('a pause holds in every tab, through a reload and a new worker', async () => {
    await call(b, 'pause');
    const [id] = await enqueue(c, [{ at: new Date(5) }]);
    await reload(a, options);
    await chromium.killWorker();
    await expectState(tabs, { pending: 1, paused: true });
    expect(await call(a, 'getPending')).toEqual([{ id, value: { at: new Date(5) }, attempts: 0 }]);
    expect(api.requests.at(-1).value).toBe('z');
    await call(c, 'resume');
    await expectState(tabs, { pending: 0, paused: false });
  });

  await test.step("clear ends another tab's request, and forgets everything", async () => {
    api.intercept = ({ value }) => value === 'stuck' && 'hang';
    await call(a, 'enqueue', 'stuck', { dedupeKey: 'profile' });
    await enqueue(a, ['behind']);
    await expect.poll(() => api.requests.at(-1).value).toBe('stuck');
    const stuck = api.requests.at(-1);
    const other = tabs.find((tab) => tab !== senderOf(tabs, stuck));
    await call(other, 'clear');
    await expect.poll(() => stuck.isOver).toBe(true);
    await expectState(tabs, { pending: 0, dead: 0 });
    await call(other, 'enqueue', 'next user', { dedupeKey: 'profile' });
    await call(other, 'drain');
    expect(api.requests.slice(-2).map(({ value }) => value)).toEqual(['stuck', 'next user']);
  });

  await test.step('when the sending tab closes, another repeats its request under the same key', async () => {
    api.intercept = () => 'hang';
    const [id] = await enqueue(a, ['first', 'second']);
    await expect.poll(() => api.requests.at(-1).value).toBe('first');
    api.intercept = () => {};
    const sender = senderOf(tabs, api.requests.at(-1));
    await sender.close();
    tabs.splice(tabs.indexOf(sender), 1);
    await expectState(tabs, { pending: 0, dead: 0 });
    await expect.poll(() => api.applied.slice(-2)).toEqual(['first', 'second']);
    expect(api.requests.slice(-3, -1).map(({ key }) => key)).toEqual([`"${id}"`, `"${id}"`]);
  });

  await test.step("it carries on after the site's data is cleared", async () => {
    await call(tabs[0], 'pause');
    await enqueue(tabs[0], ['wiped']);
    await expectState(tabs, { pending: 1, paused: true });
    const cdp = await chromium.cdpFor(tabs[0]);
    await cdp.send('Storage.clearDataForOrigin', { origin: server.url, storageTypes: 'indexeddb' });
    await expectState(tabs, { pending: 0, paused: false });
    await enqueue(tabs[1], ['fresh']);
    await call(tabs[0], 'drain');
    expect(api.applied.slice(-2)).toEqual(['second', 'fresh']);
  });
  expect(chromium.pageErrors).toEqual([]);
});

test('a hung tab holds up neither sending nor clear, and does no harm on waking', async ({
  server,
  chromium,
  openTab,
}) => {
  const api = addApi(server);
  const connect = { topics: { 'outbox:v1:pending:*': { subscriberTimeoutMs: 2000 } } };
  const [hung, other] = await startTabs(openTab, 2, { connect });
  api.intercept = ({ value, headers }) => (value === 'dead' ? { status: 400 } : headers['x-tab'] === '0' && 'hang');
  await enqueue(other, ['dead', 1, 2]);
  await expect.poll(() => api.requests.map(({ value }) => value)).toContain(1);

  // Its redrive stalls with the dead letter read and not yet moved.
  await hung.evaluate(async () => {
    await window.orders.getState();
    const topic = await window.session.getTopic('outbox:v1:dead:orders');
    await new Promise((onStalled) => {
      const { browse } = topic;
      let readCount = 0;
      topic.browse = async (channel, options) => {
        const page = await browse.call(topic, channel, options);
        if (!page.length || !options.after || readCount++) return page;
        return new Promise((resolve) => ((window.goOn = () => resolve(page)), onStalled()));
      };
      window.redriven = window.orders.redrive();
    });
  });
  const wake = await chromium.hangTab(hung);
  await call(other, 'drain');
  expect(api.applied).toEqual([1, 2]);
  await call(other, 'clear');

  api.intercept = () => {};
  await wake();
  await expectState([hung, other], { pending: 0, dead: 0 });
  await hung.evaluate(() => (window.goOn(), window.redriven));
  await enqueue(hung, [3]);
  await call(hung, 'drain');
  expect(api.applied).toEqual([1, 2, 3]);
});

test('a clear reaches a tab that was away from the engine at the time', async ({ server, chromium, openTab }) => {
  const api = addApi(server);
  // The worker runs in the first tab's process, so that tab must not be the one that is blocked.
  const [other] = await startTabs(openTab, 1);
  await call(other, 'close');
  const sender = await start(await openTab());
  await start(other);
  let answer;
  api.intercept = () => new Promise((resolve) => (answer = resolve));
  await enqueue(other, ['old 1', 'old 2']);
  await expect.poll(() => api.requests).toHaveLength(1);

  const wake = await chromium.blockTab(sender);
  await chromium.killWorker();
  await call(other, 'clear');
  api.intercept = () => {};
  answer({ status: 503 });
  await wake();
  await enqueue(sender, ['new']);
  await call(sender, 'drain');
  expect(api.applied).toEqual(['new']);
});

test('enqueue waits for a strict commit, and a failed commit is retried, not the send', async ({ server, openTab }) => {
  const api = addApi(server);
  const initScript = () => {
    const { transaction } = IDBDatabase.prototype;
    window.commits = [];
    IDBDatabase.prototype.transaction = function (...args) {
      const tx = transaction.apply(this, args);
      if (tx.mode !== 'readwrite') return tx;
      tx.addEventListener('complete', () => window.commits.push(tx.durability));
      if (window.abortCount >= 0) {
        window.abortCount++;
        // An explicit commit would put it beyond aborting.
        tx.commit = () => {};
        queueMicrotask(() => tx.abort());
      }
      return tx;
    };
  };
  const tab = await start(await openTab('/', { initScript }), { connect: { host: 'tab' }, retry: NEVER });
  await call(tab, 'drain');
  api.intercept = () => tab.evaluate(() => void (window.abortCount = 0));
  const commits = await tab.evaluate(async () => {
    window.commits.length = 0;
    await window.orders.enqueue('accepted');
    return [...window.commits];
  });
  expect(commits.at(-1)).toBe('strict');

  await expect.poll(() => tab.evaluate(() => window.abortCount)).toBeGreaterThan(5);
  await expectState([tab], { pending: 1, dead: 0 });
  const refusal = await tab.evaluate(() => window.orders.enqueue('refused').catch(({ code }) => code));
  expect(refusal).toBe('STORAGE_FAILED');
  api.intercept = () => {};
  await tab.evaluate(() => delete window.abortCount);
  await expectState([tab], { pending: 0, dead: 0 });
  await enqueue(tab, ['later']);
  await call(tab, 'drain');
  expect(api.requests.map(({ value }) => value)).toEqual(['accepted', 'later']);
});
