// The smallest app that a user could write, and the check that it works however it was installed and bundled.
import { expect } from '@playwright/test';

export const SAMPLE_HTML = `<!doctype html><link rel="icon" href="data:,"><script type="module" src="./main.js"></script>`;

/** The body of an async function, with `connect` in scope. */
export const sampleBody = (connectOptions = '') => `
  const session = await connect(${connectOptions});
  const topic = await session.getTopic('greetings');
  const subscriber = await topic.createSubscriber();
  const publisher = await topic.createPublisher();
  window.app = { session, host: session.host, publish: (value) => publisher.publish(value), receive: () => subscriber.receive() };
`;

export const sampleScript = (specifier = 'tabtopics', connectOptions = '') =>
  `import { connect } from '${specifier}';\n(async () => {${sampleBody(connectOptions)}})();`;

export const SAMPLE_FILES = { 'index.html': SAMPLE_HTML, 'main.js': sampleScript() };

/** Passes a message between two tabs of the sample app. Unless `host` is 'tab', the console must stay clean. */
export async function expectMessageBetweenTabs(chromium, url, { host = 'shared-worker' } = {}) {
  const tabs = [await chromium.openTab(url), await chromium.openTab(url)];
  for (const tab of tabs) {
    await expect.poll(() => tab.evaluate(() => window.app?.host), { timeout: 30_000 }).toBe(host);
  }
  await tabs[0].evaluate(() => window.app.publish({ text: 'hello' }));
  expect(await tabs[1].evaluate(async () => (await window.app.receive()).value)).toEqual({ text: 'hello' });
  expect(chromium.pageErrors).toEqual([]);
  if (host === 'shared-worker') expect(chromium.consoleProblems).toEqual([]);
  for (const tab of tabs) await tab.close();
}

export function expectViteDevToWork(app, chromium, { args = [], host } = {}) {
  return app.whileServing('vite', ['dev', '--host', '127.0.0.1', '--strictPort', ...args], (url) =>
    expectMessageBetweenTabs(chromium, url, { host }),
  );
}

export async function expectViteBuildToWork(app, chromium, server, { base = '/' } = {}) {
  await app.run('vite', 'build', '--base', base);
  server.mount(base, `${app.dir}/dist`);
  await expectMessageBetweenTabs(chromium, server.url + base);
}
