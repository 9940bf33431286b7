// One build after the other, on the same stored data.
import { json } from 'node:stream/consumers';
import { expect } from '../support/fixtures.js';
import { expectOnceInOrder, join, joinWithFarewells, publish, read, remaining } from '../lifecycle/actors.js';
import { expectDelivered, stored, until, work } from '../lifecycle/actors.js';
import { attachToWorker, limitDisk } from '../lifecycle/faults.js';
import { RELEASES } from './releases.js';
import { openOutbox, test } from './site.js';

const config = { subscriberGroups: ['audit', 'workers'] };

/** Opens the map `cart` and an election, which the first release knows nothing of. Resolves to what it finds. */
function openState(tab) {
  return tab.evaluate(async () => {
    const [{ openMap }, { runAsLeader }] = await Promise.all([import('tabtopics/state'), import('tabtopics/leader')]);
    self.cart = await openMap(self.session, 'cart');
    const term = await new Promise((resolve) => runAsLeader(self.session, 'feed', ({ term }) => resolve(term)));
    return { term, entries: [...self.cart].map(([key, value]) => [key, value, self.cart.getRevision(key)]) };
  });
}

const describeOutbox = (tab) =>
  tab.evaluate(async () => ({
    pending: (await self.outbox.getPending()).map(({ value }) => value),
    dead: (await self.outbox.getDeadLetters()).map(({ value }) => value),
  }));

for (const { commit } of RELEASES) {
  test.describe(`rolling back to ${commit}`, () => {
    test.use({ commit });

    test('and forward again keeps all that either has stored', async ({ site, chromium, server }) => {
      let isUp = false;
      const sent = [];
      server.route('/api/flaky', async (request) => {
        const value = await json(request);
        if (value.startsWith('bad')) return { status: 422 };
        return isUp ? (sent.push(value), { status: 204 }) : { status: 503 };
      });
      let tab;
      /** Starts the browser afresh with one build, and checks that the last one left no error behind. */
      async function visit(build) {
        if (tab) expect(await read(tab, 'errors')).toEqual([]);
        await chromium.restart();
        tab = await site.open(build, 'shared-worker', { config });
        await openOutbox(tab, '/api/flaky');
      }
      const enqueue = (value) => tab.evaluate((value) => self.outbox.enqueue(value).then(() => {}), value);
      const expectOutbox = (expected) => until(() => describeOutbox(tab)).toEqual(expected);

      await visit('old');
      await publish(tab, 'a', 20);
      await enqueue('bad 1');
      await expectOutbox({ pending: [], dead: ['bad 1'] });

      await visit('new');
      await publish(tab, 'a', 40, 20);
      for (const value of ['bad 2', 'first']) await enqueue(value);
      await expectOutbox({ pending: ['first'], dead: ['bad 1', 'bad 2'] });
      const { term } = await openState(tab);
      const entries = await tab.evaluate(async () => {
        const { openMap, transaction } = await import('tabtopics/state');
        await self.cart.set('tea', { count: 2 });
        await transaction(self.session, (tx) => {
          tx.set(self.cart, 'milk', 1);
          tx.publish(self.topic, ['b', 0], { orderId: 0 });
        });
        await (await openMap(self.session, 'tabs')).set('mine', true, { ephemeral: true });
        return [...self.cart].map(([key, value]) => [key, value, self.cart.getRevision(key)]);
      });
      expect(entries).toHaveLength(2);

      await visit('old');
      await expectOutbox({ pending: ['first'], dead: ['bad 1', 'bad 2'] });
      await enqueue('second');
      await publish(tab, 'a', 60, 40);
      await work(tab);
      await expectDelivered(tab, 'handled', { a: 60, b: 1 });
      await until(() => remaining(tab)).toBe(0);

      isUp = true;
      await visit('new');
      await expectOutbox({ pending: [], dead: ['bad 1', 'bad 2'] });
      expect([...new Set(sent)]).toEqual(['first', 'second']);
      const found = await openState(tab);
      expect(found.entries).toEqual(entries);
      expect(found.term).toBeGreaterThan(term);
      const countTabs = async () => (await (await import('tabtopics/state')).openMap(self.session, 'tabs')).size;
      await until(() => tab.evaluate(countTabs)).toBe(0);
      expect(await remaining(tab)).toBe(0);
      expectOnceInOrder(await stored(tab), { a: 60, b: 1 });
      expect(await read(tab, 'errors')).toEqual([]);
      expect(chromium.consoleProblems.filter((text) => text.includes('tabtopics'))).toEqual([]);
    });

    test("each build stores what the other's closing page wrote down", async ({ site, chromium, openTab }) => {
      const tab = await openTab(site.builds.new.path);
      for (const [name, next] of Object.entries({ a: 'old', b: 'new' })) {
        await joinWithFarewells(tab, name);
        await (await attachToWorker(chromium)).hang();
        await tab.reload();
        await chromium.killWorker();
        await tab.goto(site.builds[next].path);
      }
      await join(tab);
      expectOnceInOrder(await stored(tab), { a: 4, b: 4 });
    });

    test('on a full disk gives out no position twice', async ({ site, chromium, openTab, server }) => {
      const disk = await limitDisk(chromium, await openTab('/empty.html'), server);
      const options = { config: { durability: 'none' } };
      const offsetOf = (tab) => tab.evaluate(async () => (await self.publisher.publish(['a', 0])).position.offset);
      const oldTab = await site.open('old', 'tab', options);
      const offsets = [await offsetOf(oldTab)];
      const newTab = await site.open('new', 'tab', options);
      offsets.push(await offsetOf(newTab));
      await disk.fill();
      await newTab.close();
      offsets.push(await offsetOf(oldTab));
      await disk.free();
      offsets.push(await offsetOf(await site.open('new', 'tab', options)));
      for (const index of [1, 2, 3]) expect(offsets[index]).toBeGreaterThan(offsets[index - 1]);
    });
  });
}
