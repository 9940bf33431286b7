// What a closing page has written down, and what becomes of it.
import { expect, test } from '../support/fixtures.js';
import { expectOnceInOrder, join, joinWithFarewells, read, stored, until } from './actors.js';
import { DATABASE, attachToWorker, limitDisk, storedKeys } from './faults.js';

const storedCount = (tab) => tab.evaluate(() => self.topic.getRemainingMessages('audit'));
const KEPT = { code: 'QUOTA_EXCEEDED', message: expect.stringMatching(/closed page.*"orders".*kept/) };

/** Reloads the only tab such that its worker never reads what it sent last. */
async function reloadWithWorker(chromium, tab) {
  await (await attachToWorker(chromium)).hang();
  await tab.reload();
  await chromium.killWorker();
}

/** Like `join`, but it changes nothing, so it works on a full disk. */
function joinQuietly(tab, options) {
  return tab.evaluate(async (options) => {
    self.session = await tabtopics.connect(options);
    self.errors = [];
    self.session.on('error', ({ code, message }) => self.errors.push({ code, message }));
    self.topic = await self.session.findTopic('orders');
  }, options);
}

test('it outlasts pages that connect on a full disk', async ({ chromium, openTab, server }) => {
  const tab = await openTab();
  const disk = await limitDisk(chromium, tab, server);
  await joinWithFarewells(tab, 'a');
  await reloadWithWorker(chromium, tab);
  await disk.fill();
  await joinQuietly(tab);
  await until(() => read(tab, 'errors')).toEqual([KEPT]);
  // This page's session is on no disk at all.
  await tab.evaluate(() => addEventListener('pagehide', () => void self.session.publish('orders', ['b', 0])));
  await reloadWithWorker(chromium, tab);
  await joinQuietly(tab);
  await disk.free();
  await until(() => storedCount(tab)).toBe(5);
  await until(() => tab.evaluate(() => localStorage.length)).toBe(0);
  expectOnceInOrder(await stored(tab), { a: 4, b: 1 });
});

test('it is not written to a database that was deleted and made again', async ({ chromium, openTab, server }) => {
  const tab = await openTab();
  const disk = await limitDisk(chromium, tab, server);
  await join(tab);
  await disk.fill();
  await tab.evaluate(async () => {
    const session = await tabtopics.connect({ topics: { private: { subscriberGroups: ['audit'] } } });
    addEventListener('pagehide', () => void session.publish('private', 'secret'));
  });
  await reloadWithWorker(chromium, tab);
  await disk.free();
  expect(await tab.evaluate(() => localStorage.length)).toBe(1);
  await tab.evaluate(
    (name) => new Promise((done) => (indexedDB.deleteDatabase(name).onsuccess = () => done())),
    DATABASE,
  );
  await joinQuietly(tab);
  expect(await tab.evaluate(async () => [await self.session.getTopicNames(), localStorage.length])).toEqual([[], 0]);
});

test('it is stored after a worker that outlived the page has failed to', async ({ chromium, openTab, server }) => {
  const [other, tab] = [await openTab(), await openTab()];
  const disk = await limitDisk(chromium, other, server);
  await joinWithFarewells(tab, 'a');
  await disk.fill();
  await joinQuietly(other);
  await tab.reload();
  await until(() => read(other, 'errors')).toEqual([KEPT]);
  await disk.free();
  await until(() => storedCount(other)).toBe(4);
  expectOnceInOrder(await stored(other), { a: 4 });
});

test("a hosting tab's typed array, which only IndexedDB can hold, outlasts a full disk", async ({
  chromium,
  openTab,
  server,
}) => {
  const tab = await openTab();
  const disk = await limitDisk(chromium, tab, server);
  await join(tab, { host: 'tab' });
  await tab.evaluate(() => {
    // The first takes the only write that the engine has time for.
    addEventListener('pagehide', () => void self.publisher.publish(['first', 0]));
    addEventListener('pagehide', () => void self.publisher.publish([Float64Array.of(1.5), 0]));
  });
  await tab.reload();
  await storedKeys(tab);
  await disk.fill();
  await joinQuietly(tab, { host: 'tab' });
  await until(() => read(tab, 'errors')).toEqual([KEPT]);
  await tab.reload();
  await disk.free();
  await joinQuietly(tab, { host: 'tab' });
  await until(() => storedCount(tab)).toBe(2);
  expect(await tab.evaluate(async () => (await self.topic.browse(0))[1].value[0][0])).toBe(1.5);
  await until(() => storedKeys(tab, 'will', 'engine')).toEqual([]);
});

test('it holds mappings and values that JSON lacks, and names what it cannot hold', async ({ chromium, openTab }) => {
  const tab = await openTab();
  await tab.evaluate(async () => {
    const filter = { title: /^keep/i, at: { $gt: new Date(5) }, size: { $lt: Infinity } };
    const mapping = { capacity: Infinity, expiryMs: Infinity, subscriberGroups: [{ name: 'audit', filter }] };
    const session = await tabtopics.connect({ topics: { orders: mapping } });
    const order = { title: 'Keep', at: new Date(6), size: 1 };
    addEventListener('pagehide', () => {
      void session.publish('orders', order);
      void session.publish('orders', { ...order, title: 'Drop' });
      void session.publish('orders', { ...order, text: 'x'.repeat(100_000), tags: new Set(['a']) });
      void session.publish('photos', new Blob(['contents']));
    });
  });
  await reloadWithWorker(chromium, tab);
  await joinQuietly(tab);
  const found = await tab.evaluate(async () => {
    const subscriber = await self.topic.createSubscriber({ group: 'audit', completeOnEmpty: true });
    return (await Array.fromAsync(subscriber)).map(({ value }) => [value.title, value.text?.length, value.tags?.size]);
  });
  expect(found).toEqual([
    ['Keep', undefined, undefined],
    ['Keep', 100_000, 1],
  ]);
  await until(() => read(tab, 'errors')).toEqual([
    { code: 'TOO_LARGE', message: expect.stringMatching(/"photos" are lost/) },
  ]);
});
