import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, it } from 'vitest';
import { ROOT } from '../build/entries.js';
import { importCycles } from './import-cycles.js';
import { withTempDir } from './temp-dir.js';

const overrideConfig = {
  files: ['**/*.{js,ts}'],
  languageOptions: { parser: tseslint.parser },
  plugins: { own: { rules: { cycles: importCycles } } },
  rules: { 'own/cycles': 'error' },
};

async function lint(cwd, filePath, text) {
  const [{ messages }] = await new ESLint({ cwd, overrideConfigFile: true, overrideConfig }).lintText(text, {
    filePath,
  });
  return messages.map(({ message }) => message);
}

const lintFirstOf = (files) =>
  withTempDir('cycles', (dir) => {
    for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
    return lint(dir, ...Object.entries(files)[0]);
  });

it.each([
  "import { a } from './a.ts';",
  "import './a.ts';",
  "import type { A } from './a.ts';",
  "export type { A } from './a.ts';",
  "export * from './a.ts';",
  "export * as a from './a.ts';",
  "type A = import('./a.ts').A;",
  "const load = () => import('./a.ts');",
])('finds a cycle that is closed by %s', async (closing) => {
  const files = { 'a.ts': "import './b.js';", 'b.js': "import './c.ts';", 'c.ts': closing };
  expect(await lintFirstOf(files)).toEqual(['Import cycle: b.js -> c.ts -> a.ts.']);
});

it('passes a diamond, an import in a comment, and a cycle that the file only leads to', async () => {
  const files = {
    'a.ts': "import './b.ts'; import './c.ts';",
    'b.ts': "import './d.ts'; // import './a.ts';",
    'c.ts': "import './d.ts';",
    'd.ts': "import './c.ts';",
  };
  expect(await lintFirstOf(files)).toEqual([]);
});

it.each(['tabtopics', '@tabtopics/client/api'])('follows %s into its workspace', async (specifier) => {
  const messages = await lint(ROOT, 'packages/core/src/wire/errors.ts', `import type {} from '${specifier}';`);
  expect(messages).toEqual([expect.stringContaining('Import cycle')]);
});
