import { test } from '../support/fixtures.js';
import { expectViteBuildToWork, expectViteDevToWork, SAMPLE_FILES } from '../support/sample-app.js';
import { createScratchApp, fromGit, fromTarball, lockedVersion } from '../support/scratch-app.js';

for (const [source, getSpecifier] of [
  ['npm pack', fromTarball],
  ['a git+file: URL', fromGit],
]) {
  test(`installed from ${source}, it works in a Vite app with no configuration`, async ({ chromium, server }) => {
    test.setTimeout(240_000);
    const app = await createScratchApp({ tabtopics: await getSpecifier(), vite: lockedVersion('vite') }, SAMPLE_FILES);
    await test.step('vite dev', () => expectViteDevToWork(app, chromium));
    await test.step('vite build', () => expectViteBuildToWork(app, chromium, server));
  });
}
