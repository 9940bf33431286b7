import { cpSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from '@playwright/test';
import { ROOT } from '../../scripts/build/entries.js';
import { buildPackage } from '../../scripts/build/package.js';
import { compareDeclarations } from './declarations.js';
import { RELEASES, getReleaseDir, readManifest } from './releases.js';

test.describe.configure({ mode: 'default' });

// Inside node_modules, so that the peers resolve.
let currentDir;
const makeDir = () => mkdtempSync(join(currentDir, 'scratch-'));

test.beforeAll(async () => {
  mkdirSync(join(ROOT, 'node_modules/.cache'), { recursive: true });
  currentDir = mkdtempSync(join(ROOT, 'node_modules/.cache/current-'));
  await buildPackage(join(currentDir, 'dist'));
  cpSync(join(ROOT, 'package.json'), join(currentDir, 'package.json'));
});

test.afterAll(() => rmSync(currentDir, { recursive: true }));

/** The package's ES module entries, each as `[specifier, the name of its file]`. */
function entriesOf(dir) {
  return Object.entries(readManifest(dir).exports)
    .filter(([, target]) => typeof target !== 'string')
    .map(([key]) => [`tabtopics${key.slice(1)}`, key === '.' ? 'index' : basename(key)]);
}

/** Each export's value, or for a function or an object only that it is one. */
async function describeExports(dir, name) {
  const module = await import(pathToFileURL(join(dir, 'dist', `${name}.js`)));
  return Object.fromEntries(
    Object.entries(module).map(([key, value]) => [key, Object(value) === value ? typeof value : value]),
  );
}

for (const { commit } of RELEASES) {
  test(`every export of ${commit} is still there`, async () => {
    const dir = await getReleaseDir(commit);
    expect(Object.keys(readManifest(ROOT).exports)).toEqual(
      expect.arrayContaining(Object.keys(readManifest(dir).exports)),
    );
    for (const [specifier, name] of entriesOf(dir)) {
      expect(await describeExports(currentDir, name), specifier).toMatchObject(await describeExports(dir, name));
    }
  });

  test(`the type declarations of ${commit} are still satisfied`, async () => {
    const dir = await getReleaseDir(commit);
    expect(compareDeclarations(entriesOf(dir), join(dir, 'dist'), join(currentDir, 'dist'), makeDir())).toEqual([]);
  });
}

test('a method, an option or a code that has gone is found', async () => {
  const [dir, brokenDist] = [await getReleaseDir(), makeDir()];
  const gone = ['getTopicNames', 'failOnFull', 'UNKNOWN_GROUP'];
  for (const name of readdirSync(join(currentDir, 'dist')).filter((name) => name.endsWith('.d.ts'))) {
    const text = readFileSync(join(currentDir, 'dist', name), 'utf8');
    writeFileSync(join(brokenDist, name), text.replaceAll(new RegExp(gone.join('|'), 'g'), 'renamed'));
  }
  const problems = compareDeclarations(entriesOf(dir), join(dir, 'dist'), brokenDist, makeDir());
  expect(problems.join()).toMatch(/Old_Session\b/);
  expect(problems.join()).toMatch(/Old_PublisherOptions/);
  expect(problems.join()).toMatch(/Old_TopicErrorCode/);
});
