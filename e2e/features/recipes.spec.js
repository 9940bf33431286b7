// The code of docs/guides/recipes.md, as it is written there.
import { readFileSync } from 'node:fs';
import { WebSocketServer } from 'ws';
import { expect, test } from '../support/fixtures.js';

const PAGE = readFileSync(new URL('../../docs/guides/recipes.md', import.meta.url), 'utf8');
const PRELUDE = `import { connect } from 'tabtopics'; const session = (window.session = await connect());`;

/** Resolves to a function that opens a tab with the recipe's exports as `recipe`, and what it logs as `logged`. */
async function serveRecipe({ server, openTab }, heading) {
  const [, code] = new RegExp(`^## ${heading}$.*?^\`\`\`ts$(.*?)^\`\`\`$`, 'ms').exec(PAGE);
  const path = await server.bundle({ code: PRELUDE + code });
  return async () => {
    const tab = await openTab();
    await tab.evaluate(async (path) => {
      document.body.innerHTML = '<p id="cart"></p>';
      window.logged = [];
      console.log = (value) => window.logged.push(value);
      window.recipe = await import(path);
    }, path);
    return tab;
  };
}

test('every tab shows the same cart, with no click lost', async ({ chromium, server, openTab }) => {
  const open = await serveRecipe({ server, openTab }, 'One cart in every tab');
  const tabs = [await open(), await open()];
  const shop = (item) => Promise.all([item, ...Array(50).fill('tea')].map((each) => window.recipe.add(each)));
  await Promise.all([tabs[0].evaluate(shop, 'jam'), tabs[1].evaluate(shop, 'bun')]);
  for (const tab of tabs) await expect(tab.locator('#cart')).toHaveText('1 bun, 1 jam, 100 tea');

  await Promise.all(tabs.map((tab) => tab.evaluate(() => Promise.all(['jam', 'tea'].map(window.recipe.remove)))));
  for (const tab of tabs) await expect(tab.locator('#cart')).toHaveText('1 bun, 98 tea');
  for (const tab of tabs) await tab.close();
  expect(await (await open()).locator('#cart').textContent()).toBe('1 bun, 98 tea');
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test('one socket serves all tabs, and resumes with no event missed or repeated', async ({
  chromium,
  server,
  openTab,
}) => {
  const [events, heard] = [[], []];
  const sockets = new WebSocketServer({ noServer: true });
  server.onUpgrade((request, stream, head) =>
    sockets.handleUpgrade(request, stream, head, (socket) => {
      const after = Number(new URL(request.url, server.url).searchParams.get('after'));
      for (const event of events.slice(after)) socket.send(JSON.stringify(event));
      socket.on('message', (data) => heard.push(String(data))).on('error', () => {});
    }),
  );
  function emit(count) {
    for (let index = 0; index < count; index++) {
      events.push({ id: String(events.length + 1) });
      for (const socket of sockets.clients) socket.send(JSON.stringify(events.at(-1)));
    }
  }

  const open = await serveRecipe({ server, openTab }, 'One WebSocket for all tabs');
  const first = await open();
  await expect.poll(() => sockets.clients.size).toBe(1);
  const last = await open();
  const logged = () => last.evaluate(() => window.logged);
  const drop = () => sockets.clients.forEach((socket) => socket.terminate());
  for (const [round, fault] of [() => first.close(), drop, () => chromium.killWorker()].entries()) {
    const before = events.length;
    emit(150);
    await last.waitForFunction((count) => window.logged.length > count, before, { polling: 1 });
    await fault();
    emit(10);
    await last.evaluate((text) => window.recipe.send(text), `hello ${round}`);
    await expect.poll(logged, { timeout: 30_000 }).toEqual(events);
    await expect.poll(() => heard.at(-1)).toBe(`hello ${round}`);
    await expect.poll(() => sockets.clients.size).toBe(1);
  }

  // An event that cannot be stored is not passed over.
  await last.evaluate(async () => {
    const config = { channelCount: 1, capacity: 1, elementCalculator: 'fixed', subscriberGroups: ['slow'] };
    window.topic = await window.session.getTopic('socket.in', config);
  });
  const [socket] = sockets.clients;
  emit(3);
  await expect.poll(() => sockets.clients.has(socket)).toBe(false);
  await last.evaluate(() => window.session.getTopic('socket.in', { capacity: Infinity }).then(() => {}));
  await expect.poll(logged, { timeout: 30_000 }).toEqual(events);
  expect(chromium.pageErrors).toEqual([]);
  await last.close();
  drop();
});
