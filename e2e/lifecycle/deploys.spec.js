import { build } from 'rolldown';
import { BROWSER_OPTIONS } from '../support/bundle.js';
import { expect, test } from '../support/fixtures.js';
import { expectDelivered, expectOnceInOrder, hostOf, join, listen, openJoined, publish, read } from './actors.js';
import { startBurst, stored, tryConnect, until } from './actors.js';
import { DATABASE, hostCount } from './faults.js';

const MISMATCH = { code: 'VERSION_MISMATCH', message: expect.stringContaining('Reload') };

/** Serves a release that speaks another protocol. */
async function deployIncompatible(server, prefix) {
  server.deploy(prefix);
  const transform = (code) => code.replace(/(?<=const PROTOCOL_VERSION = )\d+/, '999');
  for (const [file, input, format] of [
    ['index.js', 'packages/client/src/index.ts', 'esm'],
    ['worker.js', 'packages/worker/src/shared-worker.ts', 'iife'],
  ]) {
    const plugins = [{ name: 'other-protocol', transform }];
    const output = { format, codeSplitting: false };
    const built = await build({ ...BROWSER_OPTIONS, input: `./${input}`, plugins, write: false, output });
    server.route(prefix + file, built.output[0].code);
  }
  return prefix;
}

test('tabs of two deploys share one log, and the new carry on after the old', async ({ chromium, openTab, server }) => {
  const [oldTab] = await openJoined(openTab, 1);
  const [newTab] = await openJoined(openTab, 1, {}, server.deploy('/v2/'));
  expect(await chromium.listWorkers()).toHaveLength(2);
  expect(await hostCount(newTab)).toBe(1);
  for (const tab of [oldTab, newTab]) await listen(tab);
  await Promise.all([publish(oldTab, 'old', 100), publish(newTab, 'new', 100)]);
  await expectDelivered(oldTab, 'seen', { old: 100, new: 100 });

  const burst = await startBurst(newTab, 'burst');
  await oldTab.close();
  await burst.advance();
  // The old worker would linger for half a minute.
  await chromium.killWorker('/dist/');
  await until(() => read(newTab, 'events')).toContain('reconnected');
  await burst.advance();
  const counts = { old: 100, new: 100, burst: await burst.stop() };
  await expectDelivered(newTab, 'seen', counts);
  expectOnceInOrder(await stored(newTab), counts);
  expect(await hostOf(newTab)).toBe('shared-worker');
});

test('another protocol is VERSION_MISMATCH only while an older tab is open', async ({ chromium, openTab, server }) => {
  const nextRelease = await deployIncompatible(server, '/v2/');
  const [oldTab] = await openJoined(openTab, 1);
  const newTab = await openTab(nextRelease);
  expect(await tryConnect(newTab)).toEqual(MISMATCH);

  // The refused release must not be next in line for the engine.
  await chromium.killWorker('/dist/');
  await until(() => read(oldTab, 'events')).toContain('reconnected');
  await publish(oldTab, 'a', 10);

  // The old worker outlives its tab, and must not stand in the way.
  await oldTab.goto(nextRelease);
  expect([await join(oldTab), await join(newTab)]).toEqual(['shared-worker', 'shared-worker']);
  expectOnceInOrder(await stored(newTab), { a: 10 });
});

test('a newer database is VERSION_MISMATCH, and is left untouched', async ({ openTab, server }) => {
  const idb = await server.bundle('idb');
  const [tab] = await openJoined(openTab, 1);
  await publish(tab, 'a', 10);
  const dump = () =>
    tab.evaluate(
      async ({ idb, name }) => {
        const database = await (await import(idb)).openDB(name, 999);
        const contents = await Promise.all([...database.objectStoreNames].map((store) => database.getAll(store)));
        database.close();
        return JSON.stringify(contents);
      },
      { idb, name: DATABASE },
    );
  const before = await dump();
  expect(before).toContain('orders');
  await until(() => read(tab, 'errors')).toEqual([MISMATCH]);
  await expect(publish(tab, 'b', 1)).rejects.toThrow('newer release');
  for (const host of ['auto', 'tab']) expect(await tryConnect(tab, { host })).toEqual(MISMATCH);
  expect(await dump()).toBe(before);
});
