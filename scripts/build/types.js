import { join, normalize } from 'node:path';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';
import ts from 'typescript';
import { ENTRIES, PEERS, ROOT } from './entries.js';

const declarationPath = (source) => normalize(source).replace(/(\.d)?\.tsx?$/, '.d.ts');

/** Writes each entry's declarations into `dir`, for both module formats, with the private workspaces' types inlined. */
export async function buildTypes(dir) {
  const { options, declarations } = emitDeclarations();
  const fromMemory = {
    name: 'declarations-from-memory',
    resolveId(specifier, importer) {
      if (!importer) return specifier;
      const { resolvedModule } = ts.resolveModuleName(specifier, importer, options, ts.sys);
      return resolvedModule ? declarationPath(resolvedModule.resolvedFileName) : null;
    },
    load: (id) => declarations.get(id) ?? null,
  };
  const bundle = await rollup({
    input: Object.fromEntries(ENTRIES.map(({ name, source }) => [name, declarationPath(source)])),
    external: PEERS,
    plugins: [fromMemory, dts({ respectExternal: true })],
    onwarn(warning) {
      if (warning.code === 'UNRESOLVED_IMPORT') throw new Error(warning.message);
    },
  });
  for (const [folder, extension] of [
    ['.', 'd.ts'],
    ['cjs', 'd.cts'],
  ]) {
    await bundle.write({
      dir: join(dir, folder),
      entryFileNames: `[name].${extension}`,
      chunkFileNames: `types-[hash].${extension}`,
      // Symbol.asyncDispose must compile whatever `lib` the user has chosen.
      banner: '/// <reference lib="esnext.disposable" />',
    });
  }
  await bundle.close();
}

function emitDeclarations() {
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  // Checking is `npm run typecheck`'s job, and most of the compiler's time.
  const overrides = { noEmit: false, declaration: true, emitDeclarationOnly: true, noCheck: true, stripInternal: true };
  const { options, fileNames } = ts.parseJsonConfigFileContent(
    { ...config, include: ['packages/*/src'] },
    ts.sys,
    ROOT,
    overrides,
  );
  const declarations = new Map();
  const { diagnostics } = ts
    .createProgram(fileNames, options)
    .emit(undefined, (path, text) => declarations.set(normalize(path), text));
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  return { options, declarations };
}
