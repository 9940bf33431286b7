import { waitFor } from '../support/index.js';
import { bySender, test, valuesFrom } from './devices.js';
import { ORDERS, expect, range, sendAll, valuesIn } from './fixtures.js';

test.describe.configure({ timeout: 300_000 });

test('two devices exchange 10,000 values through a killed server, tab and worker', async ({ nats, openDevice }) => {
  const devices = await Promise.all([openDevice(2), openDevice(2, { channelCount: 5 })]);
  const [a, b] = devices;
  for (const device of devices) {
    await expect.poll(async () => (await device.states()).sort()).toEqual(['active', 'standby']);
  }

  const faults = [
    async () => {
      await nats.kill();
      await expect.poll(() => a.states()).toEqual(['offline', 'offline']);
      await nats.restart();
    },
    async () => (await a.takeActiveTab()).close(),
    () => b.browser.killWorker(),
    () => Promise.all([a.browser.killWorker(), b.takeActiveTab().then((tab) => tab.close())]),
    () => nats.kill().then(nats.restart),
  ];
  for (const [round, fault] of faults.entries()) {
    await sendAll(nats, valuesFrom('server', 40, round * 40));
    const publishing = [a.publish(valuesFrom('a', 1000, round * 1000)), b.publish(valuesFrom('b', 1000, round * 1000))];
    const isUnderWay = async () => (await nats.count(ORDERS.stream)) > round * 2040 + 200;
    await waitFor('the round to be under way', isUnderWay, 120_000);
    await Promise.all([fault(), ...publishing]);
  }

  const everything = bySender([...valuesFrom('a', 5000), ...valuesFrom('b', 5000), ...valuesFrom('server', 200)]);
  for (const device of devices) await device.settle(10_200);
  for (const device of devices) expect(bySender(await device.values())).toBe(everything);
  // The stream itself may hold a value twice, if this machine took longer than the duplicate window to recover.
  expect(bySender([...new Set(await valuesIn(nats))])).toBe(everything);
});

test('reloads and a killed browser on the way down lose, repeat and echo nothing', async ({ nats, openDevice }) => {
  const values = valuesFrom('server', 6000);
  await sendAll(nats, values.slice(0, 1500));
  const device = await openDevice(1);
  const crashes = [
    ...range(3).map(() => async () => {
      await device.bridgeTabs[0].reload();
      await device.startBridge(device.bridgeTabs[0]);
    }),
    async () => {
      await device.browser.restart({ kill: true });
      device.bridgeTabs = [];
      await device.openApp();
      await device.addBridgeTab();
    },
  ];
  for (const [round, crash] of crashes.entries()) {
    const sending = round && sendAll(nats, values.slice(round * 1500, (round + 1) * 1500));
    await waitFor('the round to be under way', async () => (await device.remaining('audit')) > round * 1500, 120_000);
    await Promise.all([crash(), sending]);
  }
  await device.settle(6000);
  expect((await device.values()).join()).toBe(values.join());
  expect(await nats.count(ORDERS.stream)).toBe(6000);

  // With its data cleared, it is a new device.
  const [tab] = device.bridgeTabs;
  const cdp = await device.browser.cdpFor(tab);
  await cdp.send('Storage.clearDataForOrigin', { origin: new URL(tab.url()).origin, storageTypes: 'indexeddb' });
  await expect.poll(() => device.states()).toEqual(['closed']);
  expect(await tab.evaluate(() => window.sync.getStatus().error.code)).toBe('STORAGE_RESET');
  await device.openApp();
  await device.startBridge(tab);
  await device.settle(6000);
});

test('a hung or frozen tab is replaced, and repeats nothing when it wakes', async ({ nats, openDevice }) => {
  const device = await openDevice(2, { subscriberTimeoutMs: 10_000 });
  await sendAll(nats, valuesFrom('server', 1));
  await device.settle(1);
  const sleeper = await device.takeActiveTab();
  const wake = await device.browser.blockTab(sleeper);

  // The first of these wait in the hung tab's socket until their dedupe keys have been forgotten.
  await sendAll(nats, valuesFrom('server', 10_499, 1));
  await device.publish(valuesFrom('a', 100));
  await device.settle(10_600);

  await wake();
  device.bridgeTabs.push(sleeper);
  await expect.poll(() => device.states()).toEqual(['active', 'standby']);
  // A page that is about to be frozen is told so, and hands over at once.
  const frozen = await device.takeActiveTab();
  await frozen.evaluate(() => document.dispatchEvent(new Event('freeze')));
  await sendAll(nats, valuesFrom('server', 1, 10_500));
  await device.settle(10_601);
  await frozen.evaluate(() => document.dispatchEvent(new Event('resume')));
  device.bridgeTabs.push(frozen);
  await expect.poll(() => device.states()).toEqual(['active', 'standby']);
  const everything = bySender([...valuesFrom('a', 100), ...valuesFrom('server', 10_501)]);
  expect(bySender(await device.values())).toBe(everything);
  expect(await nats.count(ORDERS.stream)).toBe(10_601);
});
