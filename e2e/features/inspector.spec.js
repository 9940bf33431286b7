import { expectAccessible } from '../support/accessibility.js';
import { expect, test } from '../support/fixtures.js';

const STRICT_CSP = "default-src 'none'; script-src 'self'; worker-src 'self'; require-trusted-types-for 'script'";
const MARKUP = '<img src=x onerror="window.isInjected=true"><b>"&amp;';

/** Sets the session before the element is defined, as a page that loads the inspector lazily does. */
function mountInspector(tab) {
  return tab.evaluate(async () => {
    window.inspector = document.createElement('tabtopics-inspector');
    window.inspector.session = window.session;
    document.body.append(window.inspector);
    await import('/dist/inspector.js');
  });
}

function publish(tab, name, values) {
  return tab.evaluate(
    async ([name, values]) => {
      const publisher = await window.session.createPublisher(name, { orderBy: 'round-robin' });
      await Promise.all(values.map((value) => publisher.publish(value)));
      await publisher.close();
    },
    [name, values],
  );
}

const numbers = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const press = (scope, name) => scope.getByRole('button', { name, exact: true }).click();
const selectTopic = (tab, name) => tab.getByRole('list', { name: 'Topics' }).getByText(name, { exact: true }).click();
const region = (tab, name) => tab.getByRole('region', { name, exact: true });
const statsOf = (tab) => tab.evaluate(() => window.session.getStats());

