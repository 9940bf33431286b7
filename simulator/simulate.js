import { check } from './checker/check.js';
import { runFaults } from './faults.js';
import { Apps } from './workload/apps.js';
import { Drain, SUSPENDED_LIMIT_MS } from './workload/drain.js';
import { SCENARIOS, makePlan } from './workload/plan.js';
import { World } from './world/world.js';

const LAST_VISIT_MS = 60_000;

/**
 * Runs one seed, and resolves to its `plan`, `history`, `anomalies`, `faultCounts` and `taskCount`. Runs must not overlap.
 * Options: `bug`, one of planted-bugs/; `plan`, which replaces parts of the seed's; `onTrace(timeMs, source, detail)`.
 */
export async function simulate(seed, options = {}) {
  const world = new World(seed, options);
  const plan = makePlan(world.random, options.plan);
  const noteError = (error) => world.record({ type: 'error', message: String(error?.stack ?? error) });
  process.on('unhandledRejection', noteError);
  try {
    await run(world, plan);
  } catch (error) {
    noteError(error);
  } finally {
    process.off('unhandledRejection', noteError);
    world.dispose();
  }
  const { history, faultCounts, scheduler } = world;
  return { plan, history, faultCounts, taskCount: scheduler.taskCount, anomalies: check(history) };
}

async function run(world, plan) {
  const scenario = new SCENARIOS[plan.scenario](world, plan);
  const apps = new Apps(world, plan, scenario);
  void world.hosts.elect();
  apps.startActing();
  await runFaults(world, apps, plan);

  const drain = new Drain(world, apps);
  await drain.finish(drain.auditor.opened);
  await scenario.drain(drain);
  world.record({ type: 'drained' });
  await closeAll(world, apps);
  // A session that has died is not forgotten until a page has looked for its unload journal.
  apps.open();
  await world.scheduler.runFor(LAST_VISIT_MS);
  await closeAll(world, apps);
  await checkLeftovers(world);
}

/** Once every session has closed, no timer may be left. */
async function closeAll(world, apps) {
  const { scheduler } = world;
  for (const app of apps.living()) void app.close();
  // Closing begins in microtasks, and until those have run the scheduler may look idle.
  await scheduler.runFor(0);
  if (!(await scheduler.runUntil(() => scheduler.isIdle, SUSPENDED_LIMIT_MS))) {
    world.record({ type: 'undrained', message: 'timers still run after every session has closed' });
  }
}

async function checkLeftovers(world) {
  for (const { kind, id, members } of (await world.disk.inspect()).records) {
    if (kind === 'topic' || kind === 'log' || members?.length === 0) continue;
    world.record({ type: 'undrained', message: `${kind} record ${id} still names a session that has ended` });
  }
}
