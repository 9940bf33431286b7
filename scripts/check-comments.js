// Checks that every public type, member and option has a doc comment in the built declarations.
import { join } from 'node:path';
import { ENTRIES } from './build/entries.js';
import { buildTypes } from './build/types.js';
import { findUndocumented } from './lib/doc-comments.js';
import { withTempDir } from './lib/temp-dir.js';

const missing = await withTempDir('comments', async (dir) => {
  await buildTypes(dir);
  return findUndocumented(ENTRIES.map(({ name }) => join(dir, `${name}.d.ts`)));
});

for (const name of missing) console.error(`error: ${name} has no doc comment`);
console.log(`Checked the declarations of ${ENTRIES.length} entries: ${missing.length} errors.`);
process.exitCode = missing.length > 0 ? 1 : 0;
