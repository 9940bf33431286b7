// Neither bundler copies a file that a package names, so each needs the line that the warning gives.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '../support/fixtures.js';
import { expectMessageBetweenTabs, sampleScript } from '../support/sample-app.js';
import { createScratchApp, fromTarball, lockedVersion } from '../support/scratch-app.js';

const ESBUILD = 'npx esbuild main.js --bundle --outdir=dist';
const ROLLUP = 'npx rollup main.js --plugin node-resolve --dir dist --failAfterWarnings';
const BUILDS = [
  { name: 'esbuild, iife', command: ESBUILD },
  { name: 'esbuild, modules', command: `${ESBUILD} --format=esm --splitting --minify`, isModule: true },
  { name: 'Rollup, iife', command: `${ROLLUP} --format iife --inlineDynamicImports` },
  { name: 'Rollup, modules', command: ROLLUP, isModule: true },
];

let app;

test.beforeAll(async () => {
  const tools = { esbuild: '>=0.25 <1', rollup: lockedVersion('rollup'), '@rollup/plugin-node-resolve': '^16' };
  app = await createScratchApp({ tabtopics: await fromTarball(), ...tools }, { 'main.js': sampleScript() });
});

// The page is not in the bundle's folder, so the worker must be found from the script.
function serve(server, { isModule } = {}) {
  server.mount('/assets/', join(app.dir, 'dist'));
  const script = `<script ${isModule ? 'type="module"' : ''} src="/assets/main.js"></script>`;
  server.route('/shop/', `<!doctype html><link rel="icon" href="data:,">${script}`);
}

test.beforeEach(() => rmSync(join(app.dir, 'dist'), { recursive: true, force: true }));

for (const { name, command, isModule } of BUILDS) {
  test(`${name}: runs in a tab, and in the worker after the line in the warning`, async ({ chromium, server }) => {
    await app.shell(command);
    serve(server, { isModule });
    await expectMessageBetweenTabs(chromium, '/shop/', { host: 'tab' });

    const [line] = /cp \S+ dist\//.exec(chromium.consoleProblems.splice(0).join('\n'));
    await app.shell(line);
    await expectMessageBetweenTabs(chromium, '/shop/');
  });
}

test('esbuild, with the worker as an entry point', async ({ chromium, server }) => {
  await app.shell(`${ESBUILD} worker=tabtopics/worker.js`);
  serve(server);
  await expectMessageBetweenTabs(chromium, '/shop/');
});

test('require() gets the modules, in a bundler and in Node', async ({ chromium, server }) => {
  app.write({ 'old/main.cjs': sampleScript().replace(/^import (.*) from (.*);/, 'const $1 = require($2);') });
  await app.shell('npx esbuild main=old/main.cjs worker=tabtopics/worker.js --bundle --outdir=dist');
  serve(server);
  await expectMessageBetweenTabs(chromium, '/shop/');
  expect(await app.shell(`node -p "require.resolve('tabtopics/testing')"`)).toMatch(/dist.testing\.js/);
});
