import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { ENTRIES, ROOT } from '../../scripts/build/entries.js';

const INLINE_ID = join(ROOT, 'e2e/inline-module.tsx');
const ENTRIES_WITH_PEERS = ['react', 'zustand', 'nats'];

/** Rolldown options for test code and source that is to run in a browser. */
export const BROWSER_OPTIONS = {
  cwd: ROOT,
  platform: 'browser',
  tsconfig: join(ROOT, 'tsconfig.json'),
  transform: { target: 'es2022' },
  onLog(level, log, report) {
    if (log.code === 'MODULE_LEVEL_DIRECTIVE') return;
    report(log.code === 'UNRESOLVED_IMPORT' ? 'error' : level, log);
  },
};

/**
 * Bundles a module into one script for a browser. `input` is an npm package's name, a path from the repository's root
 * ('./packages/...'), a file URL, or `{ code }`, which may hold JSX. `tabtopics` means the built package.
 * Use `format: 'iife'` for a classic worker, and `mode: 'production'` to measure.
 */
export async function bundleForPage(input, { distDir, format = 'esm', mode = 'development', alias = {} }) {
  const { output } = await build({
    ...BROWSER_OPTIONS,
    input: input.code ? INLINE_ID : input instanceof URL ? fileURLToPath(input) : input,
    resolve: { alias },
    transform: { define: { 'process.env.NODE_ENV': JSON.stringify(mode) } },
    plugins: [inlineModule(input.code), builtPackage(distDir, format)],
    write: false,
    output: { format, codeSplitting: false },
  });
  return output[0].code;
}

function inlineModule(code) {
  return {
    name: 'inline-module',
    resolveId: (id) => (id === INLINE_ID ? id : null),
    load: (id) => (id === INLINE_ID ? code : null),
  };
}

// A module shares the page's copy of the package, by URL, so that instanceof holds between them. Entries that import
// a peer are bundled all the same, so that they share the peer with the module.
function builtPackage(distDir, format) {
  const bundled = (file) => join(distDir, file);
  const shared = (file) => (format === 'esm' ? { id: `/dist/${file}`, external: 'absolute' } : bundled(file));
  return {
    name: 'built-package',
    resolveId(id, importer) {
      const entry = ENTRIES.find(({ specifier }) => specifier === id);
      if (entry) return (ENTRIES_WITH_PEERS.includes(entry.name) ? bundled : shared)(`${entry.name}.js`);
      if (!importer || dirname(importer) !== distDir) return null;
      return id.startsWith('.') ? shared(basename(id)) : this.resolve(id, INLINE_ID);
    },
  };
}
