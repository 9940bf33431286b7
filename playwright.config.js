import { baseConfig } from './e2e/support/config.js';

// These have configurations of their own.
const ELSEWHERE = ['browsers', 'integrations', 'nats'].map((folder) => `**/e2e/${folder}/**`);
// Slow by nature, and apart so that `npm test` stays under five minutes.
const FAULTS = ['**/e2e/lifecycle/*.spec.js', '**/e2e/outbox/{soak,tabs}.spec.js', '**/e2e/features/harness.spec.js'];

export default {
  ...baseConfig,
  testDir: 'e2e',
  projects: [
    { name: 'features', testMatch: '**/*.spec.js', testIgnore: [...ELSEWHERE, ...FAULTS] },
    { name: 'faults', testMatch: FAULTS },
  ],
};
