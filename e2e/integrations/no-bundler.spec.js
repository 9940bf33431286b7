import { expect, test } from '../support/fixtures.js';
import { expectMessageBetweenTabs, SAMPLE_HTML, sampleScript } from '../support/sample-app.js';
import { createScratchApp, fromTarball } from '../support/scratch-app.js';

const ENTRY = './node_modules/tabtopics/dist/index.js';

let app;

test.beforeAll(async () => {
  const files = { 'index.html': SAMPLE_HTML, 'main.js': sampleScript(ENTRY) };
  app = await createScratchApp({ tabtopics: await fromTarball() }, files);
});

test.beforeEach(({ server }) => void server.mount('/', app.dir));

test('a plain module script', ({ chromium }) => expectMessageBetweenTabs(chromium, '/'));

test('under a sub-path', async ({ chromium, server }) => {
  server.route(/^\/node_modules\//, { status: 404 });
  server.mount('/shop/desk/', app.dir);
  await expectMessageBetweenTabs(chromium, '/shop/desk/');
});

test('under a strict CSP', async ({ chromium, server }) => {
  server.setHeaders({ 'content-security-policy': "script-src 'self'; worker-src 'self'" });
  await expectMessageBetweenTabs(chromium, '/');
});

test.describe('when the worker file is not beside the entry', () => {
  test.beforeEach(({ server }) => void server.route('/node_modules/tabtopics/dist/worker.js', { status: 404 }));

  test('it runs in a tab and names workerUrl', async ({ chromium }) => {
    await expectMessageBetweenTabs(chromium, '/', { host: 'tab' });
    expect(chromium.consoleProblems.join('\n')).toContain('workerUrl');
  });

  test('workerUrl finds a copy', async ({ chromium, server }) => {
    server.route('/copy.js', { file: `${app.dir}/node_modules/tabtopics/dist/worker.js` });
    server.route('/main.js', sampleScript(ENTRY, "{ workerUrl: '/copy.js' }"));
    await expectMessageBetweenTabs(chromium, '/');
  });
});

test.describe('under Trusted Types', () => {
  test.beforeEach(({ server }) => {
    server.setHeaders({ 'content-security-policy': "require-trusted-types-for 'script'; trusted-types app" });
  });

  test('it runs in a tab and names TrustedScriptURL', async ({ chromium }) => {
    await expectMessageBetweenTabs(chromium, '/', { host: 'tab' });
    expect(chromium.consoleProblems.filter((text) => text.startsWith('tabtopics')).join()).toContain(
      'TrustedScriptURL',
    );
  });

  test('workerUrl takes a TrustedScriptURL', async ({ chromium, server }) => {
    const policy = "trustedTypes.createPolicy('app', { createScriptURL: (url) => url })";
    const options = `{ workerUrl: ${policy}.createScriptURL('/node_modules/tabtopics/dist/worker.js') }`;
    server.route('/main.js', sampleScript(ENTRY, options));
    await expectMessageBetweenTabs(chromium, '/');
  });
});
