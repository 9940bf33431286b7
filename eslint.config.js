import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { importCycles } from './scripts/lib/import-cycles.js';
import { importDirections } from './scripts/lib/import-directions.js';

const TESTS = ['**/*.test.*', '**/*.test-d.ts'];
const PUBLIC_API = ['tabtopics', 'tabtopics/*'];
const COMMON = '@tabtopics/common/*';
const EXTENSION_IMPORTS = [...PUBLIC_API, COMMON];
const SESSION_PART_IMPORTS = [...EXTENSION_IMPORTS, '@tabtopics/client/extension', '@tabtopics/core/wire'];
const CLIENT_IMPORTS = [COMMON, '@tabtopics/core/wire', '@tabtopics/platform', 'comlink'];

const mayImport = (workspace, allow, { allowLazily = [], files = '**' } = {}) => ({
  files: [`${workspace}/${files}`],
  ignores: TESTS,
  rules: { 'tabtopics/import-directions': ['error', { workspace, allow, allowLazily }] },
});

// The engine gets its clock, randomness and store passed in, so that a simulator can replay it from a seed.
const PASS_IT_IN = 'The engine uses no browser API: pass it in.';
const PURE_GLOBALS = ['atob', 'btoa', 'structuredClone', 'TextEncoder', 'TextDecoder', 'Blob', 'File', 'DOMException'];
const BROWSER_GLOBALS = Object.keys({ ...globals.browser, ...globals.worker, globalThis: true }).filter(
  (name) => !PURE_GLOBALS.includes(name),
);

export default defineConfig(
  globalIgnores(['**/dist', 'test-results', 'playwright-report']),
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    plugins: { tabtopics: { rules: { 'import-cycles': importCycles, 'import-directions': importDirections } } },
    // Tests hold code for both sides: page.evaluate() runs its function in the browser.
    languageOptions: { globals: { ...globals.browser, ...globals.node } },
    rules: {
      'tabtopics/import-cycles': 'error',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      'no-eval': 'error',
      'no-implied-eval': 'error',
      'no-new-func': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  { files: TESTS, rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['e2e/**'],
    languageOptions: { globals: { tabtopics: 'readonly' } },
    // Playwright reads a fixture's dependencies from its destructured parameter, even when there are none.
    rules: { 'no-empty-pattern': ['error', { allowObjectPatternsAsParameters: true }] },
  },
  { files: ['e2e/integrations/app-tests/**'], languageOptions: { globals: globals.jest } },

  mayImport('packages/core', []),
  mayImport('packages/core/src/wire', []),
  mayImport('packages/common', ['@tabtopics/core/wire']),
  mayImport('packages/platform', [COMMON, '@tabtopics/core/wire']),
  mayImport('packages/worker', [
    COMMON,
    '@tabtopics/core',
    '@tabtopics/core/wire',
    '@tabtopics/platform',
    'comlink',
    'idb',
  ]),
  mayImport('packages/client', CLIENT_IMPORTS, { allowLazily: ['@tabtopics/worker/host'] }),
  // A service worker cannot use import().
  mayImport('packages/client', [...CLIENT_IMPORTS, '@tabtopics/worker/host'], { files: 'src/service-worker.ts' }),
  mayImport('packages/testing', ['@tabtopics/*', 'comlink']),
  mayImport('packages/state', SESSION_PART_IMPORTS),
  mayImport('packages/leader', SESSION_PART_IMPORTS),
  mayImport('packages/outbox', EXTENSION_IMPORTS),
  mayImport('packages/outbox', [...EXTENSION_IMPORTS, '@tabtopics/client/extension'], { files: 'src/log-steps.ts' }),
  mayImport('packages/nats', [...EXTENSION_IMPORTS, '@nats-io/nats-core', '@nats-io/jetstream']),
  mayImport('packages/react', [...EXTENSION_IMPORTS, 'react']),
  mayImport('packages/zustand', [...EXTENSION_IMPORTS, 'zustand/vanilla']),
  mayImport('packages/inspector', EXTENSION_IMPORTS),
  mayImport('examples/todo', [...PUBLIC_API, 'node:*', 'vite', 'react', 'react-dom/client']),
  mayImport('demo', [...PUBLIC_API, 'node:*', 'vite']),

  {
    files: ['packages/core/src/**'],
    ignores: TESTS,
    rules: {
      'no-restricted-globals': ['error', ...BROWSER_GLOBALS.map((name) => ({ name, message: PASS_IT_IN }))],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: PASS_IT_IN },
        { object: 'Math', property: 'random', message: PASS_IT_IN },
      ],
      'no-restricted-syntax': [
        'error',
        { selector: 'NewExpression[callee.name="Date"][arguments.length=0]', message: PASS_IT_IN },
      ],
    },
  },
);
