// IndexedDB that neither fails nor answers.
import { expect, test } from '../support/fixtures.js';
import { expectDelivered, expectOnceInOrder, listen, openJoined, publish, read } from './actors.js';
import { startBurst, stored, tryConnect, until, work } from './actors.js';
import { attachToWorker, countOf, holdDatabase } from './faults.js';

const STALL = { code: 'STORAGE_FAILED', message: expect.stringMatching(/does not answer.*transaction/) };
const reconnect = { waitMs: 3000 };

for (const host of ['shared-worker', 'tab']) {
  test(`a held database is reported, and each value is stored once, hosted in a ${host}`, async ({ openTab }) => {
    const tabs = await openJoined(openTab, 2, { host, reconnect });
    const [publisher, reader] = tabs;
    await Promise.all([listen(reader), work(reader)]);
    const burst = await startBurst(publisher, 'a');
    const release = await holdDatabase(reader);
    for (const tab of tabs) {
      await until(() => read(tab, 'errors')).toContainEqual(STALL);
      await until(() => read(tab, 'events')).toEqual(['reconnecting']);
    }
    await release();
    await burst.advance();
    const counts = { a: await burst.stop() };
    for (const list of ['seen', 'handled']) await expectDelivered(reader, list, counts);
    expectOnceInOrder(await stored(reader), counts);
  });
}

test('calls and connect both settle if it stays held', async ({ openTab }) => {
  const [tab] = await openJoined(openTab, 1, { reconnect: { waitMs: 2000, timeoutMs: 3000 } });
  await holdDatabase(tab);
  expect(await tab.evaluate(() => self.publisher.publish(['a', 0]).catch(({ code }) => code))).toBe('CONNECTION_LOST');
  expect(await tryConnect(tab)).toEqual(STALL);
});

test('a read that gets no answer is reported too', async ({ chromium, openTab }) => {
  const [tab] = await openJoined(openTab, 1, { reconnect, config: { subscriberGroups: ['workers'] } });
  await publish(tab, 'a', 10);
  // The next engine has nothing in its cache.
  await chromium.killWorker();
  await until(() => countOf(tab, 'reconnected')).toBe(1);
  const worker = await attachToWorker(chromium);
  await worker.evaluate(() => {
    const { getAll } = IDBObjectStore.prototype;
    IDBObjectStore.prototype.getAll = function (...parameters) {
      IDBObjectStore.prototype.getAll = getAll;
      return Object.assign(getAll.apply(this, parameters), { addEventListener() {} });
    };
  });
  await work(tab);
  await expectDelivered(tab, 'handled', { a: 10 });
  expect([await read(tab, 'errors'), await countOf(tab, 'reconnected')]).toEqual([[STALL], 2]);
});
