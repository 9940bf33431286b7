// The bridge beside the real build of the first release, in one browser profile.
import { serveRelease } from '../releases/releases.js';
import { bySender, test, valuesFrom } from './devices.js';
import { ORDERS, expect, sendAll, valuesIn } from './fixtures.js';

test.describe.configure({ timeout: 300_000 });

test('an upgrade, tabs of both releases and a rollback lose and repeat nothing', async ({
  server,
  nats,
  openDevice,
}) => {
  const old = await serveRelease(server);
  const oldScript = await old.bundle('./e2e/nats/page.js');
  const device = await openDevice(0, { subscriberTimeoutMs: 10_000 }, old.path);
  const [up, down] = [[], []];
  const totals = { sent: 0, received: 0 };

  /** More than the dedupe keys, at times, so that only a checkpoint can keep the first from coming again. */
  async function exchange(downCount = 50) {
    const [sent, received] = [valuesFrom('a', 50, up.length), valuesFrom('server', downCount, down.length)];
    up.push(...sent);
    down.push(...received);
    await Promise.all([device.publish(sent), sendAll(nats, received)]);
    await device.settle(up.length + down.length);
  }

  async function addToTotals(tab) {
    const { sent, received } = await tab.evaluate(() => window.sync.getStatus());
    totals.sent += sent;
    totals.received += received;
    return received;
  }

  async function expectOneAtWork() {
    expect((await device.states()).sort()).toEqual(['active', 'standby']);
    await expect.poll(async () => (await nats.manager.streams.info(ORDERS.stream)).state.consumer_count).toBe(1);
  }

  /** Closes the working tab's bridge, and resolves to how many messages it brought down. */
  async function retire() {
    const tab = await device.takeActiveTab();
    await tab.evaluate(() => window.sync.close());
    const received = await addToTotals(tab);
    await tab.close();
    return received;
  }

  await test.step('the old release works, and a new tab stands by', async () => {
    await device.addBridgeTab(oldScript);
    await exchange(10_100);
    await device.addBridgeTab();
    await exchange();
    await expectOneAtWork();
  });

  await test.step('each resumes exactly where the other stopped', async () => {
    for (const script of [oldScript, undefined]) {
      await retire();
      await device.addBridgeTab(script);
      await exchange();
      await expectOneAtWork();
    }
    expect(await retire()).toBe(50);
    await exchange(10_100);
  });

  await test.step('the browser is killed with values unsent, and the site is rolled back', async () => {
    await nats.kill();
    await expect.poll(() => device.states()).toEqual(['offline']);
    await addToTotals(device.bridgeTabs[0]);
    const unsent = valuesFrom('a', 50, up.length);
    up.push(...unsent);
    await device.publish(unsent);
    await device.browser.restart({ kill: true });
    await nats.restart();
    device.bridgeTabs = [];
    await device.openApp({}, old.path);
    await device.addBridgeTab(oldScript);
    await exchange();
    expect(await retire()).toBe(50);
  });

  await test.step('the upgrade is tried again, past a map that is out of date', async () => {
    await device.addBridgeTab();
    await exchange();
    expect(await retire()).toBe(50);
  });

  // Two bridges at once would each have counted the same message.
  expect(totals).toEqual({ sent: up.length, received: down.length });

  await test.step('a tab of the old release takes over from a new one that hangs', async () => {
    await device.addBridgeTab();
    const sleeper = await device.takeActiveTab();
    await device.addBridgeTab(oldScript);
    await exchange();
    const wake = await device.browser.blockTab(sleeper);
    await exchange();
    await wake();
    device.bridgeTabs.push(sleeper);
    await expect.poll(() => device.states()).toEqual(['active', 'standby']);
    await exchange();
  });

  const everything = bySender([...up, ...down]);
  expect(bySender(await device.values())).toBe(everything);
  expect(bySender(await valuesIn(nats))).toBe(everything);
});
