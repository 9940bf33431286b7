// Bundles the simulator with the product's source, since Node cannot load TypeScript as it is.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rolldown } from 'rolldown';
import { withTempDir } from '../scripts/lib/temp-dir.js';
import { Patcher } from './patcher.js';
import { PAGE_GLOBALS } from './world/page-globals.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

const EXTENSIONS_ID = 'simulator:extensions';
/** What a page's extensions share with its session. */
const SHARED = /^(tabtopics$|@tabtopics\/(core|client))/;
const ALIAS = {
  tabtopics$: pathOf('../packages/client/src/api.ts'),
  'tabtopics/leader': pathOf('../packages/leader/src/index.ts'),
  'tabtopics/outbox': pathOf('../packages/outbox/src/index.ts'),
  'tabtopics/state': pathOf('../packages/state/src/index.ts'),
};

async function bundle(input, options, output) {
  const build = await rolldown({
    input: pathOf(input),
    cwd: pathOf('..'),
    platform: 'node',
    resolve: { alias: ALIAS },
    ...options,
  });
  return (await build.generate({ format: 'cjs', ...output })).output[0];
}

/** Extensions keep state in their modules and read the clock from globals, so they become a function that each fake page calls with its own. */
async function bundleExtensions(patcher) {
  const { code, imports } = await bundle('workload/extensions.js', { external: SHARED, plugins: [patcher.plugin] });
  return `${imports.map((specifier, index) => `import * as shared${index} from '${specifier}';`).join('\n')}
    const modules = { ${imports.map((specifier, index) => `'${specifier}': shared${index}`).join()} };
    export default function ({ ${PAGE_GLOBALS.join()} }) {
      const exports = {};
      ${code.replaceAll(/\brequire\(("[^"]+")\)/g, 'modules[$1]')}
      return exports;
    }`;
}

/** Comlink's random call ids decide nothing, and making them is the largest single cost of a run. */
const countedCallIds = {
  name: 'counted-call-ids',
  transform: {
    filter: { id: /node_modules.comlink/ },
    handler: (code) => `let callCount = 0;${code.replace('= generateUUID()', '= `${++callCount}`')}`,
  },
};

/** The workload's values are tiny, so replies must be too if any is to come in parts. */
const tinyReplies = {
  name: 'tiny-replies',
  transform: {
    filter: { id: /subscriber-endpoint/ },
    handler(code) {
      const limit = /(?<=const MAX_REPLY_BYTES = )[^;]+/;
      if (!limit.test(code)) throw new Error('MAX_REPLY_BYTES has moved.');
      return code.replace(limit, '100');
    },
  },
};

/** Resolves to `{ simulate }`, which can plant any of `bugs`, and throws for one whose anchor is stale. */
export async function loadSimulator(bugs = []) {
  const patcher = new Patcher(bugs);
  const extensions = await bundleExtensions(patcher);
  const extensionsPlugin = {
    name: 'extensions',
    resolveId: { filter: { id: new RegExp(EXTENSIONS_ID) }, handler: () => `\0${EXTENSIONS_ID}` },
    load: { filter: { id: new RegExp(EXTENSIONS_ID) }, handler: () => extensions },
  };
  const plugins = [extensionsPlugin, patcher.plugin, countedCallIds, tinyReplies];
  const { code } = await bundle('simulate.js', { plugins }, { intro: Patcher.INTRO });
  const simulator = await withTempDir('simulator', (dir) => {
    const file = join(dir, 'simulator.cjs');
    writeFileSync(file, code);
    return createRequire(import.meta.url)(file);
  });
  const simulate = (seed, options = {}) => {
    patcher.plant(options.bug, simulator);
    return simulator.simulate(seed, options);
  };
  return { simulate };
}
