import { join } from 'node:path';
import { DRIVERS } from './e2e/browsers/drivers/index.js';
import { ROOT } from './scripts/build/entries.js';

// Playwright empties its output folder at the start, so each run has its own. Workers inherit the runner's choice.
process.env.TABTOPICS_OUTPUT_DIR ??= join(ROOT, 'test-results', `run-${process.pid}`);

const specsIn = (folder) => `**/e2e/${folder}/**/*.spec.js`;
// Slow by nature, and apart so that `npm test` stays short.
const FAULTS = [specsIn('lifecycle'), '**/e2e/outbox/{soak,tabs}.spec.js', '**/e2e/features/harness.spec.js'];

export default {
  testDir: 'e2e',
  testMatch: '**/*.spec.js',
  globalSetup: './e2e/support/global-setup.js',
  outputDir: process.env.TABTOPICS_OUTPUT_DIR,
  fullyParallel: true,
  workers: 2,
  // A test that passes only sometimes has found a race.
  retries: 0,
  forbidOnly: Boolean(process.env.CI),
  timeout: 60_000,
  expect: { timeout: 15_000 },
  reporter: 'list',
  projects: [
    // Every spec that no other project takes, so that a new folder cannot be forgotten.
    { name: 'features', testIgnore: [...FAULTS, ...['browsers', 'integrations', 'nats', 'releases'].map(specsIn)] },
    { name: 'faults', testMatch: FAULTS },
    { name: 'nats', testMatch: specsIn('nats'), timeout: 120_000, expect: { timeout: 30_000 } },
    // The first run builds each release.
    { name: 'releases', testMatch: specsIn('releases'), timeout: 180_000 },
    // The tests of one file share an installed app.
    { name: 'integrations', testMatch: specsIn('integrations'), fullyParallel: false, timeout: 300_000 },
    // Playwright is only the runner here: its own Firefox and WebKit are patched builds, not the ones that users have.
    ...Object.keys(DRIVERS).map((driverName) => ({
      name: `browsers-${driverName}`,
      testMatch: specsIn('browsers'),
      timeout: 120_000,
      use: { driverName },
    })),
  ],
};
