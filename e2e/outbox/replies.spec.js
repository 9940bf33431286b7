import { expect, test } from '../support/fixtures.js';
import { addApi } from './api.js';
import { NEVER, call, enqueue, expectState, failuresOf, reload, start, startTabs } from './tabs.js';

test('each reply is done, waited out, retried or given up on', async ({ server, chromium, page }) => {
  const api = addApi(server);
  await start(page);
  const requestsFor = (id) => api.requests.filter(({ key }) => key === `"${id}"`);

  await test.step('2xx is done, for JSON and for a Blob, with the headers of the moment', async () => {
    api.intercept = ({ value }) => ({ status: value.status ?? 200 });
    await call(page, 'pause');
    const values = [200, 201, 202, 204].map((status) => ({ status, text: 'é📮' }));
    const ids = await enqueue(page, values);
    await page.evaluate(async () => {
      await window.orders.enqueue(new Blob([new Uint8Array([0, 255, 10])], { type: 'image/png' }));
      localStorage.token = 'set later';
    });
    await reload(page);
    await call(page, 'resume');
    await call(page, 'drain');
    expect(api.requests).toMatchObject([
      ...values.map((value, index) => ({ method: 'POST', value, key: `"${ids[index]}"` })),
      { value: Buffer.from([0, 255, 10]), headers: { 'content-type': 'image/png', authorization: 'set later' } },
    ]);
  });

  await test.step('an outage uses no attempt, and junk in Retry-After means backoff', async () => {
    const junk = ['soon', '-1', 'in 2099', 'Sun, 06 Nov 1994 08:49:37 GMT'];
    const faults = [
      'reset',
      'drop',
      ...[408, 425, 429, 502, 503, 504].map((status) => ({ status })),
      ...junk.map((text) => ({ status: 503, headers: { 'retry-after': text } })),
    ];
    // Chromium itself repeats a request once after a cut connection or a 408, so three attempts could cover six.
    const faultCount = 8;
    api.intercept = ({ key, value }) =>
      api.requests.filter((request) => request.key === key).length <= faultCount && faults[value];
    const ids = await enqueue(page, [...faults.keys()]);
    await call(page, 'drain');
    expect(api.applied).toEqual([...faults.keys()]);
    expect(ids.map((id) => requestsFor(id).length)).toEqual(faults.map(() => faultCount + 1));
    expect(await call(page, 'getDeadLetters')).toEqual([]);
  });

  await test.step('409 and other 5xx use attempts, and other 4xx are dead at once', async () => {
    const [retried, refused] = [
      [409, 500, 501, 599],
      [400, 402, 404, 413, 422],
    ];
    api.intercept = ({ value }) => value !== 'next' && { status: value, body: `<b>no</b>${'.'.repeat(100_000)}` };
    const statuses = [...retried, ...refused];
    const ids = await enqueue(page, [...statuses, 'next']);
    await call(page, 'drain');
    expect(ids.map((id) => requestsFor(id).length)).toEqual([...retried.map(() => 3), ...refused.map(() => 1), 1]);
    expect(await call(page, 'getDeadLetters')).toEqual(
      statuses.map((value, index) => ({ id: ids[index], value, error: `HTTP ${value}: <b>no</b>${'.'.repeat(491)}` })),
    );
    expect(api.applied.at(-1)).toBe('next');
    await call(page, 'clear');
  });

  await test.step('a redirect to a page that answers 200 is not success', async () => {
    server.route('/login', '<form>');
    const redirects = [301, 302, 303, 307, 308];
    api.intercept = () => redirects.length > 0 && { status: redirects.shift(), headers: { location: '/login' } };
    const [id] = await enqueue(page, ['redirected']);
    await call(page, 'drain');
    expect(requestsFor(id)).toHaveLength(6);
    expect(api.applied.at(-1)).toBe('redirected');
    expect((await failuresOf(page)).slice(-5)).toEqual(Array(5).fill('The request was redirected'));
  });

  await test.step("an app's own fetch uses no attempt while the browser is online and the server is not", async () => {
    const own = addApi(server, 'own');
    own.intercept = () => own.requests.length < 8 && 'reset';
    await page.evaluate(async () => {
      const { createOutbox } = await import('tabtopics/outbox');
      const send = (body) => fetch('/api/own', { method: 'POST', body });
      const outbox = await createOutbox(window.session, 'own', { send, retry: { maxAttempts: 1, minDelayMs: 1 } });
      await outbox.enqueue('text');
      await outbox.drain();
    });
    expect(own.applied.map(String)).toEqual(['text']);
  });

  await test.step('a timeout ends the request and uses no attempt', async () => {
    await reload(page, { timeoutMs: 100 });
    api.intercept = () => 'hang';
    const [id] = await enqueue(page, ['slow']);
    await expect.poll(() => requestsFor(id).filter(({ isOver }) => isOver).length).toBeGreaterThan(3);
    expect((await failuresOf(page))[0]).toContain('No answer came within 100 ms');
    expect(await call(page, 'getPending')).toEqual([{ id, value: 'slow', attempts: 0 }]);
  });
  expect(chromium.pageErrors).toEqual([]);
});

