// The faults that other specs rely on must really happen, or those specs would pass for nothing.
import { expect, test } from '../support/fixtures.js';

const heldLocks = (tab) => tab.evaluate(async () => (await navigator.locks.query()).held.map(({ name }) => name));

for (const kill of [false, true]) {
  test(`IndexedDB survives a restart ${kill ? 'by SIGKILL' : 'by a normal exit'}`, async ({ server, chromium }) => {
    const idbPath = await server.bundle('idb');
    const addRecord = async (path) => {
      const { openDB } = await import(path);
      const db = await openDB('probe', 1, { upgrade: (db) => db.createObjectStore('s', { autoIncrement: true }) });
      return db.add('s', 'value');
    };
    const { pid } = chromium;
    expect(await (await chromium.openTab()).evaluate(addRecord, idbPath)).toBe(1);
    await chromium.restart({ kill });
    expect(chromium.pid).not.toBe(pid);
    expect(await (await chromium.openTab()).evaluate(addRecord, idbPath)).toBe(2);
  });
}

test('killWorker ends the worker, again and again', async ({ server, page, killWorker }) => {
  server.route('/locker.js', `navigator.locks.request('worker', () => new Promise(() => {}));`);
  for (let round = 0; round < 3; round++) {
    await page.evaluate(() => void (window.worker = new SharedWorker('/locker.js')));
    await expect.poll(() => heldLocks(page)).toEqual(['worker']);
    await killWorker();
    await expect.poll(() => heldLocks(page)).toEqual([]);
  }
});

test('crashTab ends one tab', async ({ page, openTab, crashTab }) => {
  const victim = await openTab();
  await victim.evaluate(() => void navigator.locks.request('tab', () => new Promise(() => {})));
  await expect.poll(() => heldLocks(page)).toEqual(['tab']);
  await crashTab(victim);
  await expect.poll(() => heldLocks(page)).toEqual([]);
});

for (const [fault, transport] of [
  ['hangTab', 'port'],
  ['blockTab', 'broadcast'],
]) {
  test(`after ${fault}, a tab answers a ${transport} message only once it wakes`, async ({ server, chromium }) => {
    server.route(
      '/relay.js',
      `const ports = [];
       onconnect = ({ ports: [port] }) => {
         port.onmessage = ({ data }) => ports.forEach((each) => each !== port && each.postMessage(data));
         port.postMessage(ports.push(port));
       };`,
    );
    const join = async ([name, transport]) => {
      const link = transport === 'port' ? new SharedWorker('/relay.js').port : new BroadcastChannel('probe');
      if (transport === 'port') await new Promise((resolve) => (link.onmessage = resolve));
      Object.assign(window, { link, answers: [] });
      link.onmessage = ({ data }) => (data === 'ping' ? link.postMessage(name) : window.answers.push(data));
    };
    const tabs = {};
    for (const name of ['asker', 'sleeper', 'witness']) {
      tabs[name] = await chromium.openTab();
      await tabs[name].evaluate(join, [name, transport]);
    }
    const answers = () => tabs.asker.evaluate(() => window.answers);

    const wake = await chromium[fault](tabs.sleeper);
    await tabs.asker.evaluate(() => window.link.postMessage('ping'));
    await expect.poll(answers).toEqual(['witness']);
    await wake();
    await expect.poll(answers).toEqual(['witness', 'sleeper']);
  });
}

test('pages and bundles share one copy of the package', async ({ server, openTab }) => {
  const path = await server.bundle({ code: `export { TopicError } from 'tabtopics'; export const jsx = <p />;` });
  const tab = await openTab();
  const found = await tab.evaluate(async (path) => {
    const [mapped, bundled] = [await import('tabtopics'), await import(path)];
    return [mapped === tabtopics, bundled.TopicError === tabtopics.TopicError, bundled.jsx.type];
  }, path);
  expect(found).toEqual([true, true, 'p']);
});

test('the server offers a second deploy, a strict CSP and an insecure origin', async ({ server, chromium }) => {
  const insecure = await chromium.openTab(server.insecureUrl);
  expect(await insecure.evaluate(() => [isSecureContext, typeof tabtopics.connect])).toEqual([false, 'function']);
  server.setHeaders({ 'content-security-policy': "script-src 'self'" });
  const strict = await chromium.openTab(server.deploy('/v2/'));
  expect(await strict.evaluate(() => typeof tabtopics.connect)).toBe('function');
  expect(chromium.consoleProblems).toEqual([]);
});

test.describe('with launch options', () => {
  test.use({ chromiumOptions: { backForwardCache: true, exposeGc: true } });

  test('a page comes back from the back/forward cache, and has gc()', async ({ page }) => {
    await page.evaluate(() => addEventListener('pageshow', ({ persisted }) => (window.restored = persisted)));
    await page.goto('/empty.html');
    // A restored page fires no load event.
    await page.goBack({ waitUntil: 'commit' });
    await expect.poll(() => page.evaluate(() => [window.restored, typeof window.gc])).toEqual([true, 'function']);
  });
});
