// Maps, transactions and the leader in every browser, with the engine in a SharedWorker and in a tab.
import { join, openJoined, publish, read, remaining, until } from '../lifecycle/actors.js';
import { expect, test } from './fixtures.js';

/** Sets `map`, `transaction` and `runAsLeader` in a tab that has joined. */
function openState(tab) {
  return tab.evaluate(async () => {
    Object.assign(self, await import('/dist/state.js'), await import('/dist/leader.js'));
    self.map = await self.openMap(self.session, 'shared');
  });
}

const contents = (tab) => tab.evaluate(() => Object.fromEntries(self.map));

for (const host of ['shared-worker', 'tab']) {
  test.describe(`state hosted in a ${host}`, () => {
    async function openTabs(openTab, count) {
      const tabs = await openJoined(openTab, count, { host });
      for (const tab of tabs) await openState(tab);
      return tabs;
    }

    test('a map loses no update, outlasts its tabs, and drops the ephemeral key of a closed one', async ({
      openTab,
    }) => {
      const tabs = await openTabs(openTab, 3);
      for (const [index, tab] of tabs.entries()) {
        await tab.evaluate(async (index) => {
          await self.map.set(`tab ${index}`, true, { ephemeral: true });
          const count = async () => {
            while (self.map.get('go') === undefined) await new Promise((resolve) => self.map.subscribe(resolve));
            for (let done = 0; done < 50; done++) await self.map.update('count', (count = 0) => count + 1);
          };
          self.counting = count();
        }, index);
      }
      await tabs[0].evaluate(() => self.map.set('go', new Date(5)));
      for (const tab of tabs) await tab.evaluate(() => self.counting);
      const lasting = { count: 150, go: new Date(5).toJSON() };
      const open = { 'tab 1': true, 'tab 2': true };
      for (const tab of tabs) await until(() => contents(tab)).toEqual({ ...lasting, ...open, 'tab 0': true });

      await tabs[0].close();
      await until(() => contents(tabs[2])).toEqual({ ...lasting, ...open });
      await tabs[1].close();
      await tabs[2].reload();
      await join(tabs[2], { host });
      await openState(tabs[2]);
      expect(await tabs[2].evaluate(() => [self.map.get('count'), self.map.get('go').getTime()])).toEqual([150, 5]);
      await until(() => contents(tabs[2])).toEqual(lasting);
    });

    test('a transaction is whole or absent, and takes effect once though a tab closes', async ({ openTab }) => {
      const tabs = await openTabs(openTab, 3);
      const [first, , last] = tabs;
      for (const tab of tabs) {
        await tab.evaluate(async () => {
          const receipts = await self.session.getTopic('receipts', { subscriberGroups: ['audit'] });
          self.countReceipts = () => receipts.getRemainingMessages('audit');
          self.work = async () =>
            void (await self.topic.createSubscriber({ group: 'workers' })).consume((element) =>
              self.transaction(self.session, (tx) => {
                tx.update(self.map, 'sum', (sum = 0) => sum + element.value[1]);
                tx.publish(receipts, element.value);
                tx.commit(element);
              }),
            );
          await self.topic.ensureSubscriberGroup('workers');
        });
      }
      await publish(last, 'a', 300);
      for (const tab of tabs) await tab.evaluate(() => self.work());
      await until(async () => (await contents(last)).sum).toBeGreaterThan(0);
      await first.close();
      await until(() => remaining(last)).toBe(0);
      await until(() => contents(last)).toEqual({ sum: (299 * 300) / 2 });

      const code = await last.evaluate(() => {
        const failing = self.transaction(self.session, (tx) => {
          tx.set(self.map, 'half', true);
          tx.set(self.map, 'sum', 0, { ifRevision: 0 });
        });
        return failing.catch(({ code }) => code);
      });
      const receiptCount = await last.evaluate(() => self.countReceipts());
      expect([code, await contents(last), receiptCount]).toEqual(['CONFLICT', { sum: (299 * 300) / 2 }, 300]);
    });

    test('one tab leads, the next has a higher term, and the last term is fenced out', async ({ openTab }) => {
      const tabs = await openTabs(openTab, 3);
      for (const [index, tab] of tabs.entries()) {
        await tab.evaluate((index) => {
          self.election = self.runAsLeader(self.session, 'feed', (leadership) => {
            self.term = leadership.term;
            self.write = () =>
              self.transaction(self.session, (tx) => {
                leadership.fence(tx);
                tx.set(self.map, 'leader', index);
              });
            return self.write();
          });
        }, index);
        await until(() => contents(tab)).toEqual({ leader: 0 });
      }
      async function takeLeader() {
        const leads = () => Promise.all(tabs.map((tab) => tab.evaluate(() => self.election.isLeader)));
        await until(async () => (await leads()).filter(Boolean).length).toBe(1);
        const [tab] = tabs.splice((await leads()).indexOf(true), 1);
        await until(() => read(tab, 'term')).toBeDefined();
        return { tab, term: await read(tab, 'term') };
      }

      const first = await takeLeader();
      await first.tab.close();
      const second = await takeLeader();
      await second.tab.evaluate(() => self.election.close());
      const third = await takeLeader();
      expect([second.term > first.term, third.term > second.term]).toEqual([true, true]);
      await third.tab.evaluate(() => self.write());
      const written = await contents(third.tab);
      expect(await second.tab.evaluate(() => self.write().catch(({ code }) => code))).toBe('NOT_LEADER');
      await until(() => contents(second.tab)).toEqual(written);
    });
  });
}
