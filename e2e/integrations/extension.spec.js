// A Manifest V3 extension, built by Vite: two of its pages and its service worker share topics.
import { join } from 'node:path';
import { launchChromium } from '../support/chromium.js';
import { expect, test } from '../support/fixtures.js';
import { expectMessageBetweenTabs, SAMPLE_FILES } from '../support/sample-app.js';
import { createScratchApp, fromTarball, lockedVersion } from '../support/scratch-app.js';

const FILES = {
  ...SAMPLE_FILES,
  'public/manifest.json': JSON.stringify({
    manifest_version: 3,
    name: 'Sample',
    version: '1',
    background: { service_worker: 'background.js', type: 'module' },
  }),
  'background.js': `
    import { connect } from 'tabtopics/service-worker';
    globalThis.publish = async (topic, value) => {
      const session = await connect({ topics: { stored: { subscriberGroups: ['pages'] } } });
      await session.publish(topic, value);
      await session.close();
    };`,
  'vite.config.js': `
    export default {
      build: { rolldownOptions: { input: ['index.html', 'background.js'], output: { entryFileNames: '[name].js' } } },
    };`,
};

test('a Manifest V3 extension', async () => {
  const app = await createScratchApp({ tabtopics: await fromTarball(), vite: lockedVersion('vite') }, FILES);
  await app.run('vite', 'build');
  const chromium = await launchChromium({
    args: [`--load-extension=${join(app.dir, 'dist')}`],
    ignoreDefaultArgs: ['--disable-extensions'],
  });
  try {
    const { context } = chromium;
    const background = context.serviceWorkers()[0] ?? (await context.waitForEvent('serviceworker'));
    await expect.poll(() => background.evaluate(() => typeof globalThis.publish)).toBe('function');
    await background.evaluate(() => globalThis.publish('stored', 'with no page open'));

    const url = new URL('index.html', background.url()).href;
    await expectMessageBetweenTabs(chromium, url);

    const page = await chromium.openTab(url);
    await expect.poll(() => page.evaluate(() => window.app?.host)).toBe('shared-worker');
    await background.evaluate(() => globalThis.publish('greetings', 'from the background'));
    const received = await page.evaluate(async () => {
      const member = await window.app.session.createSubscriber('stored', { group: 'pages' });
      return [(await member.receive()).value, (await window.app.receive()).value];
    });
    expect(received).toEqual(['with no page open', 'from the background']);
  } finally {
    await chromium.close();
  }
});
