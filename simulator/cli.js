import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { Worker, isMainThread, parentPort, workerData } from 'node:worker_threads';
import { summarize } from './checker/summary.js';
import { loadSimulator } from './load.js';
import { PLANTED_BUGS } from './planted-bugs/index.js';

const SCENARIOS = ['topics', 'state', 'outbox'];
const USAGE = `Usage: npm run simulate -- [options]
  --seeds <count>    run this many seeds (2000)
  --from <seed>      the first of them (1)
  --jobs <count>     on this many threads (one for each core)
  --seed <seed>      replay one seed, and print its plan and history
  --trace            with --seed, print every message and write as well
  --scenario <name>  give every seed this one: ${SCENARIOS.join(', ')}
  --bug <name>       plant a bug: ${Object.keys(PLANTED_BUGS).join(', ')}`;
const PROGRESS_SEEDS = 1000;
/** Most of what a run allocates is soon garbage. */
const YOUNG_GENERATION_MB = 48;
/** A thread's heap grows with each run, so it is replaced after this many. */
const SEEDS_PER_THREAD = 1000;

function readOptions() {
  const text = { type: 'string' };
  const options = { seeds: text, from: text, jobs: text, seed: text, scenario: text, bug: text };
  const { values } = parseArgs({ options: { ...options, trace: { type: 'boolean' } } });
  const number = (name, fallback) => {
    if (values[name] === undefined) return fallback;
    if (!/^[1-9]\d{0,8}$/.test(values[name])) throw new Error(`--${name} must be a whole number from 1.`);
    return Number(values[name]);
  };
  if (values.bug !== undefined && !Object.hasOwn(PLANTED_BUGS, values.bug)) throw new Error('No such --bug.');
  if (values.scenario !== undefined && !SCENARIOS.includes(values.scenario)) throw new Error('No such --scenario.');
  const seeds = number('seeds', 2000);
  const jobs = Math.min(seeds, number('jobs', availableParallelism()));
  return { ...values, seed: number('seed'), from: number('from', 1), seeds, jobs };
}

async function loadRunner({ bug: bugName, scenario }) {
  const bug = PLANTED_BUGS[bugName];
  const { simulate } = await loadSimulator(bug && [bug]);
  const plan = { ...(scenario && { scenario }), ...bug?.plan };
  return (seed, onTrace) => simulate(seed, { bug, plan, onTrace });
}

function createPrinter(isVerbose) {
  return (timeMs, source, detail) => {
    if (!isVerbose && source !== 'history' && source !== 'fault') return;
    console.log(timeMs.toFixed(1).padStart(9), source, JSON.stringify(detail));
  };
}

async function replay(options) {
  const run = await loadRunner(options);
  const { plan, anomalies } = await run(options.seed, createPrinter(options.trace));
  console.log('plan', JSON.stringify(plan));
  console.log(summarize(anomalies, Infinity) || 'No anomaly.');
  if (anomalies.length) process.exitCode = 1;
}

/** One thread's share of the seeds. */
async function work({ job, ...options }) {
  const run = await loadRunner(options);
  // Stacks cost time, and a replay shows them.
  Error.stackTraceLimit = 0;
  for (let index = job; index < options.seeds; index += options.jobs) {
    const seed = options.from + index;
    const { history, anomalies, faultCounts } = await run(seed);
    const faults = Object.values(faultCounts).reduce((sum, count) => sum + count, 0);
    parentPort.postMessage({ seed, faults, events: history.length, summary: summarize(anomalies, 1) });
  }
}

async function search(options) {
  const totals = { seeds: 0, failed: 0, faults: 0, events: 0 };
  const onResult = ({ seed, faults, events, summary }) => {
    totals.faults += faults;
    totals.events += events;
    if (summary) {
      totals.failed++;
      process.exitCode = 1;
      console.log(`Seed ${seed}:\n${summary}`);
    }
    if (++totals.seeds % PROGRESS_SEEDS && totals.seeds < options.seeds) return;
    console.log(`${totals.seeds} seeds, ${totals.failed} failed: ${totals.faults} faults, ${totals.events} events`);
  };
  const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB };
  const roundSeeds = SEEDS_PER_THREAD * options.jobs;
  const runJob = async (_, job) => {
    for (let done = 0; done + job < options.seeds; done += roundSeeds) {
      const round = { from: options.from + done, seeds: Math.min(roundSeeds, options.seeds - done) };
      const worker = new Worker(new URL(import.meta.url), {
        workerData: { ...options, ...round, job },
        resourceLimits,
      });
      await once(worker.on('message', onResult), 'exit');
    }
  };
  await Promise.all(Array.from({ length: options.jobs }, runJob));
  if (totals.seeds < options.seeds) throw new Error(`Only ${totals.seeds} of ${options.seeds} seeds ran.`);
}

async function main() {
  let options;
  try {
    options = readOptions();
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
  await (options.seed ? replay(options) : search(options));
}

await (isMainThread ? main() : work(workerData));
