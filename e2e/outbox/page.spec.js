// What a real page does around an outbox: a service worker, six connections, forms, a reload and a hot reload.
import { expect, test } from '../support/fixtures.js';
import { addApi } from './api.js';
import { call, enqueue, failuresOf, reload, start } from './tabs.js';

test("a service worker's offline page does not pass for the server's reply", async ({ server, page }) => {
  const api = addApi(server);
  server.route('/offline.html', '<p>Offline');
  server.route(
    '/sw.js',
    `oninstall = (event) => event.waitUntil(caches.open('app').then((cache) => cache.add('/offline.html')));
     onactivate = (event) => event.waitUntil(clients.claim());
     onfetch = (event) => event.respondWith(fetch(event.request).catch(() => caches.match('/offline.html')));`,
  );
  await start(page);
  await page.evaluate(async () => {
    await navigator.serviceWorker.register('/sw.js');
    const container = navigator.serviceWorker;
    if (!container.controller) await new Promise((resolve) => (container.oncontrollerchange = resolve));
  });
  api.intercept = () => 'reset';
  await enqueue(page, ['kept']);
  await expect.poll(async () => (await failuresOf(page))[3]).toContain('/offline.html');
  api.intercept = () => ({ status: 200, headers: { 'content-type': 'text/html' }, body: '<p>Saved' });
  await call(page, 'drain');
  expect(await call(page, 'getDeadLetters')).toEqual([]);
});

test('an outbox fits in with its page', async ({ server, chromium, page }) => {
  const api = addApi(server);
  await start(page);

  await test.step('large replies that nobody reads use up no connection', async () => {
    const body = Buffer.alloc(8_000_000);
    // Chromium reads any other body into memory by itself.
    api.intercept = () => ({ body, headers: { 'cache-control': 'no-store' } });
    // Kept, since collecting a reply also frees its connection, at a time of the browser's choosing.
    await page.evaluate(() => {
      const { fetch } = window;
      window.fetch = (...args) => fetch(...args).then((reply) => ((window.replies ??= []).push(reply), reply));
    });
    await enqueue(page, [1, 2, 3, 4, 5, 6, 7, 8]);
    await call(page, 'drain');
    expect(await page.evaluate(async () => (await fetch('/favicon.ico')).status)).toBe(204);
    expect(await failuresOf(page)).toEqual([]);
  });

  await test.step('forms outlast a reload, and go as forms', async () => {
    api.intercept = () => {};
    await call(page, 'pause');
    await page.evaluate(async () => {
      const form = new FormData();
      form.append('title', 'é');
      form.append('photo', new File(['png'], 'cat.png', { type: 'image/png' }));
      await Promise.all([window.orders.enqueue(form), window.orders.enqueue(new URLSearchParams('a=1&a=2'))]);
    });
    await reload(page);
    await call(page, 'resume');
    await call(page, 'drain');
    const [multipart, encoded] = await Promise.all(
      api.requests.slice(-2).map(({ value, headers }) => new Response(value, { headers }).formData()),
    );
    expect([multipart.get('title'), await multipart.get('photo').text()]).toEqual(['é', 'png']);
    expect([multipart.get('photo').name, encoded.getAll('a')]).toEqual(['cat.png', ['1', '2']]);
  });

  await test.step('a 409 for a request that a reload cut short uses no attempt', async () => {
    const tries = () => api.requests.filter(({ value }) => value === 'slow').length;
    api.intercept = ({ value }) => value === 'slow' && (tries() === 1 ? 'hang' : tries() < 8 && { status: 409 });
    await enqueue(page, ['slow', 'next']);
    await expect.poll(tries).toBe(1);
    await reload(page);
    await call(page, 'drain');
    expect(api.applied.slice(-2)).toEqual(['slow', 'next']);
  });

  await test.step('a DELETE whose reply was lost is done when the repeat finds nothing', async () => {
    const deletes = addApi(server, 'rows');
    deletes.intercept = () => (deletes.applied.length ? { status: 404 } : 'drop');
    const state = await page.evaluate(async () => {
      const { createOutbox, httpSender } = await import('tabtopics/outbox');
      const send = httpSender({ url: '/api/rows', method: 'DELETE' });
      const rows = await createOutbox(window.session, 'rows', { send });
      await Promise.all([rows.enqueue(1), rows.drain()]);
      return rows.getState();
    });
    expect([state.dead, deletes.requests.length]).toEqual([0, 2]);
  });

  await test.step('after a hot reload, with a session of its own, only the new send is used', async () => {
    const sent = await page.evaluate(async () => {
      const { createOutbox } = await import('tabtopics/outbox');
      const sent = [];
      await createOutbox(await tabtopics.connect(), 'orders', { send: (value) => sent.push(value) });
      await Promise.all([window.orders.enqueue('new code'), window.orders.drain()]);
      return sent;
    });
    expect(sent).toEqual(['new code']);
  });
  expect(chromium.pageErrors).toEqual([]);
});
