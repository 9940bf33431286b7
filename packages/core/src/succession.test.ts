// What one engine makes of what another left behind.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MemoryDatabase } from './store/memory-store.ts';
import { PROTOCOL_VERSION, ignore, unpack } from './wire/index.ts';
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

/** A page with a publisher, and a will that names three batches. */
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
  const will = { protocol: PROTOCOL_VERSION, sessionId: 'page', linkNumber: 1, serial: 0, publishes, mayReturn: false };
  const storedFor = async (remote) =>
    (await remote.browse({ topic, channel: 0, from: 0, max: 9 })).chunks.flatMap(({ values }) => unpack(values));
  return { database, engine, page, topic, publisher: page.publishers.publisher, batches, will, storedFor };
}

describe('a will', () => {
  test.each([0, 1, 3])('adds the rest after %i batches were stored, however often it is brought', async (count) => {
    const { database, engine, publisher, batches, will, storedFor } = await setUp();
    for (const batch of batches.slice(0, count)) await publisher.publish(batch);
    engine.stop();
    const next = await start(database.open(), ['heir']);
    await vi.advanceTimersByTimeAsync(5000);
    const heir = connect(next, 'heir');
    await heir.carryOutWills([will, will]);
    await heir.carryOutWills([will]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });

  test('is void once its session is forgotten', async () => {
    const { database, engine, publisher, batches, will, storedFor } = await setUp();
    await publisher.publish(batches[0]);
    engine.stop();
    const heir = connect(await start(database.open(), ['heir']), 'heir');
    await vi.advanceTimersByTimeAsync(10_000);
    await heir.carryOutWills([will]);
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test('is void once its page is back, and may have closed the publisher', async () => {
    const { engine, publisher, batches, will, storedFor } = await setUp();
    await publisher.publish(batches[0]);
    await connect(engine, 'page', 2).publishers.publisher.close();
    const heir = connect(engine, 'heir');
    await heir.carryOutWills([will]);
    expect(await storedFor(heir)).toEqual(['0']);
  });

  test('repeats nothing for a publisher that closed as the page went', async () => {
    const { engine, page, publisher, batches, will, storedFor } = await setUp();
    await Promise.all([publisher.publish(batches[0]), page.park(false), publisher.close()]);
    const heir = connect(engine, 'heir');
    await heir.carryOutWills([will]);
    expect(await storedFor(heir)).toEqual(['0', '1', '2']);
  });

  test('is ignored if it is of another protocol, and stops at a batch that was left out', async () => {
    const { engine, will, storedFor } = await setUp();
    const heir = connect(engine, 'heir');
    const gapped = { ...will, publishes: [will.publishes[0], will.publishes[2]] };
    await heir.carryOutWills([{ ...will, protocol: PROTOCOL_VERSION + 1 }, gapped]);
    expect(await storedFor(heir)).toEqual(['0']);
  });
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
