import { expect, test } from '../support/fixtures.js';
import { join, listen, publish, read, until } from './actors.js';
import { DATABASE, countOf, limitDisk } from './faults.js';

/** A tab that publishes to a memory-only topic and reads it. `send` resolves once its values have come back. */
async function openTicker({ chromium, openTab, server }) {
  const tab = await openTab();
  const disk = await limitDisk(chromium, tab, server);
  await join(tab, { config: { durability: 'none' } });
  await listen(tab);
  const sent = [];
  return {
    tab,
    disk,
    async restart() {
      const before = await countOf(tab, 'reconnected');
      await chromium.killWorker();
      await until(() => countOf(tab, 'reconnected')).toBeGreaterThan(before);
    },
    async send(name, count) {
      await publish(tab, name, count);
      for (let n = 0; n < count; n++) sent.push(`${name},${n}`);
      await until(async () => (await read(tab, 'seen')).map(String).sort()).toEqual(sent);
    },
  };
}

test('engines that start on a full disk give out no position twice', async ({ chromium, openTab, server }) => {
  const { disk, restart, send } = await openTicker({ chromium, openTab, server });
  await disk.fill();
  await restart();
  await send('a', 3);
  await restart();
  await disk.free();
  await send('b', 3);
  await restart();
  await send('c', 4);
});

test('with no spare epoch left, a memory-only topic waits for room', async ({ chromium, openTab, server }) => {
  const { tab, disk, restart, send } = await openTicker({ chromium, openTab, server });
  await tab.evaluate(async (name) => {
    const opening = indexedDB.open(name);
    await new Promise((resolve) => (opening.onsuccess = resolve));
    const transaction = opening.result.transaction('engine', 'readwrite');
    transaction.objectStore('engine').delete(IDBKeyRange.lowerBound(['epoch']));
    await new Promise((resolve) => (transaction.oncomplete = resolve));
    opening.result.close();
  }, DATABASE);
  await disk.fill();
  await restart();
  expect(await tab.evaluate(() => self.session.publish('orders', 0).catch(({ code }) => code))).toBe('QUOTA_EXCEEDED');
  await disk.free();
  await send('a', 3);
  await restart();
  await send('b', 4);
});
