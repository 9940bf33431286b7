import { describe, expect, test } from 'vitest';
import { summarize } from './checker/summary.js';
import { FAULTS } from './faults.js';
import { loadSimulator } from './load.js';

const { simulate } = await loadSimulator();

const SEED_COUNT = 300;
const TIMEOUT_MS = 300_000;
const DISK_FAULTS = [
  'fenced write',
  'opening on a full disk',
  'failed write',
  'failed read',
  'write to a full disk',
  'write on a lost connection',
];

describe('the engine and client under faults', { timeout: TIMEOUT_MS }, () => {
  test(`${SEED_COUNT} seeds show no anomaly, and between them do all that the simulator can`, async () => {
    const failures = [];
    const seen = new Set();
    for (let seed = 1; seed <= SEED_COUNT; seed++) {
      const { anomalies, history, faultCounts } = await simulate(seed);
      if (anomalies.length) failures.push(`npm run simulate -- --seed ${seed}\n${summarize(anomalies, 2)}`);
      for (const name of Object.keys(faultCounts)) seen.add(name);
      const names = new Map(history.map(({ call, name }) => [name && call, name]));
      for (const { status } of history) seen.add(status);
      for (const { type, code, call } of history) seen.add(type === 'return' ? names.get(call) : (code ?? type));
    }
    expect(failures).toEqual([]);

    const outcomes = [
      'ack',
      'deliver',
      'committed',
      'released',
      'dead-letter',
      'gone',
      'heard',
      'server reply lost',
      'sent',
      'dead',
      'cancelled',
      'replaced',
    ];
    const calls = [
      'seek',
      'peek',
      'configure',
      'clear',
      'destroy',
      'append',
      'job',
      'set',
      'delete',
      'enqueue',
      'redrive',
    ];
    const codes = [
      'QUOTA_EXCEEDED',
      'STORAGE_FAILED',
      'TOPIC_FULL',
      'ABORTED',
      'CLOSED',
      'DESTROYED',
      'CONFLICT',
      'NOT_LEADER',
      'NOT_OWNER',
    ];
    const wanted = [...Object.keys(FAULTS), ...DISK_FAULTS, ...outcomes, ...calls, ...codes];
    expect(wanted.filter((name) => !seen.has(name))).toEqual([]);
  });

  test('a seed replays the same messages and writes at the same times, whatever ran in between', async () => {
    const traceOf = async (seed) => {
      const lines = [];
      // Comlink's call ids are its own, and decide nothing.
      const onTrace = (timeMs, source, detail) =>
        lines.push(JSON.stringify([timeMs, source, detail.id ? { ...detail, id: 0 } : detail]));
      await simulate(seed, { onTrace });
      return lines.join('\n');
    };
    const traces = new Map();
    for (const seed of [1, 2, 3, 4, 5]) traces.set(seed, await traceOf(seed));
    for (const seed of [5, 3, 1, 4, 2]) expect((await traceOf(seed)) === traces.get(seed), `seed ${seed}`).toBe(true);
    expect(new Set(traces.values()).size).toBe(traces.size);
  });
});
