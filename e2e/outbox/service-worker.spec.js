import { readFileSync } from 'node:fs';
import { expect, test } from '../support/fixtures.js';
import { addApi } from './api.js';
import { NEVER, call, enqueue, start } from './tabs.js';

const manual = readFileSync(new URL('../../docs/guides/outbox.md', import.meta.url), 'utf8');
const [, code] = manual.match(/```js\n\/\/ sw\.js\n(.*?)```/s);

test("the manual's service worker drains the outbox with no tab open", async ({ server, chromium, openTab }) => {
  test.slow();
  const api = addApi(server);
  await server.bundle({ code }, { path: '/module/sw.js' });
  await server.bundle({ code }, { path: '/sw.js', format: 'iife' });
  const register = (tab, url, type) =>
    tab.evaluate(
      async ([url, type]) => {
        window.registration = await navigator.serviceWorker.register(url, { type });
        const worker = window.registration.installing;
        await new Promise((resolve) => (worker.onstatechange = () => worker.state === 'activated' && resolve()));
      },
      [url, type],
    );
  const countTabs = () => chromium.context.pages().filter((page) => page.url().startsWith(server.url)).length;

  await test.step('a sync that the page registered outlasts the page and an outage', async () => {
    api.intercept = () => ({ status: 503 });
    await chromium.context.grantPermissions(['background-sync']);
    const tab = await start(await openTab(), { retry: NEVER });
    await register(tab, '/module/sw.js', 'module');
    await enqueue(tab, [1, 2, 3]);
    await tab.evaluate(() => window.registration.sync.register('orders'));
    await tab.close();
    const isFromWorker = ({ headers }) => !('x-tab' in headers);
    await expect.poll(() => api.requests.some(isFromWorker)).toBe(true);
    api.intercept = () => {};
    await expect.poll(() => api.applied).toEqual([1, 2, 3]);
    expect(countTabs()).toBe(0);
  });

  await test.step('a sync after a browser restart starts the engine by itself', async () => {
    const tab = await start(await openTab(), { retry: NEVER });
    await expect
      .poll(() => tab.evaluate(async () => (await navigator.serviceWorker.getRegistration('/module/')).sync.getTags()))
      .toEqual([]);
    api.intercept = () => ({ status: 503 });
    await register(tab, '/sw.js', 'classic');
    await enqueue(tab, [4, 5]);
    await chromium.restart();
    api.intercept = () => {};

    const cdp = await chromium.cdpFor(await openTab('about:blank'));
    let registrationId;
    cdp.on('ServiceWorker.workerRegistrationUpdated', ({ registrations }) => {
      registrationId ??= registrations.find(({ scopeURL }) => scopeURL === `${server.url}/`)?.registrationId;
    });
    await cdp.send('ServiceWorker.enable');
    await expect.poll(() => registrationId).toBeDefined();
    await cdp.send('ServiceWorker.dispatchSyncEvent', {
      origin: server.url,
      registrationId,
      tag: 'orders',
      lastChance: false,
    });
    await expect.poll(() => api.applied).toEqual([1, 2, 3, 4, 5]);
    expect(countTabs()).toBe(0);
  });

  const requestCount = api.requests.length;
  const tab = await start(await openTab());
  await call(tab, 'drain');
  expect(api.requests).toHaveLength(requestCount);
});
