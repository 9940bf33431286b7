import { expect, test } from '../support/fixtures.js';
import { cartOf, expectCarts, leading, openCarts, standForFeed } from '../support/state-tabs.js';
import { leave, storedKeys } from './faults.js';

test('consume, update and commit take effect once while the worker is killed', async ({ openTab, killWorker }) => {
  const tabs = await openCarts(openTab, 2, { topics: { orders: { subscriberGroups: ['billing'] } } });
  await standForFeed(tabs[0]);
  await tabs[0].evaluate(async () => {
    await self.cart.set('tab', 1, { ephemeral: true });
    const publisher = await self.session.createPublisher('orders', { orderBy: 'round-robin' });
    await Promise.all(Array.from({ length: 1500 }, () => publisher.publish(1)));
  });
  for (const tab of tabs) {
    await tab.evaluate(async () => {
      const member = await self.session.createSubscriber('orders', { group: 'billing' });
      member.consume((element) =>
        self.state.transaction(self.session, (tx) => {
          tx.update(self.cart, 'total', (total = 0) => total + element.value);
          tx.commit(element);
        }),
      );
    });
  }
  for (const total of [50, 400]) {
    await tabs[0].waitForFunction((total) => self.cart.get('total') >= total, total);
    await killWorker();
  }
  const lag = () => tabs[0].evaluate(async () => (await self.session.getStats()).topics[0].groups[0].lag);
  await expect.poll(lag, { timeout: 45_000 }).toBe(0);
  await expectCarts(tabs, { tab: 1, total: 1500 });
  expect(await tabs[0].evaluate(() => [self.election.isLeader, self.terms.length])).toEqual([true, 1]);
});

test('a hung leader is replaced, and its fenced write is refused', async ({ openTab, blockTab }) => {
  const [other, hung] = await openCarts(openTab, 2);
  for (const tab of [hung, other]) await standForFeed(tab, { timeoutMs: 2000 });
  await expect.poll(() => leading([hung, other])).toEqual([true, false]);
  const wake = await blockTab(hung);
  await expect.poll(() => leading([other])).toEqual([true]);
  await wake();
  const outcome = await hung.evaluate(() =>
    self.state
      .transaction(self.session, (tx) => {
        self.terms[0].fence(tx);
        tx.set(self.cart, 'stale', true);
      })
      .catch(({ code }) => [code, self.terms[0].signal.aborted]),
  );
  expect([outcome, await cartOf(other)]).toEqual([['NOT_LEADER', true], {}]);
  await other.close();
  await expect.poll(() => leading([hung])).toEqual([true]);
});

test("a crashed tab's ephemeral key and leadership pass", async ({ openTab, crashTab }) => {
  const [other, doomed] = await openCarts(openTab, 2);
  await doomed.evaluate(() => self.cart.set('tab', 1, { ephemeral: true }));
  for (const tab of [doomed, other]) await standForFeed(tab);
  await expectCarts([other], { tab: 1 });
  await crashTab(doomed);
  await expectCarts([other], {});
  await expect.poll(() => leading([other])).toEqual([true]);
});

test.describe('with the back/forward cache', () => {
  test.use({ chromiumOptions: { backForwardCache: true } });

  test('a cached page gives up its keys and lead, and catches up in one step', async ({ chromium, openTab }) => {
    const [other, sleeper] = await openCarts(openTab, 2);
    for (const tab of [sleeper, other]) await standForFeed(tab);
    await sleeper.evaluate(async () => {
      await Promise.all([self.cart.set('tab', 1, { ephemeral: true }), self.cart.set('milk', 1)]);
      self.heard = [];
      self.cart.subscribe((changes) => self.heard.push(changes.map(({ key, value }) => [key, value])));
    });
    const comeBack = await leave(chromium, sleeper);
    await expectCarts([other], { milk: 1 });
    await expect.poll(() => leading([other])).toEqual([true]);
    await other.evaluate(async () => {
      for (const count of [1, 2, 3]) await self.cart.set('tea', count);
      await self.cart.delete('milk');
    });
    await comeBack();
    await expectCarts([other, sleeper], { tab: 1, tea: 3 });
    expect(await sleeper.evaluate(() => self.heard.map((changes) => changes.sort()))).toEqual([
      [
        ['milk', undefined],
        ['tea', 3],
      ],
    ]);
    expect(await leading([other, sleeper])).toEqual([true, false]);
  });
});

test('on a full disk a write fails and is undone, and clear frees the room', async ({ chromium, openTab, server }) => {
  const blank = await openTab('/empty.html');
  const cdp = await chromium.cdpFor(blank);
  await cdp.send('Storage.overrideQuotaForOrigin', { origin: server.url, quotaSize: 2_000_000 });
  const tabs = await openCarts(openTab, 2);
  const { code, count, size } = await tabs[0].evaluate(async () => {
    for (let count = 0; ; count++) {
      const code = await self.cart.set(`k${count}`, crypto.getRandomValues(new Uint8Array(60_000))).then(
        () => {},
        (error) => error.code,
      );
      if (code) return { code, count, size: self.cart.size };
    }
  });
  expect([code, size]).toEqual(['QUOTA_EXCEEDED', count]);
  await expect.poll(() => tabs[1].evaluate(() => self.cart.size)).toBe(count);
  await tabs[1].evaluate(() => self.cart.clear());
  await expectCarts(tabs, {});
  expect(await storedKeys(blank, 'map-page')).toEqual([]);
});

test('after a reset the map is open and empty, and there is a leader again', async ({ chromium, openTab, server }) => {
  const tabs = await openCarts(openTab, 2);
  for (const tab of tabs) await standForFeed(tab);
  await tabs[0].evaluate(() => self.cart.set('tea', 1));
  await expectCarts(tabs, { tea: 1 });
  const cdp = await chromium.cdpFor(tabs[0]);
  await cdp.send('Storage.clearDataForOrigin', { origin: server.url, storageTypes: 'all' });
  await expectCarts(tabs, {});
  await tabs[1].evaluate(() => self.cart.set('milk', 1));
  await expectCarts(tabs, { milk: 1 });
  await expect.poll(async () => (await leading(tabs)).sort()).toEqual([false, true]);
});
