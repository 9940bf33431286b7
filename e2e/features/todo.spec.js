import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { makeTempDir } from '../../scripts/lib/temp-dir.js';
import { expectAccessible } from '../support/accessibility.js';
import { getDistDir } from '../support/dist.js';
import { expect, test as base } from '../support/fixtures.js';
import { startProcess } from '../support/process.js';

const SERVER = fileURLToPath(new URL('../../examples/todo/server.js', import.meta.url));
const PHOTO = fileURLToPath(new URL('../../docs/demo.png', import.meta.url));

/** What can go wrong with the reply to a write that the server has applied. */
const REPLY_FAULTS = {
  lose: (response) => response.destroy(),
  cut: (response, reply) => response.writeHead(reply.statusCode, reply.headers).write('{', () => response.destroy()),
  hold: () => {},
};

/** Stands between the browser and the example's server. `fault` is 'down', 'refuse', or one of REPLY_FAULTS. */
async function startNetwork(target) {
  const network = { fault: undefined, writes: [] };
  const proxy = createServer((request, response) => {
    const { method, url, headers } = request;
    const fault = network.fault === 'down' || method !== 'GET' ? network.fault : undefined;
    if (fault === 'down') return response.destroy();
    if (fault === 'refuse') return response.writeHead(400).end('Not today.');
    const onReply = (reply) => {
      if (method !== 'GET') network.writes.push(`${method} ${url}`);
      if (fault) REPLY_FAULTS[fault](response, reply.resume());
      else reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    };
    request.pipe(forward(new URL(url, target), { method, headers }, onReply).on('error', () => response.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(network, {
    url: `http://127.0.0.1:${proxy.address().port}/`,
    listTodos: async () => (await fetch(`${target}api/todos`)).json(),
    close: () => proxy.close().closeAllConnections(),
  });
}

const test = base.extend({
  network: async ({}, use) => {
    const TODO_DATA = join(makeTempDir('todo'), 'data.json');
    const env = { ...process.env, PORT: '0', TODO_DATA, TABTOPICS_DIST: await getDistDir() };
    const app = startProcess(process.execPath, [SERVER], { env });
    const network = await startNetwork(
      await app.until('to print its URL', (output) => output.match(/http:\S+\//)?.[0]),
    );
    await use(network);
    network.close();
    await app.stop();
  },
});

const row = (tab, title) => tab.getByRole('listitem', { name: title, exact: true });
const press = (scope, name) => scope.getByRole('button', { name, exact: true }).click();
const expectStatus = (tab, title, status) => expect(row(tab, title).locator('.status')).toHaveText(status);
const photoWidth = (tab, title) =>
  row(tab, title)
    .getByRole('img')
    .evaluate((image) => image.naturalWidth);
const screenshot = (tab, name) => tab.screenshot({ path: test.info().outputPath(`${name}.png`) });

async function add(tab, title) {
  await tab.getByLabel('New todo').fill(title);
  await press(tab, 'Add');
  await expect(row(tab, title)).toBeVisible();
}

async function rename(tab, title, newTitle) {
  await row(tab, title).getByLabel('Title').fill(newTitle);
  await tab.keyboard.press('Enter');
  await expect(row(tab, newTitle)).toBeVisible();
}

/** Ends a fault, and the wait that it has built up. */
async function mend(network, tab) {
  network.fault = undefined;
  await tab.evaluate(() => window.dispatchEvent(new Event('online')));
}

test('offline in two tabs and across a reload, then saved under the ids of the server', async ({
  chromium,
  network,
  openTab,
}) => {
  test.slow();
  const [first, second] = [await openTab(network.url), await openTab(network.url)];
  await add(first, 'Old');
  await expectStatus(second, 'Old', 'Saved');
  await second.waitForFunction(() => navigator.serviceWorker.controller);

  network.fault = 'down';
  await add(first, 'Milk');
  // The click ends the edit, so the second change is made before the first is stored.
  await row(second, 'Milk').getByLabel('Title').fill('Oat milk');
  await row(second, 'Milk').getByLabel('Done').click();
  await add(second, 'Frame <b>this</b>');
  await row(first, 'Frame <b>this</b>').getByLabel('Photo').setInputFiles(PHOTO);
  await expect(row(second, 'Frame <b>this</b>').getByRole('img')).toBeVisible();
  await add(first, 'Mistake');
  await press(row(first, 'Mistake'), 'Undo');
  await press(row(first, 'Old'), 'Delete');
  await expect(row(second, 'Old')).toHaveClass('deleted');

  await first.close();
  await second.reload();
  await expect(second.getByRole('status')).toContainText('cannot be reached');
  await expect(second.locator('.id')).toHaveText(['#1', 'No id yet', 'No id yet']);
  await expectStatus(second, 'Oat milk', 'Waiting');
  await expect.poll(() => photoWidth(second, 'Frame <b>this</b>')).toBeGreaterThan(0);
  await screenshot(second, 'offline');
  await expectAccessible(second);

  await mend(network, second);
  await expect(second.locator('.status')).toHaveText(['Saved', 'Saved']);
  await expect(second.getByRole('status')).toBeHidden();
  const listLive = async () =>
    (await network.listTodos()).filter(({ isDeleted }) => !isDeleted).sort((a, b) => a.createdAt - b.createdAt);
  await expect.poll(listLive).toMatchObject([
    { title: 'Oat milk', isDone: true },
    { title: 'Frame <b>this</b>', photo: expect.stringContaining('/api/photos/') },
  ]);
  await expect(second.locator('.id')).toHaveText((await listLive()).map(({ id }) => `#${id}`));
  await expect.poll(() => photoWidth(second, 'Frame <b>this</b>')).toBeGreaterThan(0);
  expect(network.writes.filter((write) => !/^(POST \/api\/todos|(PUT|DELETE) \/api\/todos\/\d)$/.test(write))).toEqual(
    [],
  );
  expect(chromium.pageErrors).toEqual([]);
});

test('a lost reply, a reply cut short and a closed tab each add a todo once', async ({
  chromium,
  network,
  openTab,
}) => {
  test.slow();
  const titles = [];
  for (const fault of ['lose', 'cut', 'hold']) {
    const sender = await openTab(network.url);
    const before = network.writes.length;
    network.fault = fault;
    await add(sender, fault);
    await expect.poll(() => network.writes.length).toBeGreaterThan(before);
    if (fault === 'hold') await expectStatus(sender, fault, 'Saving');
    titles.push(`${fault}, then edited`);
    await rename(sender, fault, titles.at(-1));
    await sender.close();

    const heir = await openTab(network.url);
    await mend(network, heir);
    // The add alone shows as saved for a moment, until the page has read the outbox.
    await expectStatus(heir, titles.at(-1), 'Saved');
    await expect(heir.locator('.status')).toHaveText(titles.map(() => 'Saved'));
    expect(await network.listTodos()).toMatchObject(titles.map((title) => ({ title, version: 2 })));
    await heir.close();
  }
  expect(chromium.pageErrors).toEqual([]);
});

test('a failed row can be retried, corrected or undone, and so can a delete', async ({
  chromium,
  network,
  openTab,
}) => {
  const tab = await openTab(network.url);
  network.fault = 'refuse';
  await add(tab, 'Tea');
  await expectStatus(tab, 'Tea', 'Failed');
  network.fault = undefined;
  await press(row(tab, 'Tea'), 'Retry');
  await expectStatus(tab, 'Tea', 'Saved');

  const long = 'Far too long. '.repeat(8).trim();
  await add(tab, 'Bread');
  await expectStatus(tab, 'Bread', 'Saved');
  await rename(tab, 'Tea', long);
  await expect(row(tab, long)).toContainText('A title has 1 to 100 characters.');
  await tab.setViewportSize({ width: 400, height: 500 });
  await screenshot(tab, 'failed');
  await press(row(tab, long), 'Undo');
  await expectStatus(tab, 'Tea', 'Saved');

  await rename(tab, 'Tea', long);
  await expectStatus(tab, long, 'Failed');
  await rename(tab, long, 'Green tea');
  await expectStatus(tab, 'Green tea', 'Saved');

  network.fault = 'down';
  await press(row(tab, 'Bread'), 'Delete');
  await press(row(tab, 'Bread'), 'Undo');
  await mend(network, tab);
  await expectStatus(tab, 'Bread', 'Saved');
  expect(await network.listTodos()).toMatchObject([{ title: 'Green tea' }, { title: 'Bread', isDeleted: false }]);

  await test.step('a browser that has lost its data gets the list from the server', async () => {
    await tab.goto('about:blank');
    const session = await chromium.cdpFor(tab);
    await session.send('Storage.clearDataForOrigin', {
      origin: new URL(network.url).origin,
      storageTypes: 'indexeddb',
    });
    await tab.goto(network.url);
    await expect(tab.locator('.id')).toHaveText(['#1', '#2']);
  });
  expect(chromium.pageErrors).toEqual([]);
});
