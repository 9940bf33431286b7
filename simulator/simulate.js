import { check } from './checker/check.js';
import { runFaults } from './faults.js';
import { Apps } from './workload/apps.js';
import { makePlan } from './workload/plan.js';
import { DEAD_LETTER_TOPIC, describeBacklogs } from './workload/recorder.js';
import { World } from './world/world.js';

const LAST_VISIT_MS = 60_000;
const MINUTE_MS = 60_000;
const DRAIN_LIMIT_MS = 10 * MINUTE_MS;
/** The engine keeps the place of a page in the back/forward cache for an hour. */
const PARKED_LIMIT_MS = 70 * MINUTE_MS;
/** For the last commits, which may follow the removal of values that a filter drops. */
const LAG_LIMIT_MS = 2 * MINUTE_MS;

/**
 * Runs one seed, and resolves to its `plan`, `history`, `anomalies`, `faultCounts` and `taskCount`. Runs must not overlap.
 * Options: `bug`, one of planted-bugs.js; `onTrace(timeMs, source, detail)`.
 */
export async function simulate(seed, options = {}) {
  const world = new World(seed, options);
  const plan = { ...makePlan(world.random), ...world.bug.plan };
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
  for (const { name: topic, groups } of plan.topics) {
    for (const { name: group, isFiltered } of groups) world.record({ type: 'group', topic, group, isFiltered });
  }
  const apps = new Apps(world, plan);
  void world.hosts.elect();
  apps.startActing();
  await runFaults(world, apps, plan);
  await drain(world, plan, apps);
  await closeAll(world, apps);
  // A session that has died is not forgotten until a page has looked for its unload journal.
  apps.open();
  await world.scheduler.runFor(LAST_VISIT_MS);
  await closeAll(world, apps);
  await checkLeftovers(world);
}

/** With a member in every group, all must be consumed and freed. It watches the disk, since asking would prompt the engine. */
async function drain(world, plan, apps) {
  const { scheduler, disk } = world;
  const auditor = apps.open();
  const finish = async (promise) => {
    let isDone = false;
    void promise.finally(() => (isDone = true));
    return (await scheduler.runUntil(() => isDone, DRAIN_LIMIT_MS)) ? promise : undefined;
  };
  const undrained = (message) => world.record({ type: 'undrained', message });

  await finish(auditor.opened);
  const join = (topic) => topic.groups.map((group) => auditor.subscribe(topic, group));
  await finish(Promise.all(plan.topics.flatMap(join)));
  await scheduler.runUntil(() => apps.living().every((app) => !app.unsettledPublishCount), DRAIN_LIMIT_MS);

  const isFreed = async () => !countSegments(await disk.inspect());
  const isParked = async () => (await disk.inspect()).records.some(({ parkedAt }) => parkedAt !== undefined);
  await scheduler.runUntil(async () => (await isFreed()) || !(await isParked()), PARKED_LIMIT_MS);
  if (!(await scheduler.runUntil(isFreed, DRAIN_LIMIT_MS))) {
    undrained(`${countSegments(await disk.inspect())} segments are still stored`);
  }

  const { session, recorder } = auditor;
  let backlogs;
  const isConsumed = async () => {
    const stats = await finish(recorder.call('getStats', () => session.getStats()));
    backlogs = stats ? describeBacklogs(stats) : ['getStats gave no answer'];
    return !backlogs.length;
  };
  if (!(await scheduler.runUntil(isConsumed, LAG_LIMIT_MS))) backlogs.forEach(undrained);
  await finish(recorder.call('readDeadLetters', () => recorder.readDeadLetters(session)));
  world.record({ type: 'drained' });
}

/** Once every session has closed, no timer may be left. */
async function closeAll(world, apps) {
  const { scheduler } = world;
  for (const app of apps.living()) void app.close();
  // Closing begins in microtasks, and until those have run the scheduler may look idle.
  await scheduler.runFor(0);
  if (!(await scheduler.runUntil(() => scheduler.isIdle, PARKED_LIMIT_MS))) {
    world.record({ type: 'undrained', message: 'timers still run after every session has closed' });
  }
}

async function checkLeftovers(world) {
  const { disk } = world;
  for (const { kind, id, members } of (await disk.inspect()).records) {
    if (kind === 'topic' || kind === 'log' || members?.length === 0) continue;
    world.record({ type: 'undrained', message: `${kind} record ${id} still names a session that has ended` });
  }
}

function countSegments({ records, segmentKeys }) {
  const keptId = records.find(({ kind, name }) => kind === 'topic' && name === DEAD_LETTER_TOPIC)?.id;
  return segmentKeys.filter(([, topicId]) => topicId !== keptId).length;
}
