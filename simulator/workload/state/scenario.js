import { Model, hasSucceeded } from '../../checker/model.js';
import { describeBacklogs } from '../recorder.js';
import { StateActivity } from './activity.js';

/** Long enough for every key with an `expiryMs` to go, and for the engine to give up on pages that have ended. */
const SETTLE_LIMIT_MS = 120_000;

/** Pages share maps, change them in transactions, work through a group's jobs and take turns to lead. */
export class StateScenario {
  #world;
  #plan;

  static plan(random) {
    return {
      keyCount: random.integer(1, 3),
      hasJobs: random.chance(0.6),
      hasLeader: random.chance(0.6),
      hasScratch: random.chance(0.6),
      scratchDurability: random.pick(['relaxed', 'relaxed', 'none']),
      receiptCapacity: random.pick([3, Infinity, Infinity]),
      timeoutMs: random.pick([2000, 8000]),
      prefer: random.pick(['visible', undefined]),
    };
  }

  constructor(world, plan) {
    this.#world = world;
    this.#plan = plan;
    const shared = { channelCount: 2, subscriberTimeoutMs: plan.timeoutMs, elementCalculator: 'fixed' };
    const jobs = { ...shared, subscriberGroups: ['workers'] };
    const receipts = { ...shared, subscriberGroups: ['readers'], capacity: plan.receiptCapacity };
    this.connectOptions = { topics: { jobs, receipts } };
  }

  createActivity(app) {
    return new StateActivity(app, this.#plan);
  }

  async drain(drain) {
    const { activity } = drain.auditor;
    await drain.finish(activity.start({ joinsAll: true }));
    await drain.settle('publish');
    await consumeBacklogs(drain);

    const open = () => drain.apps.running().map((app) => app.activity);
    const hasOneLeader = () => open().filter((each) => each?.isLeader).length === 1;
    if (this.#plan.hasLeader && !(await drain.until(hasOneLeader))) drain.fail('there is not exactly one leader');
    for (const each of open()) each?.stopLeading();
    await drain.settle('write');
    // A leader may have published since the topics were found empty, and the checker only knows of what is read.
    if (hasUnreadMessage(new Model(this.#world.history, 0))) await consumeBacklogs(drain);

    const tabs = () => drain.apps.running().map(({ tab }) => tab.name);
    const isSettled = () =>
      activity.isSettled(tabs()) && new Set(open().map((each) => each?.describeMaps())).size === 1;
    await drain.until(isSettled, SETTLE_LIMIT_MS);
    for (const each of open()) each?.noteMirror();

    // What a new engine reads from the disk must be the same again.
    this.#world.hosts.crash(this.#world.hosts.current.thread);
    const witness = drain.apps.open();
    await drain.finish(witness.opened.then(() => witness.activity.witness()));
  }
}

async function consumeBacklogs(drain) {
  const { session } = drain.auditor;
  let backlogs;
  const isConsumed = async () => {
    const stats = await drain.call('getStats', () => session.getStats());
    backlogs = stats ? describeBacklogs(stats) : ['getStats gave no answer'];
    return !backlogs.length;
  };
  await drain.outlastSuspended(isConsumed);
  if (!(await drain.until(isConsumed))) for (const backlog of backlogs) drain.fail(backlog);
}

function hasUnreadMessage(model) {
  const read = new Set(model.events('receipt').map(({ message }) => message));
  return model.callsTo('append').some((write) => write.hasMessage && hasSucceeded(write) && !read.has(write.call));
}
