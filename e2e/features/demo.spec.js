import { fileURLToPath } from 'node:url';
import { expectAccessible } from '../support/accessibility.js';
import { getDistDir } from '../support/dist.js';
import { expect, test as base } from '../support/fixtures.js';
import { startProcess } from '../support/process.js';

const SERVER = fileURLToPath(new URL('../../demo/server.js', import.meta.url));
const MARKUP = '<img src=x> & <b>hello</b>';
/** Chromium logs every 500 itself, whatever the page does about it. */
const LOGGED_500 = 'Failed to load resource: the server responded with a status of 500 (Internal Server Error)';

const test = base.extend({
  // The port that it is asked for is taken, so it must find another.
  demoUrl: async ({ server }, use) => {
    const env = { ...process.env, PORT: String(server.port), TABTOPICS_DIST: await getDistDir() };
    const demo = startProcess(process.execPath, [SERVER], { env });
    await use(await demo.until('to print its URL', (output) => output.match(/http:\/\/127\.0\.0\.1:\d+\//)?.[0]));
    await demo.stop();
  },
});

const button = (tab, name) => tab.getByRole('button', { name, exact: true });
const toggle = (tab, name) => tab.getByRole('switch', { name });
const lines = (tab) => tab.getByRole('log').locator('.text');
const line = (tab, text) => tab.getByRole('log').getByRole('listitem').filter({ hasText: text });

async function expectOwners(tab, expected) {
  const count = async () => {
    const counts = {};
    for (const name of await tab.locator('#channels .owner').allTextContents()) counts[name] = (counts[name] ?? 0) + 1;
    return counts;
  };
  await expect.poll(count).toEqual(expected);
}

function expectSync(tab, { outbox, server, dead }) {
  return expect(tab.getByRole('definition')).toHaveText([outbox, server, dead].map((n) => n.toLocaleString('en')));
}

async function placeOrders(tab, count) {
  for (let placed = 0; placed < count; placed++) await button(tab, 'Place order').press('Enter');
}

async function say(tab, text) {
  await tab.getByLabel('Message', { exact: true }).fill(text);
  await tab.keyboard.press('Enter');
}

test('the order desk, from an empty page to a burst, in three tabs', async ({ chromium, openTab, demoUrl }) => {
  test.slow();
  const indigo = await openTab(demoUrl);
  await indigo.emulateMedia({ reducedMotion: 'reduce' });
  const openAnother = async (name) => {
    const [tab] = await Promise.all([
      chromium.context.waitForEvent('page'),
      button(indigo, 'Open another tab').click(),
    ]);
    await expect(tab).toHaveTitle(`${name} · Order desk`);
    return tab;
  };

  await test.step('one tab works every channel, and its order reaches the server', async () => {
    await expectOwners(indigo, { Indigo: 12 });
    await expect(indigo.getByText('It is quiet here.')).toBeVisible();
    await expect(indigo.locator('tabtopics-inspector').getByText('engine in a SharedWorker')).toBeVisible();
    await expectAccessible(indigo);
    await placeOrders(indigo, 1);
    await expect(line(indigo, 'Ready: Espresso for table 1')).toContainText('Indigo');
    await expectSync(indigo, { outbox: 0, server: 1, dead: 0 });
    await say(indigo, MARKUP);
    await expect(lines(indigo).last()).toHaveText(MARKUP);
  });

  const amber = await openAnother('Amber');
  await test.step('a new tab replays the chat, and listens to the pattern that it is given', async () => {
    await expect(line(amber, MARKUP)).toContainText('desk.chat · history');
    await amber.getByLabel('Pattern', { exact: true }).fill('desk.c?at');
    await amber.keyboard.press('Enter');
    await expect(amber.getByText('Listening to desk.c?at')).toBeVisible();
    await placeOrders(indigo, 1);
    await expect(line(indigo, 'Ready: Flat white for table 2')).toBeVisible();
    await say(indigo, 'Table 2 is served');
    await expect(lines(amber)).toHaveText([MARKUP, 'Joined the kitchen', 'Table 2 is served']);
  });

  await test.step('channels move as tabs open, close, stall and recover', async () => {
    await expectOwners(indigo, { Indigo: 6, Amber: 6 });
    const teal = await openAnother('Teal');
    await expectOwners(teal, { Indigo: 4, Amber: 4, Teal: 4 });
    const colors = await teal
      .locator('#channels li')
      .evaluateAll((cells) => cells.map((cell) => cell.style.getPropertyValue('--tab')));
    expect(new Set(colors).size).toBe(3);
    await teal.close();
    await expectOwners(indigo, { Indigo: 6, Amber: 6 });

    await toggle(amber, 'Stall this tab').press('Space');
    await expect(indigo.getByRole('list', { name: 'Tabs' })).toContainText('Amber stalled');
    await placeOrders(indigo, 12);
    await expectOwners(indigo, { Indigo: 12 });
    await expectSync(indigo, { outbox: 0, server: 14, dead: 0 });
    await toggle(amber, 'Stall this tab').press('Space');
    await expectOwners(indigo, { Indigo: 6, Amber: 6 });
  });

  await test.step('open tabs are listed, one leads, and a closed leader is replaced', async () => {
    const teal = await openAnother('Teal');
    const names = (tab) => tab.locator('#tabs .name');
    const leader = (tab) => tab.locator('#tabs li:has(.leader:visible) .name');
    await expect(names(teal)).toHaveText(['Amber', 'Indigo', 'Teal (this tab)']);
    await expect(leader(teal)).toHaveText(['Indigo']);
    await indigo.goto('about:blank');
    await expect(names(teal)).toHaveText(['Amber', 'Teal (this tab)']);
    await expect(leader(teal)).toHaveText([/Amber|Teal/]);
    await teal.close();
    await indigo.goto(demoUrl);
    await expect(names(indigo)).toHaveText(['Amber', 'Indigo (this tab)']);
    await expect(leader(indigo)).toHaveText(['Amber']);
  });

  await test.step('offline, the outbox fills and outlasts a reload; online, it drains', async () => {
    await toggle(indigo, 'Offline').check();
    await expect(toggle(amber, 'Offline')).toBeChecked();
    await placeOrders(indigo, 3);
    await expectSync(indigo, { outbox: 3, server: 14, dead: 0 });
    await amber.reload();
    await expectSync(amber, { outbox: 3, server: 14, dead: 0 });
    await toggle(amber, 'Offline').uncheck();
    await expectSync(indigo, { outbox: 0, server: 17, dead: 0 });
    expect(chromium.consoleProblems).toEqual([]);
  });

  await test.step('a failing server makes dead letters, and retrying delivers them', async () => {
    await toggle(indigo, 'Server failing').check();
    await expect(toggle(amber, 'Server failing')).toBeChecked();
    await placeOrders(indigo, 3);
    await expectSync(indigo, { outbox: 0, server: 17, dead: 3 });
    const letters = indigo.getByRole('list', { name: 'Dead letters' }).getByRole('listitem');
    await expect(letters).toHaveText(Array(3).fill(/for table \d+\s+HTTP 500/));

    await indigo.emulateMedia({ colorScheme: 'dark' });
    await indigo.setViewportSize({ width: 360, height: 740 });
    await expectAccessible(indigo);
    expect(await indigo.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(360);

    await toggle(amber, 'Server failing').uncheck();
    await expect(toggle(indigo, 'Server failing')).not.toBeChecked();
    await letters.first().getByRole('button').click();
    await expectSync(indigo, { outbox: 0, server: 18, dead: 2 });
    await button(amber, 'Retry all').click();
    await expectSync(indigo, { outbox: 0, server: 20, dead: 0 });
    expect(new Set(chromium.consoleProblems.splice(0))).toEqual(new Set([LOGGED_500]));
  });

  await test.step('a burst is shared out, and each of its orders reaches the server', async () => {
    await button(indigo, 'Burst of 10,000').click();
    for (const stage of ['stored', 'worked']) {
      const text = /^10,000 at [1-9][\d,]* a second$/;
      await expect(indigo.locator(`#${stage}-text`)).toHaveText(text, { timeout: 60_000 });
      await expect(indigo.getByRole('progressbar', { name: `Burst ${stage}` })).toHaveJSProperty('position', 1);
    }
    await expectSync(amber, { outbox: 0, server: 10_020, dead: 0 });
    await expect(indigo.locator('#tabs .state')).toHaveText([/^[1-9][\d,]{2,} worked$/, /^[1-9][\d,]{2,} worked$/]);
  });

  await test.step('what is unsent can be discarded', async () => {
    await toggle(amber, 'Offline').check();
    await expect(toggle(indigo, 'Offline')).toBeChecked();
    await placeOrders(amber, 1);
    await expectSync(amber, { outbox: 1, server: 10_020, dead: 0 });
    await button(amber, 'Discard unsent').click();
    await expectSync(indigo, { outbox: 0, server: 10_020, dead: 0 });
  });

  await test.step('the inspector knows the tabs by name', async () => {
    const inspector = amber.locator('tabtopics-inspector');
    await inspector.getByRole('list', { name: 'Topics' }).getByText('orders', { exact: true }).click();
    await expect(inspector.getByRole('group', { name: 'Group kitchen' })).toContainText('Amber (this tab) owns');
    await expect(inspector.getByRole('group', { name: 'Group kitchen' })).toContainText('Indigo owns');
  });

  expect(await (await fetch(`${demoUrl}api/status`)).json()).toEqual({ orderCount: 10_020, isFailing: false });
  for (const tab of [indigo, amber]) await expect(tab.locator('#notice')).toBeHidden();
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