test('Retry-After holds through online, drain and a reload, and then ends', async ({ server, context, page }) => {
  const api = addApi(server);
  const options = { isKeyed: true, retry: { ...NEVER, maxAttempts: 2 } };
  const replies = [
    () => ({ status: 429, headers: { 'retry-after': '3' } }),
    () => ({ status: 500, headers: { 'retry-after': '3' } }),
    (atMs) => {
      const [date, later] = [atMs, atMs + 3000].map((timeMs) => new Date(timeMs).toUTCString());
      return { status: 503, headers: { date, 'retry-after': later } };
    },
    () => ({ status: 503, headers: { 'retry-after': '3600' } }),
  ];
  const requestsFor = (key) => api.requests.filter(({ value }) => value.key === key);
  api.intercept = ({ value: { key }, atMs }) => requestsFor(key).length === 1 && replies[key]?.(atMs);
  await start(page, options);
  await enqueue(
    page,
    replies.map((_, key) => ({ key })),
  );
  await expect.poll(() => failuresOf(page)).toHaveLength(4);
  // A call that follows the waits to the engine, so they are stored before the page goes.
  await call(page, 'getState');

  await reload(page, options);
  await context.setOffline(true);
  await context.setOffline(false);
  await page.evaluate(() => void window.orders.drain());
  await expect.poll(() => api.applied).toHaveLength(3);
  for (const key of [0, 1, 2]) {
    const [first, second] = requestsFor(key);
    expect(second.atMs - first.atMs).toBeGreaterThanOrEqual(2990);
  }
  await expectState([page], { pending: 1, dead: 0 });
  expect(requestsFor(3)).toHaveLength(1);
});

test('after a 401, one tab renews for all, and a lasting 401 drops nothing', async ({ server, context, openTab }) => {
  const api = addApi(server);
  let validToken = 'first';
  let renewalCount = 0;
  let finishRenewal;
  await context.exposeFunction('fetchToken', () => {
    renewalCount++;
    return new Promise((resolve) => (finishRenewal = resolve));
  });
  await context.addInitScript(() => (window.renew = async () => (localStorage.token = await window.fetchToken())));
  api.intercept = ({ headers }) => headers.authorization !== validToken && { status: 401 };
  const tabs = await startTabs(openTab, 3, {
    isKeyed: true,
    concurrency: 2,
    retry: { maxAttempts: 1, maxDelayMs: 200 },
  });
  const values = Array.from({ length: 17 }, (_, key) => ({ key }));
  const tabsRefused = (token) =>
    new Set(
      api.requests.filter(({ headers }) => headers.authorization === token).map(({ headers }) => headers['x-tab']),
    );

  const countOwners = async () => {
    const { topics } = await window.session.getStats();
    return new Set(topics.flatMap(({ groups }) => groups[0]?.owners ?? [])).size;
  };
  await expect.poll(() => tabs[0].evaluate(countOwners)).toBe(3);
  await enqueue(tabs[0], values);
  await expect.poll(() => [tabsRefused('none').size, renewalCount]).toEqual([3, 1]);
  finishRenewal('first');
  await call(tabs[1], 'drain');
  expect([api.applied.length, renewalCount]).toEqual([17, 1]);

  validToken = 'second';
  await enqueue(tabs[0], values);
  await expect.poll(() => renewalCount).toBe(2);
  finishRenewal('useless');
  const countUseless = () => api.requests.filter(({ headers }) => headers.authorization === 'useless').length;
  await expect.poll(countUseless).toBeGreaterThan(3 * values.length);
  await expectState(tabs, { pending: 17, dead: 0 });

  await tabs[2].evaluate(() => (localStorage.token = 'second'));
  await call(tabs[2], 'drain');
  expect([api.applied.length, renewalCount]).toEqual([34, 2]);
});
