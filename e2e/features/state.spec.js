import { expect, test } from '../support/fixtures.js';
import { cartOf, expectCarts, leading, openCart, openCarts, standForFeed } from '../support/state-tabs.js';

for (const host of ['shared-worker', 'tab']) {
  test(`with the engine in a ${host}, tabs count together and a late one sees the total`, async ({ openTab }) => {
    const tabs = await openCarts(openTab, 3, { host });
    const count = async (isInTurn) => {
      const calls = [];
      while (calls.length < 200) {
        calls.push(self.cart.update('tea', (count = 0) => count + 1));
        if (isInTurn) await calls.at(-1);
      }
      return Promise.all(calls);
    };
    const results = await Promise.all(tabs.map((tab, index) => tab.evaluate(count, index > 0)));
    expect(new Set(results.flat()).size).toBe(600);
    await expectCarts(tabs, { tea: 600 });
    const [late] = await openCarts(openTab, 1, { host });
    expect(await cartOf(late)).toEqual({ tea: 600 });
  });
}

test('values and a File outlast the browser, and ephemeral keys do not', async ({ openTab, restartBrowser }) => {
  const [before] = await openCarts(openTab, 1);
  await before.evaluate(async () => {
    await self.cart.set('photo', { file: new File(['pixels'], 'a.png'), at: new Date(5) });
    await self.cart.set('tab', 1, { ephemeral: true });
    await self.cart.set('tea', 2);
  });
  await restartBrowser({ kill: true });
  const [after] = await openCarts(openTab, 1);
  await expect.poll(() => after.evaluate(() => [...self.cart.keys()])).toEqual(['photo', 'tea']);
  const photo = await after.evaluate(async () => {
    const { file, at } = self.cart.get('photo');
    await self.cart.set('photo', undefined);
    return [file.name, await file.text(), +at];
  });
  expect(photo).toEqual(['a.png', 'pixels', 5]);
});

test('a write made as the only page leaves is there on the next visit, once', async ({ openTab }) => {
  for (const host of ['shared-worker', 'tab']) {
    const options = { host, name: host };
    const [tab] = await openCarts(openTab, 1, options);
    await Promise.all([
      tab.waitForEvent('load'),
      tab.evaluate(() => {
        addEventListener('pagehide', () => void self.cart.update('visits', (count = 0) => count + 1));
        location.reload();
      }),
    ]);
    await openCart(tab, options);
    await expectCarts([tab], { visits: 1 });
  }
});

test("a closed tab's ephemeral key and leadership pass at once", async ({ openTab }) => {
  const tabs = await openCarts(openTab, 2);
  for (const [index, tab] of tabs.entries()) {
    await tab.evaluate((index) => self.cart.set(`tab-${index}`, index, { ephemeral: true }), index);
    await standForFeed(tab);
  }
  await expect.poll(() => leading(tabs)).toEqual([true, false]);
  await tabs[0].close();
  await expect.poll(() => leading([tabs[1]])).toEqual([true]);
  expect(await cartOf(tabs[1])).toEqual({ 'tab-1': 1 });
});
