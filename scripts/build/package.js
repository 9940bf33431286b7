import { join } from 'node:path';
import { createBuilder } from 'vite';
import { ROOT } from './entries.js';

/**
 * Runs `vite build` into `dir` in place of `dist`, and returns the chunks that a browser loads.
 * With `types: false` it builds only those: no declarations and no CommonJS.
 */
export async function buildPackage(dir, { types = true } = {}) {
  const chunks = [];
  const collect = {
    name: 'collect-chunks',
    applyToEnvironment: ({ name }) => name !== 'commonjs',
    writeBundle: (_options, bundle) =>
      void chunks.push(...Object.values(bundle).filter(({ type }) => type === 'chunk')),
  };
  const builder = await createBuilder({
    configFile: join(ROOT, 'vite.config.ts'),
    mode: types ? 'production' : 'esm-only',
    logLevel: 'silent',
    build: { outDir: dir, emptyOutDir: false },
    plugins: [collect],
  });
  await builder.buildApp();
  return chunks;
}
