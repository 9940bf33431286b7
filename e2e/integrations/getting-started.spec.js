// Follows the guide as written, but for installing the packed package in place of the registry's.
import { stripVTControlCharacters } from 'node:util';
import { expect, test } from '../support/fixtures.js';
import { readGuide } from '../support/guide.js';
import { createScratchFolder, fromTarball } from '../support/scratch-app.js';

test('the getting-started guide leads from an empty folder to two tabs', async ({ chromium }) => {
  const folder = createScratchFolder();
  const tarball = await fromTarball();
  async function follow(steps) {
    for (const { commands = [], path, text } of steps) {
      if (path) folder.write({ [path]: text });
      for (const line of commands) await folder.shell(line.replace(/(?<=^npm install .*)\btabtopics\b/, tarball));
    }
  }
  const button = (tab, name) => tab.getByRole('button', { name });

  // The last command starts the server.
  const steps = readGuide('docs/guides/getting-started.md');
  const serving = steps.findLastIndex(({ commands }) => commands);
  await follow(steps.slice(0, serving));
  const server = folder.start(steps[serving].commands.join(' && '));
  try {
    const findUrl = (output) => /http:\/\/localhost:\d+\//.exec(stripVTControlCharacters(output))?.[0];
    const url = await server.until('to print its address', findUrl);
    const openTabs = async () => [await chromium.openTab(url), await chromium.openTab(url)];

    await test.step('both tabs show the count, which outlasts a reload', async () => {
      const tabs = await openTabs();
      for (const tab of tabs) await button(tab, 'Clicks').click();
      for (const tab of tabs) await expect(button(tab, 'Clicks')).toHaveText('Clicks: 2');
      await tabs[0].reload();
      await expect(button(tabs[0], 'Clicks')).toHaveText('Clicks: 2');
      expect(await chromium.listWorkers()).toHaveLength(1);

      await follow(steps.slice(serving + 1));
      for (const tab of tabs) await expect(button(tab, 'Add a job')).toBeVisible();
      for (const tab of tabs) await tab.close();
    });

    await test.step('each job is done in one tab, and the other carries on', async () => {
      const tabs = await openTabs();
      const countJobs = (tab) => tab.getByText('Done here').count();
      for (const tab of tabs) await expect(button(tab, 'Add a job')).toBeVisible();
      for (const tab of [...tabs, ...tabs]) await button(tab, 'Add a job').click();
      await expect.poll(async () => (await countJobs(tabs[0])) + (await countJobs(tabs[1]))).toBe(4);

      const [busy, other] = (await countJobs(tabs[0])) > 0 ? tabs : tabs.toReversed();
      const before = await countJobs(other);
      await busy.close();
      await button(other, 'Add a job').click();
      await expect.poll(() => countJobs(other)).toBeGreaterThan(before);
    });
    expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
  } finally {
    await server.stop();
  }
});
