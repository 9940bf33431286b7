// Checks the packed package's manifest and types, as a user's tools would see them.
import { packPackage } from './build/pack.js';
import { runOrExit } from './lib/run.js';
import { withTempDir } from './lib/temp-dir.js';

await withTempDir('check', async (dir) => {
  const tarball = await packPackage(dir);
  runOrExit('npx', ['publint', 'run', tarball, '--strict']);
  // The worker is a classic script, with nothing to import and so no types.
  const attwOptions = ['--format', 'table-flipped', '--exclude-entrypoints', 'worker.js'];
  runOrExit('npx', ['attw', tarball, ...attwOptions]);
});
