// Checks the packed package's manifest and types, as a user's tools would see them.
import assert from 'node:assert/strict';
import manifest from '../package.json' with { type: 'json' };
import { ENTRIES } from './build/entries.js';
import { packPackage } from './build/pack.js';
import { runOrExit } from './lib/run.js';
import { withTempDir } from './lib/temp-dir.js';

// Bundlers match `module` and Node matches `module-sync`, even for require(). That leaves `require` to Jest.
for (const { name, specifier } of ENTRIES) {
  const file = `./dist/${name}.js`;
  const expected = {
    types: { require: `./dist/cjs/${name}.d.cts`, default: `./dist/${name}.d.ts` },
    module: file,
    'module-sync': file,
    require: `./dist/cjs/${name}.cjs`,
    default: file,
  };
  const listed = manifest.exports[specifier.replace('tabtopics', '.')];
  // As text, since the order of conditions matters.
  assert.equal(
    JSON.stringify(listed),
    JSON.stringify(expected),
    `${specifier} must export ${JSON.stringify(expected)}`,
  );
}

await withTempDir('check', async (dir) => {
  const tarball = await packPackage(dir);
  runOrExit('npx', ['publint', 'run', tarball, '--strict']);
  // The worker is a classic script, with nothing to import and so no types.
  const attwOptions = ['--format', 'table-flipped', '--exclude-entrypoints', 'worker.js'];
  runOrExit('npx', ['attw', tarball, ...attwOptions]);
});
