// What one engine makes of what another left behind.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MemoryDatabase } from './store/memory-store.ts';
import { PROTOCOL_VERSION, TopicError, ignore, unpack } from './wire/index.ts';
import { Engine } from './engine.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

let idCount = 0;

/** Starts an engine, to which every session that is not in `alive` has ended. */
function start(store, alive = ['page', 'heir']) {
  const setTimer = (action, delayMs) => {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  };
  const watchSession = (id, onGone) => (alive.includes(id) ? ignore : setTimer(onGone, 0));
  return Engine.start(store, { now: Date.now, randomId: () => `id${++idCount}`, setTimer, watchSession });
}

const connect = (engine, sessionId, linkNumber = 1, emit = ignore) =>
  engine.connect(sessionId, linkNumber, { emit, mute: ignore, close: ignore });

/** A store that refuses every put while `disk.failure` names an error code. */
function failing(store, disk) {
  const write = async (changes, durability) => {
    if (disk.failure && changes.some((change) => 'key' in change)) throw new TopicError(disk.failure, 'Refused.');
    return store.write(changes, durability);
  };
  return { ...store, write };
}

/** A session that gathers its errors, and how often it was asked for journals. */
function connectHeir(engine) {
  const heard = { errors: [], askedCount: 0 };
  const heir = connect(engine, 'heir', 1, ({ type, error }) => {
    if (type === 'error') heard.errors.push(error);
    if (type === 'journals-wanted') heard.askedCount++;
  });
  return { heir, heard };
}

/** A page with a publisher, and a journal that names three batches. */
async function setUp() {
  const database = new MemoryDatabase('store');
  const engine = await start(database.open());
  const page = connect(engine, 'page');
  const spec = { name: 'orders', settings: {}, groups: [{ name: 'billing' }], defaultChannelCount: 1 };
  const topic = await page.openTopic(spec);
  const batches = [0, 1, 2].map((sequence) => {
    return { topic, sequence, settledBefore: 0, values: { text: `${sequence}` }, sizes: [1], orderKeys: 0 };
  });
  const publishes = batches.map((batch) => ['publisher', batch]);
  const journal = {
    protocol: PROTOCOL_VERSION,
    sessionId: 'page',
    linkNumber: 1,
    serial: 0,
    publishes,
    mayReturn: false,
  };
  const storedFor = async (remote) =>
    (await remote.browse({ topic, channel: 0, from: 0, max: 9 })).chunks.flatMap(({ values }) => unpack(values));
  return { database, engine, page, topic, publisher: page.publishers.publisher, batches, journal, storedFor };
}

