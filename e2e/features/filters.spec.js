import { expect, test } from '../support/fixtures.js';
import { backlogOf, getTopic, openConnectedTab } from '../support/topic-tabs.js';

const TITLE = 'Please remember to water the plants before leaving!';
const WORDS = '^(\\w+\\s?)*$';
const ENDLESS = `^${'(.*)'.repeat(12)}\\1\\2\\3\\4\\5\\6\\7\\8\\9\\10\\11\\12$`;

test('a slow $regex holds up only its own subscriber, even as a stored filter', async ({ chromium, openTab }) => {
  const options = { host: 'shared-worker' };
  const group = (name, $regex) => ({ name, filter: { title: { $regex } } });
  const publish = (tab, title) => tab.evaluate((title) => window.session.publish('todos', { title }), title);
  const titlesFor = async (tab, name) => (await backlogOf(tab, 'todos', name)).map(({ title }) => title);

  const expected = [];
  for (const round of ['before', 'after']) {
    const [slow, other] = [await openConnectedTab(openTab, options), await openConnectedTab(openTab, options)];
    if (round === 'before') {
      // Modifiers and repeated names are newer than Node's RegExp, so only a browser can check them.
      const modern = group('modern', '^(?:(?<x>b)|(?<x>a))(?i:[A-Z]+\\s?)*\\k<x>?$');
      const subscriberGroups = [group('words', WORDS), group('endless', ENDLESS), modern];
      await getTopic(slow, 'todos', { channelCount: 1, subscriberGroups });
    }
    await slow.evaluate(async () => {
      const member = await window.session.createSubscriber('todos', { group: 'endless' });
      member.receive().catch(() => {});
    });
    await publish(other, TITLE);
    expected.push(`${round} the restart of the whole browser`);
    await publish(other, expected.at(-1));
    expect(await titlesFor(other, 'words')).toEqual(expected);
    expect(await titlesFor(other, 'modern')).toEqual(expected);
    const { topics } = await other.evaluate(() => window.session.getStats());
    expect(topics[0].messages).toBe(2 * expected.length);
    if (round === 'before') await chromium.restart();
  }
  expect(chromium.pageErrors).toEqual([]);
});
