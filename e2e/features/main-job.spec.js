import { readFileSync } from 'node:fs';
import { expect, test } from '../support/fixtures.js';

const lockfile = JSON.parse(readFileSync(new URL('../../package-lock.json', import.meta.url), 'utf8'));
const packages = Object.entries(lockfile.packages).map(([path, entry], index) => ({
  index,
  scope: path.match(/@[^/]+/)?.[0] ?? path.replace('node_modules/', '').slice(0, 1),
  path,
  entry,
}));

function publish(tab, values) {
  return tab.evaluate(async (values) => {
    const session = await tabtopics.connect();
    const publisher = await session.createPublisher('packages', { orderBy: ({ scope }) => scope });
    await Promise.all(values.map((value) => publisher.publish(value)));
    await session.close();
  }, values);
}

/** Each member reports to the test, so that what it handled is known even after its tab has gone. */
async function openMember(openTab, handled) {
  const tab = await openTab();
  await tab.exposeFunction('report', (value) => handled.push({ tab, value }));
  await tab.evaluate(async () => {
    window.session = await tabtopics.connect();
    window.member = await window.session.createSubscriber('packages', { group: 'audit' });
    window.member.consume(({ value }) => window.report(value));
  });
  return tab;
}

const channelsOf = (tab) => tab.evaluate(() => window.member.getChannels());
const channelCounts = async (tabs) => (await Promise.all(tabs.map(channelsOf))).map(({ length }) => length).sort();
const remaining = (tab) =>
  tab.evaluate(async () => (await window.session.getTopic('packages')).getRemainingMessages('audit'));

/** A stable sort, so that two lists agree exactly when they hold the same values in the same order for each scope. */
const byScope = (values) => values.toSorted((a, b) => a.scope.localeCompare(b.scope));

test('three tabs share the lockfile, through a closed member and a browser restart', async ({ chromium, openTab }) => {
  const third = Math.floor(packages.length / 3);
  const [before, during, after] = [
    packages.slice(0, third),
    packages.slice(third, 2 * third),
    packages.slice(2 * third),
  ];
  const handled = [];
  const publisher = await openTab();
  const direct = await openTab();
  await direct.evaluate(async () => {
    const subscriber = await (await tabtopics.connect()).createSubscriber('packages');
    window.seen = [];
    void (async () => {
      for await (const { value } of subscriber) window.seen.push(value);
    })();
  });
  const members = [];
  for (let count = 0; count < 3; count++) members.push(await openMember(openTab, handled));
  await expect.poll(() => channelCounts(members)).toEqual([5, 6, 6]);

  await publish(publisher, before);
  await expect.poll(() => handled.length).toBe(before.length);
  expect(new Set(handled.map(({ tab }) => tab)).size).toBe(3);

  await Promise.all([publish(publisher, during), members[0].evaluate(() => window.member.close())]);
  await members.shift().close();
  await expect.poll(() => channelCounts(members)).toEqual([8, 9]);
  await expect.poll(() => remaining(members[0])).toBe(0);
  for (const member of members) await member.close();

  await publish(publisher, after);
  await expect.poll(() => direct.evaluate(() => window.seen.length)).toBe(packages.length);
  expect(byScope(await direct.evaluate(() => window.seen))).toEqual(byScope(packages));

  await chromium.restart();
  const survivor = await openMember(openTab, handled);
  await expect.poll(() => remaining(survivor)).toBe(0);
  expect(byScope(handled.map(({ value }) => value))).toEqual(byScope(packages));
  await expect.poll(() => survivor.evaluate(async () => (await window.session.getStats()).bytes)).toBe(0);
  expect(chromium.pageErrors).toEqual([]);
  expect(chromium.consoleProblems).toEqual([]);
});