test('shows topics, groups and messages, and looking changes nothing', async ({ chromium, openTab }) => {
  test.slow();
  const [tab, other] = [await openTab(), await openTab()];
  await tab.evaluate(async () => {
    // Opening "archive" with getTopic would apply this, and so drop what the other tab stores there.
    const topics = { archive: { retainConsumed: false }, lazy: { expiryMs: 3_600_000 } };
    window.session = await tabtopics.connect({ topics });
  });
  await mountInspector(tab);
  await expect(tab.getByText('There are no topics yet')).toBeVisible();

  await tab.evaluate(async () => {
    const config = { channelCount: 4, capacity: 100, elementCalculator: 'fixed' };
    window.orders = await window.session.getTopic('orders', config);
    window.member = await window.orders.createSubscriber({ group: 'billing' });
  });
  const otherId = await other.evaluate(async () => {
    window.session = await tabtopics.connect();
    await window.session.getTopic('archive', { retainConsumed: true, channelCount: 1 });
    await window.session.getTopic('lazy', { retainConsumed: true });
    window.member = await window.session.createSubscriber('orders', { group: 'billing' });
    return window.session.id;
  });
  await expect.poll(() => other.evaluate(() => window.member.getChannels().length)).toBe(2);
  await publish(other, 'archive', numbers(0, 25));
  await publish(other, 'lazy', ['kept']);
  await publish(other, 'orders', numbers(100, 112));
  const before = await statsOf(tab);
  const stored = region(tab, 'Stored messages');

  await test.step('pages through stored values', async () => {
    await selectTopic(tab, 'archive');
    await expect(stored.locator('code')).toHaveText(numbers(0, 10).map(String));
    await press(stored, 'Newer');
    await expect(stored.locator('code')).toHaveText(numbers(10, 20).map(String));
    await press(stored, 'Newer');
    await expect(stored.locator('code')).toHaveText(numbers(20, 25).map(String));
    await expect(stored.getByRole('button', { name: 'Newer' })).toBeDisabled();
    await press(stored, 'Older');
    await expect(stored.locator('code')).toHaveText(numbers(10, 20).map(String));
    await selectTopic(tab, 'lazy');
    await expect(stored.locator('code')).toHaveText(['"kept"']);
  });

  const billing = tab.getByRole('group', { name: 'Group billing' });
  await test.step('shows sizes, channels, members, owners and lag', async () => {
    await selectTopic(tab, 'orders');
    await expect(tab.getByText(/^[\d.]+ \w+ stored · site uses [\d.]+ \w+ of its [\d.]+ \w+ quota$/)).toBeVisible();
    await expect(tab.getByRole('meter', { name: 'Capacity used' })).toHaveAttribute('aria-valuenow', '12.0');
    await tab.locator('summary', { hasText: 'Channels' }).click();
    await expect(tab.getByRole('table', { name: 'Channels' }).locator('td:nth-child(2)')).toHaveText(
      Array(4).fill('3'),
    );
    await stored.getByLabel('Channel').selectOption('2');
    await expect(stored.locator('td:nth-child(2)')).toHaveText(['2', '2', '2']);

    await tab.evaluate((otherId) => {
      window.inspector.describeSession = (id) => ({ name: id === otherId ? 'Second' : 'First' });
    }, otherId);
    const [mine, theirs] = await Promise.all(
      [tab, other].map((each) => each.evaluate(() => window.member.getChannels())),
    );
    await expect(billing.getByRole('list', { name: 'Members' }).getByRole('listitem')).toHaveText([
      `First (this tab) owns ${mine.join(', ')}`,
      `Second owns ${theirs.join(', ')}`,
    ]);
    await expect(billing.getByLabel(`Channel ${theirs[0]}: Second, lag 3`)).toBeVisible();
    await expect(billing).toContainText('Lag 12');
    await expect(billing.getByRole('img', { name: 'Recent lag, at most 12' })).toBeVisible();
  });

  await test.step('pages through live messages, and holds an older page still', async () => {
    const live = region(tab, 'Live messages');
    await live.getByRole('textbox').fill('news.*');
    await press(live, 'Watch');
    await expect(live).toContainText('Watching news.*');
    const announce = (values) =>
      other.evaluate((values) => Promise.all(values.map((n) => window.session.publish('news.today', n))), values);
    await announce(numbers(0, 15));
    await expect(live.locator('code')).toHaveText(numbers(5, 15).reverse().map(String));
    await press(live, 'Older');
    await announce(numbers(15, 2000));
    await expect(live).toContainText('2,000 messages so far');
    await expect(live.locator('code')).toHaveText(['4', '3', '2', '1', '0']);
    await press(live, 'Newer');
    await expect(live.locator('code').first()).toHaveText('1999');
    await expectAccessible(tab, 'tabtopics-inspector');
  });

  await test.step('leaves everything as it was', async () => {
    await tab.evaluate(() => window.inspector.remove());
    await expect.poll(() => other.evaluate(() => window.session.publish('news.today', 0))).toBe(0);
    expect(await statsOf(tab)).toEqual(before);
    expect(await tab.evaluate(async () => (await window.session.getTopic('orders')) === window.orders)).toBe(true);
    const receiveSix = async () => {
      const values = [];
      while (values.length < 6) values.push((await window.member.receive()).value);
      return values;
    };
    const received = [...(await tab.evaluate(receiveSix)), ...(await other.evaluate(receiveSix))];
    expect(received.sort()).toEqual(numbers(100, 112));
    // The app's own first opening of a topic still applies its mapping.
    await tab.evaluate(() => window.session.getTopic('lazy').then(() => {}));
    expect((await statsOf(tab)).topics.find(({ name }) => name === 'lazy').config.expiryMs).toBe(3_600_000);
  });
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test('shows maps and leaders as they change', async ({ chromium, openTab }) => {
  const [other, tab] = [await openTab(), await openTab()];
  for (const each of [other, tab]) {
    await each.evaluate(async (name) => {
      const { runAsLeader } = await import('tabtopics/leader');
      window.session = await tabtopics.connect();
      window.map = await (await import('tabtopics/state')).openMap(window.session, name);
      window.election = runAsLeader(window.session, name, () => {});
    }, MARKUP);
    await other.waitForFunction(() => window.election.isLeader);
  }
  await other.evaluate((keys) => Promise.all(keys.map((key, n) => window.map.set(key, n))), [MARKUP, ...'abcdefghijk']);
  await mountInspector(tab);

  const map = region(tab, `Map ${MARKUP}`);
  await tab.getByRole('list', { name: 'Maps' }).getByRole('button').click();
  await expect(map).toContainText('12 keys');
  await expect(map.locator('td:first-child')).toHaveText([MARKUP, ...'abcdefghi']);
  await press(map, 'Next');
  const revision = await other.evaluate(() => window.map.set('k', new Set([1])));
  await expect(map.getByRole('row').last().getByRole('cell')).toHaveText(['k', String(revision), 'Set {1}']);

  const leader = region(tab, 'Leaders').getByRole('cell');
  await expect(leader).toHaveText([MARKUP, /^Tab \S+$/, '1', '2']);
  await expectAccessible(tab, 'tabtopics-inspector');
  await other.close();
  await expect(leader).toHaveText([MARKUP, /\(this tab\)$/, '2', '1']);
  await tab.evaluate(() => Promise.all([window.map.destroy(), window.election.close()]));
  for (const name of ['Maps', 'Leaders']) await expect(region(tab, name)).toHaveCount(0);
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test('under a strict CSP, draws markup as text, warns of a backlog and destroys after confirming', async ({
  chromium,
  server,
  openTab,
}) => {
  server.setHeaders({ 'content-security-policy': STRICT_CSP });
  const tab = await openTab('/dist/');
  await tab.evaluate(async (name) => {
    // Trusted Types wants the worker's URL from a policy. The inspector's markup gets none.
    window.trustedTypes.createPolicy('default', { createScriptURL: (url) => url });
    window.session = await tabtopics.connect({ name });
    window.topic = await window.session.getTopic(name, { subscriberGroups: [name] });
    await window.topic.createSubscriber({ group: 'attended' });
  }, MARKUP);
  await mountInspector(tab);
  await tab.evaluate((name) => void (window.inspector.describeSession = () => ({ name, color: name })), MARKUP);
  const [topic, live] = [region(tab, `Topic ${MARKUP}`), region(tab, 'Live messages')];
  const [warning, dialog] = [tab.getByRole('status'), tab.getByRole('alertdialog')];
  const groupNames = () => tab.evaluate(async () => [...(await window.topic.getSubscriberGroups())].sort());
  await expect(topic.getByRole('heading', { level: 5 })).toHaveText([MARKUP, 'attended']);
  await expect(tab.locator('.frame')).toHaveCSS('display', 'grid');
  await expect(warning).toHaveCount(0);

  await press(live, 'Watch');
  await expect(live).toContainText('Watching *');
  await publish(tab, MARKUP, [{ [MARKUP]: MARKUP }]);
  const text = `{${JSON.stringify(MARKUP)}: ${JSON.stringify(MARKUP)}}`;
  await expect(tab.locator('code')).toHaveText([text, text]);
  await expect(warning).toHaveText([`Group “${MARKUP}” of “${MARKUP}” has a growing backlog and no members.`]);

  const destroyGroup = topic.getByRole('button', { name: `Destroy group ${MARKUP}` });
  await destroyGroup.press('Enter');
  await expect(dialog.getByRole('heading')).toHaveText(`Destroy group “${MARKUP}” of “${MARKUP}”?`);
  await expect(dialog.getByRole('button', { name: 'Cancel' })).toBeFocused();
  await expect(tab.locator('img')).toHaveCount(0);
  await tab.keyboard.press('Escape');
  await expect(dialog).toHaveCount(0);
  await expect(destroyGroup).toBeFocused();
  await press(topic, `Destroy topic ${MARKUP}`);
  await press(dialog, 'Cancel');
  expect(await groupNames()).toEqual([MARKUP, 'attended']);

  await destroyGroup.click();
  await press(dialog, 'Destroy');
  await expect(warning).toHaveCount(0);
  expect(await groupNames()).toEqual(['attended']);

  await press(topic, `Destroy topic ${MARKUP}`);
  await press(dialog, 'Destroy');
  await expect(tab.getByText('There are no topics yet')).toBeVisible();
  expect(await tab.evaluate(() => [window.topic.isDestroyed(), window.isInjected])).toEqual([true, undefined]);
  expect((await statsOf(tab)).topics).toEqual([]);

  await expect(tab.evaluate(() => void (window.inspector.session = Promise.resolve()))).rejects.toThrow('connect()');
  await tab.evaluate(() => window.session.close());
  await expect(tab.getByText('The session is closed.')).toBeVisible();
  await tab.evaluate(() => void (window.inspector.session = null));
  await expect(tab.getByText('Set this element’s session')).toBeVisible();
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