describe('an unload journal', () => {
  test.each([0, 1, 3])('adds the rest after %i batches were stored, however often it is brought', async (count) => {
    const { database, engine, publisher, batches, journal, storedFor } = await setUp();
    for (const batch of batches.slice(0, count)) await publisher.publish(batch);
    engine.stop();
    const next = await start(database.open(), ['heir']);
    await vi.advanceTimersByTimeAsync(5000);
    const heir = connect(next, 'heir');
    await heir.carryOutWills([journal, journal]);
    await heir.carryOutWills([journal]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });

  test('is void once its session is forgotten', async () => {
    const { database, engine, publisher, batches, journal, storedFor } = await setUp();
    await publisher.publish(batches[0]);
    engine.stop();
    const heir = connect(await start(database.open(), ['heir']), 'heir');
    await vi.advanceTimersByTimeAsync(10_000);
    await heir.carryOutWills([journal]);
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test('is void once its page is back, and may have closed the publisher', async () => {
    const { engine, publisher, batches, journal, storedFor } = await setUp();
    await publisher.publish(batches[0]);
    await connect(engine, 'page', 2).publishers.publisher.close();
    const heir = connect(engine, 'heir');
    await heir.carryOutWills([journal]);
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test('repeats nothing for a publisher that closed as the page went', async () => {
    const { engine, page, publisher, batches, journal, storedFor } = await setUp();
    await Promise.all([publisher.publish(batches[0]), page.park(false), publisher.close()]);
    const heir = connect(engine, 'heir');
    await heir.carryOutWills([journal]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });

  test('is ignored if it is of another protocol, and stops at a batch that was left out', async () => {
    const { engine, journal, storedFor } = await setUp();
    const heir = connect(engine, 'heir');
    const gapped = { ...journal, publishes: [journal.publishes[0], journal.publishes[2]] };
    await heir.carryOutWills([{ ...journal, protocol: PROTOCOL_VERSION + 1 }, gapped]);
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test.each(['QUOTA_EXCEEDED', 'STORAGE_FAILED'])('is kept through %s, reported once, and stored', async (failure) => {
    const { database, engine, journal, storedFor } = await setUp();
    engine.stop();
    const disk = { failure };
    const { heir, heard } = connectHeir(await start(failing(database.open(), disk), ['heir']));
    expect(await heir.carryOutWills([journal])).toEqual(['page']);
    await vi.advanceTimersByTimeAsync(600_000);
    expect(heard.errors).toEqual([{ code: failure, message: expect.stringMatching(/closed page.*"orders".*kept/) }]);
    disk.failure = undefined;
    await vi.advanceTimersByTimeAsync(10_000);
    expect(await heir.carryOutWills([journal])).toEqual([]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });

  test('from the database is needed until it is stored', async () => {
    const { database, engine, journal, storedFor } = await setUp();
    engine.stop();
    const disk = { failure: 'QUOTA_EXCEEDED' };
    const next = await start(failing(database.open(), disk), ['heir']);
    const onDone = vi.fn();
    void next.replayJournals([journal, undefined]).then(onDone);
    await vi.advanceTimersByTimeAsync(60_000);
    expect(onDone).not.toHaveBeenCalled();
    disk.failure = undefined;
    await vi.advanceTimersByTimeAsync(10_000);
    expect(onDone).toHaveBeenCalled();
    expect(await storedFor(connect(next, 'heir'))).toEqual(['0', '1', '2']);
  });

  test('stays in force for as long as no page has looked for it, and its session is then forgotten', async () => {
    const { database, engine, page, journal, storedFor } = await setUp();
    await page.carryOutWills([]);
    await page.getTopicNames();
    engine.stop();
    const store = database.open();
    const { heir, heard } = connectHeir(await start(store, ['heir']));
    await vi.advanceTimersByTimeAsync(86_400_000);
    expect(heard.askedCount).toBe(1);
    await heir.carryOutWills([journal]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
    await vi.advanceTimersByTimeAsync(1);
    expect(await store.readKeys({ from: ['meta', ''], to: ['meta', '', '~'] })).toEqual([['meta', '', 'heir']]);
  });

  test('says so if its topic is full, unless its page may return', async () => {
    const { engine, page, journal, storedFor } = await setUp();
    await page.openTopic({ name: 'orders', settings: { capacity: 1 }, groups: [], defaultChannelCount: 1 });
    const { heir, heard } = connectHeir(engine);
    for (const [mayReturn, errors] of [
      [true, []],
      [false, [{ code: 'TOPIC_FULL', message: expect.stringMatching(/"orders" are lost/) }]],
    ]) {
      expect(await heir.carryOutWills([{ ...journal, mayReturn }])).toEqual([]);
      await vi.advanceTimersByTimeAsync(5000);
      expect(heard.errors).toEqual(errors);
    }
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test.each([
    [3, []],
    [1, [{ code: 'TOO_LARGE', message: expect.stringMatching(/"orders" are lost/) }]],
  ])('that omits the last batch reports it only if it never comes (%i of 3 do)', async (count, errors) => {
    const { engine, publisher, batches, journal } = await setUp();
    const { heir, heard } = connectHeir(engine);
    await heir.carryOutWills([{ ...journal, publishes: [], omitted: [['publisher', 2, 'orders']] }]);
    for (const batch of batches.slice(0, count)) {
      await publisher.publish(batch);
      await vi.advanceTimersByTimeAsync(900);
    }
    await vi.advanceTimersByTimeAsync(60_000);
    expect(heard.errors).toEqual(errors);
  });

  test('that is malformed is passed over', async () => {
    const { engine, journal, storedFor } = await setUp();
    const heir = connect(engine, 'heir');
    const malformed = [{ publishes: 7 }, { publishes: [[]] }, { taggedPublishes: [['a', { $: ['Nothing'] }]] }];
    const journals = malformed.map((fields, index) => ({ ...journal, ...fields, serial: index + 1 }));
    expect(await heir.carryOutWills([...journals, journal])).toEqual([]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });
});

test('an epoch that is not stored gives out no offset of a memory-only topic', async () => {
  const { database, page, batches } = await setUp();
  const spec = { name: 'ticks', settings: { durability: 'none' }, groups: [], defaultChannelCount: 1 };
  const batch = { ...batches[0], topic: await page.openTopic(spec) };
  const saveEpoch = vi.fn().mockRejectedValueOnce(new TopicError('QUOTA_EXCEEDED', 'Full.'));
  const { publishers } = connect(await start({ ...database.open(), saveEpoch }), 'heir');
  expect(await publishers.durable.publish(batches[0])).toMatchObject({ count: 1 });
  await expect(publishers.volatile.publish(batch)).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' });
  expect(await publishers.volatile.publish(batch)).toMatchObject({ count: 1, starts: { 0: 2 * 2 ** 32 } });
});

test('a batch that is stored already gets its receipt even while writes fail', async () => {
  const { database, publisher, batches } = await setUp();
  const receipt = await publisher.publish(batches[0]);
  const next = await start({ ...database.open(), write: () => Promise.reject(new Error('The disk refused.')) });
  expect(await connect(next, 'page', 2).publishers.publisher.publish(batches[0])).toEqual(receipt);
});

test('a deposed engine does not report what its successor freed as lost', async () => {
  const { database, topic, publisher, batches, storedFor } = await setUp();
  await publisher.publish(batches[0]);
  const events = [];
  const deposed = connect(await start(database.open()), 'page', 2, ({ type }) => events.push(type));
  await deposed.getTopicNames();
  await connect(await start(database.open()), 'heir').clearTopic(topic);
  await expect(storedFor(deposed)).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
  expect(events).toEqual(['welcome']);
});
