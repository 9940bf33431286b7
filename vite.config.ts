// The package's build (`vite build`) and its unit tests (`vitest`). `--mode esm-only` builds just what a browser loads.
import { join, relative, resolve } from 'node:path';
import type { BuildEnvironmentOptions, Rolldown, ViteBuilder } from 'vite';
import { defineConfig } from 'vitest/config';
import { halveComlink } from './scripts/build/comlink.js';
import { ENTRIES, PEERS, ROOT, SOURCE_ALIASES, WORKER_SOURCE } from './scripts/build/entries.js';
import { entryFacades, facadeOf } from './scripts/build/facades.js';
import { writeNotices } from './scripts/build/notices.js';
import { formatSizes } from './scripts/build/sizes.js';
import { keepWorkerExpression } from './scripts/build/worker-expression.js';

const entry = Object.fromEntries(ENTRIES.map(({ name, source }) => [name, facadeOf(source)]));

// Every app loads all of this, and one file compresses better than several. The entries themselves stay out.
const SESSION_CHUNK = { name: 'session', test: /packages[\\/]client[\\/]src[\\/](?!index|service-worker)/ };

const FOR_BROWSERS: Rolldown.OutputOptions = {
  minify: true,
  // Vite would turn `const` and `class` into `var`, which minifies less well.
  topLevelVar: false,
  comments: { legal: false },
  // The same paths wherever the build is made.
  sourcemapPathTransform: (source, mapPath) =>
    `../${relative(ROOT, resolve(mapPath, '..', source)).replaceAll('\\', '/')}`,
};

const modules: BuildEnvironmentOptions = {
  lib: { entry, formats: ['es'] },
  rolldownOptions: {
    external: PEERS,
    // One flat folder: whichever chunk names './worker.js' must lie beside it.
    output: {
      ...FOR_BROWSERS,
      entryFileNames: '[name].js',
      chunkFileNames: 'chunk-[name]-[hash].js',
      // Lets a React Server Component render the provider.
      postBanner: ({ isEntry, name }) => (isEntry && name === 'react' ? "'use client';" : ''),
      codeSplitting: { groups: [SESSION_CHUNK] },
    },
  },
};

/** One classic script that imports nothing, so that any bundler can copy it. */
const worker: BuildEnvironmentOptions = {
  emptyOutDir: false,
  lib: { entry: WORKER_SOURCE, formats: ['iife'], name: 'tabtopics', fileName: () => 'worker.js' },
  rolldownOptions: { output: { ...FOR_BROWSERS, strict: true } },
};

/** Jest's CommonJS mode is the only thing that loads these: `exports` leads bundlers and Node to the modules. */
const commonjs: BuildEnvironmentOptions = {
  emptyOutDir: false,
  sourcemap: false,
  minify: false,
  lib: { entry, formats: ['cjs'] },
  rolldownOptions: {
    // Extensions ask for `tabtopics` by name, so that a moduleNameMapper line reaches them.
    external: [PEERS, 'tabtopics'],
    output: {
      entryFileNames: 'cjs/[name].cjs',
      chunkFileNames: 'cjs/chunk-[name]-[hash].cjs',
      dynamicImportInCjs: false,
      comments: false,
    },
  },
};

async function buildApp(builder: ViteBuilder): Promise<void> {
  const build = async (name: string) =>
    [(await builder.build(builder.environments[name]!)) as Rolldown.RolldownOutput | Rolldown.RolldownOutput[]]
      .flat()
      .flatMap(({ output }) => output.filter((file) => file.type === 'chunk'));
  const { mode, logLevel, build: options } = builder.config;
  const dir = resolve(ROOT, options.outDir);

  const chunks = [...(await build('client')), ...(await build('worker'))];
  await writeNotices(dir, chunks);
  if (mode !== 'esm-only') {
    await build('commonjs');
    // By URL, which keeps it out of this file's bundle: loading the compiler takes longer than all the rest.
    const { buildTypes } = await import(new URL('scripts/build/types.js', import.meta.url).href);
    await buildTypes(dir);
  }
  // Not on stdout, where `npm pack` prints the tarball's name.
  if (logLevel !== 'silent') console.error(formatSizes(chunks));
}

export default defineConfig(({ command }) => ({
  root: ROOT,
  publicDir: false,
  logLevel: command === 'build' ? 'warn' : 'info',
  resolve: { alias: command === 'build' ? [] : SOURCE_ALIASES, tsconfigPaths: command === 'build' },
  ...(command === 'build' && {
    plugins: [entryFacades(), halveComlink(), keepWorkerExpression()],
    builder: { buildApp },
    build: { outDir: join(ROOT, 'dist'), target: 'es2022', sourcemap: true, reportCompressedSize: false },
    environments: {
      client: { build: modules },
      worker: { consumer: 'client', build: worker },
      commonjs: { consumer: 'client', build: commonjs },
    },
  }),
  test: {
    include: ['packages/*/src/**/*.test.{ts,tsx}', '{demo,scripts,simulator}/**/*.test.{js,ts}'],
    testTimeout: 20_000,
    typecheck: {
      enabled: true,
      include: ['packages/*/src/**/*.test-d.ts'],
      tsconfig: 'tsconfig.type-tests.json',
    },
  },
}));
