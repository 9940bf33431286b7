// An app's unit tests, in app-tests/, under the configurations that the guide gives and nothing more.
import { readdirSync, readFileSync } from 'node:fs';
import { ENTRIES } from '../../scripts/build/entries.js';
import { expect, test } from '../support/fixtures.js';
import { readGuide } from '../support/guide.js';
import { createScratchApp, fromTarball, lockedVersion } from '../support/scratch-app.js';

const APP_TESTS = new URL('app-tests/', import.meta.url);
const PEERS = ['react', 'react-dom', 'zustand', '@nats-io/nats-core', '@nats-io/jetstream'];

const FILES = Object.fromEntries([
  ...readGuide('docs/guides/testing-your-app.md').map(({ path, text }) => [path, text]),
  ...readdirSync(APP_TESTS).map((name) => [
    name.replace('.js', '.test.js'),
    readFileSync(new URL(name, APP_TESTS), 'utf8'),
  ]),
]);

const toCommonJs = (code) =>
  code
    .replace(
      /^import (\{.*\}) from (.*);$/gm,
      (_, names, from) => `const ${names.replaceAll(' as', ':')} = require(${from});`,
    )
    .replace(/^import (.*);$/gm, 'require($1);');

const TYPED_TEST = `
  ${ENTRIES.map(({ specifier }, index) => `import type * as entry${index} from '${specifier}';`).join('\n')}
  import { connect } from 'tabtopics';
  import { openMap } from 'tabtopics/state';
  import { reset } from 'tabtopics/testing';

  afterEach(reset);

  const underTrustedTypes = (workerUrl: TrustedScriptURL) => connect({ workerUrl });

  test('the types hold', async () => {
    const cart = await openMap<number>(await connect(), 'cart');
    await cart.set('tea', 1);
    // @ts-expect-error A count is no string.
    const count: string | undefined = cart.get('tea');
    expect(count).toBe(1);
  });`;

async function install(tools, files) {
  const peers = Object.fromEntries(PEERS.map((name) => [name, lockedVersion(name)]));
  return createScratchApp({ tabtopics: await fromTarball(), ...peers, ...tools }, files, { type: 'commonjs' });
}

for (const major of [29, 30]) {
  test.describe(`Jest ${major}`, () => {
    let app;

    test.beforeAll(async () => {
      const tools = Object.fromEntries(
        ['jest', 'jest-environment-jsdom', '@types/jest'].map((name) => [name, `^${major}`]),
      );
      const forTypes = { 'ts-jest': '^29', typescript: '^5', '@types/react': '^19', '@types/trusted-types': '^2' };
      const files = Object.fromEntries(Object.entries(FILES).map(([path, code]) => [path, toCommonJs(code)]));
      app = await install({ ...tools, ...forTypes }, { ...files, 'typed.test.ts': TYPED_TEST });
    });

    const jest = (...args) => app.run('jest', '--runInBand', '--testTimeout=20000', ...args);

    test('with jsdom', () => jest('test.js'));

    test("in Node's environment", () => jest('--env=node', 'orders', 'values'));

    // ts-jest resolves as Node 10 did, which knows nothing of `exports`, unless told otherwise.
    for (const options of [{ module: 'commonjs' }, { module: 'node16' }]) {
      test(`with ts-jest and module: ${options.module}`, async () => {
        const compilerOptions = { ...options, target: 'es2020', strict: true, skipLibCheck: true };
        app.write({ 'tsconfig.json': JSON.stringify({ compilerOptions }) });
        await jest('--preset=ts-jest', '--no-cache', 'typed');
      });
    }
  });
}

test.describe('Vitest', () => {
  let app;

  test.beforeAll(async () => {
    app = await install({ vitest: lockedVersion('vitest'), vite: lockedVersion('vite'), jsdom: '^26' }, FILES);
  });

  const vitest = (...args) => app.run('vitest', 'run', '--maxWorkers=1', '--testTimeout=20000', ...args);

  test('with jsdom', () => vitest());

  test('a provider that cannot find the engine says what is missing', async () => {
    app.write({
      'lone.spec.js': `
        import { createElement } from 'react';
        import { createRoot } from 'react-dom/client';
        import { TopicsProvider, useSession } from 'tabtopics/react';
        test('fails', () => new Promise((resolve) => {
          function Page() {
            const { error } = useSession();
            if (error) resolve(console.log(error.message));
          }
          createRoot(document.createElement('div')).render(createElement(TopicsProvider, null, createElement(Page)));
        }));`,
    });
    expect(await vitest('lone', '--disableConsoleIntercept')).toContain("add import 'tabtopics/testing'");
  });
});
