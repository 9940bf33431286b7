import { cpus } from 'node:os';
import { setTimeout } from 'node:timers/promises';

const QUIET_SPAN_MS = 100;
const MAX_BUSY_MS = 30;
const MAX_SPANS = 30;

/** A browser goes on compacting and collecting after a run, and the next contender must not pay for that. */
async function waitForQuiet() {
  const busyMs = () => cpus().reduce((total, { times }) => total + times.user + times.nice + times.sys, 0);
  for (let span = 0; span < MAX_SPANS; span++) {
    const beforeMs = busyMs();
    await setTimeout(QUIET_SPAN_MS);
    if (busyMs() - beforeMs <= MAX_BUSY_MS) return;
  }
}

export function quantile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(fraction * sorted.length))];
}

export const median = (values) => quantile(values, 0.5);

/** Runs each contender once to warm up and then `runs` times, taking turns. Resolves to each one's results. */
export async function interleave(runs, contenders) {
  const results = Object.fromEntries(Object.keys(contenders).map((key) => [key, []]));
  for (let run = 0; run <= runs; run++) {
    for (const [key, measure] of Object.entries(contenders)) {
      await waitForQuiet();
      const result = await measure();
      if (run > 0) results[key].push(result);
    }
  }
  return results;
}

export async function interleaveMedians(runs, contenders) {
  const results = await interleave(runs, contenders);
  return Object.fromEntries(Object.entries(results).map(([key, values]) => [key, median(values)]));
}
