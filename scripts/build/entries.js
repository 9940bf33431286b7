import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const entry = (name, source) => ({
  name,
  specifier: name === 'index' ? 'tabtopics' : `tabtopics/${name}`,
  source: join(ROOT, 'packages', source),
});

/** The public ES module entries. Each is built to `dist/<name>.js`; `exports` in package.json lists the same. */
export const ENTRIES = [
  entry('index', 'client/src/index.ts'),
  entry('service-worker', 'client/src/service-worker.ts'),
  entry('testing', 'testing/src/index.ts'),
  entry('state', 'state/src/index.ts'),
  entry('leader', 'leader/src/index.ts'),
  entry('outbox', 'outbox/src/index.ts'),
  entry('nats', 'nats/src/index.ts'),
  entry('react', 'react/src/index.ts'),
  entry('zustand', 'zustand/src/index.ts'),
  entry('inspector', 'inspector/src/index.ts'),
].filter(({ source }) => existsSync(source));

export const WORKER_SOURCE = join(ROOT, 'packages/worker/src/shared-worker.ts');

/** Optional peers, which stay imports in the built package. */
export const PEERS = /^(react|zustand|@nats-io\/[^/]+)(\/|$)/;

/** Resolves `tabtopics` and its subpaths to source, in the form that Vite's `resolve.alias` takes. */
export const SOURCE_ALIASES = ENTRIES.map(({ specifier, source }) => ({
  find: new RegExp(`^${specifier}$`),
  replacement: source,
}));
