import puppeteer from 'puppeteer-core';
import { ensureChromium } from '../../scripts/lib/chromium.js';
import { expect, test } from '../support/fixtures.js';
import { ALL_CHANNELS, channelCounts, channelsOf, enrol, expectDelivered, expectOnceInOrder } from './actors.js';
import { joinWithFarewells, listen, openJoined, publish, read, remaining, stored, until, work } from './actors.js';
import { join, startBurst } from './actors.js';
import { attachToWorker, blockTab, leave } from './faults.js';

/**
 * Puts a tab to sleep while it holds an uncommitted value and a direct subscriber. The other tab must get all the work,
 * and the sleeper must find out, catch up and rejoin. `sleep` resolves to a function that wakes it.
 */
async function expectOthersToCarryOn(sleeper, other, sleep) {
  await Promise.all([listen(sleeper), enrol(sleeper), work(other)]);
  await until(() => channelCounts([sleeper, other])).toEqual([2, 2]);
  const owned = await channelsOf(sleeper);
  await publish(other, 'a', 4);
  await sleeper.evaluate(async () => {
    const element = await self.member.receive();
    self.commitLate = () => (self.lateCommit ??= element.commit());
    // Before it rejoins, when the channel may be its own again.
    document.addEventListener('resume', self.commitLate);
    self.onLost = self.commitLate;
  });

  const wake = await sleep();
  await publish(other, 'a', 2000, 4);
  await expectDelivered(other, 'handled', { a: 2000 });
  expect(await channelsOf(other)).toEqual(ALL_CHANNELS);

  await wake();
  expect(await sleeper.evaluate(() => self.commitLate())).toEqual({ status: 'rejected', success: false });
  await until(() => read(sleeper, 'lost')).toEqual(owned);
  await expectDelivered(sleeper, 'seen', { a: 2000 });
  await sleeper.evaluate(() => {
    self.handled = [];
    self.member.consume(({ value }) => void self.handled.push(value));
  });
  await until(() => channelCounts([sleeper, other])).toEqual([2, 2]);
  await publish(sleeper, 'b', 4);
  await until(() => remaining(other)).toBe(0);
  expect((await read(sleeper, 'handled')).map(([name]) => name)).toEqual(['b', 'b']);
  expect([await read(sleeper, 'errors'), await read(other, 'errors')]).toEqual([[], []]);
}

for (const [title, host, sleeperIndex] of [
  ['a member', 'shared-worker', 0],
  ['a member that reaches the engine by broadcast', 'tab', 1],
  ['the member that hosts the engine', 'tab', 0],
]) {
  test(`${title} hangs`, async ({ openTab, hangTab }) => {
    const options = { host, reconnect: { waitMs: 2000 }, config: { subscriberTimeoutMs: 2000 } };
    const tabs = await openJoined(openTab, 2, options);
    const sleeper = tabs[sleeperIndex];
    // Until it hangs, it is not idle however slow the machine.
    await sleeper.evaluate(() => void setInterval(() => self.member?.heartbeat(), 100));
    await expectOthersToCarryOn(sleeper, tabs[1 - sleeperIndex], () => hangTab(sleeper));
  });
}

test("a hung tab's direct subscriber does not hold up a full topic", async ({ openTab, hangTab }) => {
  const config = { subscriberGroups: [], elementCalculator: 'fixed', capacity: 10, subscriberTimeoutMs: 2000 };
  const [other, sleeper] = await openJoined(openTab, 2, { config });
  await Promise.all([listen(sleeper), listen(other)]);
  const wake = await hangTab(sleeper);
  await publish(other, 'a', 200);
  await expectDelivered(other, 'seen', { a: 200 });
  await wake();
  await until(() => sleeper.evaluate(() => self.errors[0]?.code)).toBe('OVERFLOW');
});

// The timeouts stay at their defaults from here on, and so are longer than any wait.

test('a frozen member gives up its channels at once, and the engine if it hosts it', async ({ server }) => {
  // Playwright keeps every page visible, and Chromium freezes only hidden ones.
  const browser = await puppeteer.launch({
    executablePath: ensureChromium(),
    args: ['--no-sandbox', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  async function openTab() {
    const tab = await browser.newPage();
    await tab.goto(server.url);
    return tab;
  }
  try {
    for (const host of ['shared-worker', 'tab']) {
      const [sleeper, other] = await openJoined(openTab, 2, { name: host, host, reconnect: { waitMs: 300_000 } });
      const cdp = await sleeper.createCDPSession();
      await expectOthersToCarryOn(sleeper, other, async () => {
        await cdp.send('Page.setWebLifecycleState', { state: 'frozen' });
        return () => cdp.send('Page.setWebLifecycleState', { state: 'active' });
      });
    }
  } finally {
    await browser.close();
  }
});

test.describe('with the back/forward cache', () => {
  test.use({ chromiumOptions: { backForwardCache: true } });

  for (const [title, host, sleeperIndex] of [
    ['a page', 'shared-worker', 1],
    ['a page that reaches the engine by broadcast', 'tab', 1],
    ['the page that hosts the engine', 'tab', 0],
  ]) {
    test(`${title} is cached while another tab works, and works on return`, async ({ chromium, openTab }) => {
      const tabs = await openJoined(openTab, 2, { host, reconnect: { waitMs: 300_000 } });
      const sleeper = tabs[sleeperIndex];
      await expectOthersToCarryOn(sleeper, tabs[1 - sleeperIndex], () => leave(chromium, sleeper));
    });

    test(`${title} is cached mid-burst, and what it published is stored once`, async ({
      chromium,
      openTab,
      server,
    }) => {
      const tabs = [await openTab(), await openTab()];
      const [sleeper, other] = [tabs[sleeperIndex], tabs[1 - sleeperIndex]];
      for (const tab of tabs)
        await (tab === sleeper ? joinWithFarewells(tab, 'farewell', { host }) : join(tab, { host }));
      await listen(other);
      const burst = await startBurst(sleeper, 'a');
      await sleeper.evaluate(() => addEventListener('pagehide', () => (self.burst.isStopped = true)));
      // An engine elsewhere is held back, so that it answers before it learns that the page has gone.
      const hangEngine = async () =>
        host === 'tab' ? blockTab(other, server) : (await attachToWorker(chromium)).hang();
      const wakeEngine = sleeperIndex ? await hangEngine() : undefined;
      const comeBack = await leave(chromium, sleeper);
      await wakeEngine?.();
      await until(() => other.evaluate(() => self.seen.filter(([name]) => name === 'farewell').length)).toBe(4);
      await comeBack();
      const counts = { farewell: 4, a: await burst.stop() };
      expectOnceInOrder(await stored(other), counts);
      expect(chromium.pageErrors).toEqual([]);
    });
  }
});
