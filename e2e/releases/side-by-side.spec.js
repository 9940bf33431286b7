import { readFileSync } from 'node:fs';
import { expect } from '../support/fixtures.js';
import { expectOnceInOrder, hostOf, join, publish, read, stored, tryConnect, until } from '../lifecycle/actors.js';
import { countOf, hostCount } from '../lifecycle/faults.js';
import { RELEASES } from './releases.js';
import { test } from './site.js';

const KINDS = ['shared-worker', 'tab', 'service-worker'];
const PROTOCOL = new URL('../../packages/core/src/wire/protocol.ts', import.meta.url);
const NEW = Number(readFileSync(PROTOCOL, 'utf8').match(/ENGINE_LEVEL = (\d+)/)[1]);

for (const { commit, level: OLD } of RELEASES) {
  test.describe(`beside ${commit}`, () => {
    test.use({ commit });

    for (const [oldKind, newKind] of KINDS.flatMap((first) => KINDS.map((second) => [first, second]))) {
      test(`a new ${newKind} replaces an old ${oldKind}, which carries on after it`, async ({ site, chromium }) => {
        const oldClient = await site.load(await site.open('old', oldKind));
        const newClient = await site.loadWithState(await site.open('new', newKind));
        await site.advance();
        // An old tab that comes later settles for the new engine.
        const lateTab = await site.open('old', 'tab');
        await site.advance();
        expect(await site.levels()).toEqual([OLD, NEW]);
        expect([await read(newClient, 'events'), await hostCount(lateTab)]).toEqual([[], 1]);
        expect(await read(oldClient, 'events')).toEqual(['reconnecting', 'reconnected']);

        await site.retire(newClient);
        // The worker would linger for half a minute.
        if (newKind === 'shared-worker') await chromium.killWorker('/dist/');
        await site.advance();
        expect(await site.levels()).toEqual([OLD, NEW, OLD]);
        await site.expectWhole();
      });
    }

    test('with the new tab first, the new engine is back after each kill', async ({ site, chromium }) => {
      const newTab = await site.loadWithState(await site.open('new'));
      await site.load(await site.open('old'));
      expect(await site.levels()).toEqual([NEW]);
      for (const [index, urlPart] of ['/dist/', '', '/dist/'].entries()) {
        const before = (await site.levels()).length;
        await chromium.killWorker(urlPart);
        await until(() => countOf(newTab, 'reconnected')).toBe(index + 1);
        await site.advance();
        // The lock goes to whoever is next in its queue, and an old worker there cannot be told to leave.
        expect([[NEW], [OLD, NEW]]).toContainEqual((await site.levels()).slice(before));
      }
      await site.expectWhole();
    });

    test('new tabs that come at once replace the engine once', async ({ site, openTab }) => {
      await site.load(await site.open('old'));
      const tabs = await Promise.all([0, 1, 2, 3].map(() => openTab()));
      await Promise.all(tabs.map((tab, index) => join(tab, { host: index ? 'tab' : 'auto' })));
      await site.advance();
      expect(await site.levels()).toEqual([OLD, NEW]);
      await site.expectWhole();
    });

    test('a deploy and a rollback that keep the worker at one URL', async ({ site, chromium, server }) => {
      const options = { workerUrl: '/worker.js' };
      const deploy = (distDir) => server.route('/worker.js', { file: `${distDir}/worker.js` });
      deploy(site.builds.old.distDir);
      await site.load(await site.open('old', 'shared-worker', options));
      deploy(server.distDir);
      const newTab = await site.loadWithState(await site.open('new', 'shared-worker', options));
      expect([await hostOf(newTab), await site.levels()]).toEqual(['shared-worker', [OLD, NEW]]);
      expect(chromium.consoleProblems).toEqual([]);

      deploy(site.builds.old.distDir);
      await chromium.killWorker();
      await until(() => hostOf(newTab)).toBe('tab');
      await site.advance();
      expect((await site.levels()).at(-1)).toBe(NEW);
      await site.expectWhole();
    });

    test('a stale workerUrl is warned of once, and the tab works', async ({ site, chromium, openTab }) => {
      const workerUrl = `${site.builds.old.path}worker.js`;
      for (const [index, host] of ['auto', 'shared-worker'].entries()) {
        const tab = await openTab();
        expect(await join(tab, { name: host, host, workerUrl })).toBe('tab');
        await publish(tab, 'a', 10);
        expectOnceInOrder(await stored(tab), { a: 10 });
        expect(chromium.consoleProblems).toEqual(
          Array(index + 1).fill(expect.stringMatching(/older release.*workerUrl/)),
        );
      }
    });

    test('a new tab whose engine cannot load leaves the old one running', async ({ site, openTab, server }) => {
      await site.load(await site.open('old'));
      const tab = await openTab();
      server.route(/^\/dist\//, { status: 404 });
      expect(await tryConnect(tab)).toEqual({ code: 'STORAGE_FAILED', message: expect.stringContaining('not load') });
      await site.advance();
      expect(await site.levels()).toEqual([OLD]);
      await site.expectWhole();
    });
  });
}
