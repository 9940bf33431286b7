import { expect, test } from 'vitest';
import { summarize } from './checker/summary.js';
import { loadSimulator } from './load.js';
import { PLANTED_BUGS } from './planted-bugs/index.js';

const MAX_SEEDS = 400;
const STALE_BUG = { patches: [['noSuchFunction(anywhere)', 'false']] };

const { simulate } = await loadSimulator([...Object.values(PLANTED_BUGS), STALE_BUG]);

test.for(Object.entries(PLANTED_BUGS))('the checker catches %s', { timeout: 300_000 }, async ([, bug]) => {
  const { caught, saying = /./, plan } = bug;
  const isSign = ({ kind, message }) => kind === caught && saying.test(message);
  let seed = 1;
  while (seed <= MAX_SEEDS && !(await simulate(seed, { bug, plan })).anomalies.some(isSign)) seed++;
  expect(seed, `no seed showed an anomaly of kind '${caught}'`).toBeLessThanOrEqual(MAX_SEEDS);

  // The same seed and faults are clean without it, so it is the bug that was caught.
  expect(summarize((await simulate(seed, { plan })).anomalies, 2)).toBe('');
});

test('a bug whose anchor is not in the source says so', () => {
  expect(() => simulate(1, { bug: STALE_BUG })).toThrow('`noSuchFunction(anywhere)` occurs 0 times');
});
