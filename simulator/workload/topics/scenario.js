import { DEAD_LETTER_TOPIC, describeBacklogs, toMappings } from '../recorder.js';
import { TopicActivity } from './activity.js';

/** For the last commits, which may follow the removal of values that a filter drops. */
const LAG_LIMIT_MS = 120_000;

/** Each topic leaves out most features, since every one of them excuses some loss. `given` replaces what is drawn. */
function planTopic(random, name, given) {
  const elementCalculator = random.pick(['binary', 'fixed']);
  const unitsPerValue = elementCalculator === 'fixed' ? 1 : 60;
  const topic = {
    name,
    groupCount: random.pick([0, 1, 1, 1, 2, 2]),
    channelCount: random.integer(1, 5),
    maxValues: random.pick([2, 10, Infinity, Infinity, Infinity]),
    durability: random.chance(0.15) ? 'none' : random.pick(['strict', 'relaxed']),
    expiryMs: random.chance(0.3) ? Math.round(random.spread(50, 3000)) : undefined,
    peeks: random.chance(0.5),
    seeks: random.chance(0.25),
    clears: random.chance(0.2),
    destroys: random.chance(0.1),
    ...given,
  };
  const groups = random.times(topic.groupCount, (index) => {
    // Nobody joins it, so only expiry frees its values.
    const isAbandoned = index > 0 && !!topic.expiryMs && random.chance(0.5);
    return {
      name: `group${index}`,
      isConsuming: random.chance(0.6),
      hasDeadLetters: random.chance(0.5),
      isFiltered: !isAbandoned && random.chance(0.2),
      isAbandoned,
      ...given?.everyGroup,
    };
  });
  const config = {
    channelCount: topic.channelCount,
    elementCalculator,
    pageCapacity: random.pick([1, 3, 1000]) * unitsPerValue,
    capacity: topic.maxValues * unitsPerValue,
    subscriberTimeoutMs: random.pick([2000, 8000, 300_000]),
    durability: topic.durability,
  };
  return { ...topic, groups, config };
}

/** Pages publish to topics, read them in every way that there is, and change them while they do. */
export class TopicScenario {
  #world;
  #plan;

  static plan(random, { everyTopic }) {
    return {
      // Few, so that they run out.
      spareEpochs: random.pick([0, 1]),
      isLive: random.chance(0.3),
      topics: random.times(random.pick([1, 1, 2]), (index) => planTopic(random, `topic${index}`, everyTopic)),
    };
  }

  constructor(world, plan) {
    this.#world = world;
    this.#plan = plan;
    world.disk.spareEpochs = plan.spareEpochs;
    this.connectOptions = { topics: toMappings(plan.topics), defaultChannelCount: 2 };
    for (const { name: topic, groups, config } of plan.topics) {
      const { durability, capacity, elementCalculator } = config;
      world.record({ type: 'topic', topic, isVolatile: durability === 'none', capacity, elementCalculator });
      for (const { name: group, isFiltered } of groups) world.record({ type: 'group', topic, group, isFiltered });
    }
  }

  createActivity(app) {
    return new TopicActivity(app, this.#plan);
  }

  /** With a member in every group, all must be consumed and freed. It watches the disk, since asking would prompt the engine. */
  async drain(drain) {
    const { activity, session, recorder } = drain.auditor;
    const { topics } = this.#plan;
    await drain.settle('change');
    for (const topic of topics.filter(({ seeks, expiryMs }) => seeks || expiryMs)) {
      await drain.finish(activity.changes.configure(topic, { retainConsumed: false, expiryMs: topic.expiryMs }));
    }
    const join = (topic) => topic.groups.map((group) => activity.subscribe(topic, group));
    await drain.finish(Promise.all(topics.flatMap(join)));
    await drain.settle('publish');

    const isFreed = async () => !(await this.#countSegments());
    await drain.outlastSuspended(isFreed);
    if (!(await drain.until(isFreed))) drain.fail(`${await this.#countSegments()} segments are still stored`);

    let backlogs;
    const isConsumed = async () => {
      const stats = await drain.call('getStats', () => session.getStats());
      backlogs = stats ? describeBacklogs(stats) : ['getStats gave no answer'];
      return !backlogs.length;
    };
    // A topic in memory has no segments to watch.
    if (topics.some(({ durability }) => durability === 'none')) await drain.outlastSuspended(isConsumed);
    if (!(await drain.until(isConsumed, LAG_LIMIT_MS))) for (const backlog of backlogs) drain.fail(backlog);
    await drain.call('readDeadLetters', () => recorder.readDeadLetters(session));
  }

  async #countSegments() {
    const { records, segmentKeys } = await this.#world.disk.inspect();
    const keptId = records.find(({ kind, name }) => kind === 'topic' && name === DEAD_LETTER_TOPIC)?.id;
    return segmentKeys.filter(([, topicId]) => topicId !== keptId).length;
  }
}
