import fc from 'fast-check';
import { expect, it } from 'vitest';
import { openTopic } from '../commands/topics.ts';
import { Engine, MemoryDatabase } from '../index.ts';
import { prefixRange } from '../store/store.ts';
import { KIB, TopicError, decode, ignore, range, sum, unpack } from '../wire/index.ts';
import { append } from './append.ts';
import { looseChannels, mergeSegments } from './merge.ts';
import { dropBefore } from './retention.ts';
import { markAt, timestampsOf } from './segment.ts';

/** An engine whose timers never fire, so that merging happens only when the test asks. */
async function openLog(settings = {}) {
  const store = new MemoryDatabase('store').open();
  const runtime = { now: () => 0, randomId: () => 'id', setTimer: () => ignore, watchSession: () => ignore };
  const engine = await Engine.start(store, runtime);
  const spec = { name: 't', settings: { retainConsumed: true, ...settings }, groups: [], defaultChannelCount: 1 };
  let latest;
  const edit = (change) =>
    engine.run(async (tx) => {
      const draft = await openTopic(tx, spec);
      tx.afterStore(() => (latest = draft));
      return change(tx, draft);
    });
  const remote = engine.connect('session', 1, { emit: ignore, mute: ignore, close: ignore });
  let count = 0;
  return {
    store,
    edit,
    isLoose: () => looseChannels(latest).length > 0,
    segments: () => store.read(prefixRange('segment')),
    /** Each is a segment of one value, which is its own offset and timestamp. */
    async add(...batches) {
      for (const { size = 10, cost = size, isClone = false } of batches) {
        const offset = count++;
        const values = [isClone ? { clone: offset } : String(offset)];
        await edit((_, draft) => append(draft, 0, { values, sizes: [size], costs: [cost] }, offset));
      }
    },
    async merge() {
      while (this.isLoose()) await edit(mergeSegments);
    },
    async read(from = 0) {
      const { chunks } = await remote.browse({ topic: latest.record, channel: 0, from, max: Infinity });
      return chunks.flatMap(({ values }) => unpack(values).map(decode));
    },
  };
}

const many = (count, batch = {}) => Array(count).fill(batch);
const countsIn = async (log) => (await log.segments()).map(({ sizes }) => sizes.length);

/** All that is stored about each value. */
function flatten(segments) {
  return segments.flatMap((segment) => {
    const timestamps = timestampsOf(segment);
    const marks = segment.sizes.map((_, index) => markAt(segment, segment.start.offset + index));
    return unpack(segment.values).map((value, index) => [value, timestamps[index], marks[index]]);
  });
}

it('leaves 31 small segments, and makes one of 32', async () => {
  const log = await openLog();
  await log.add(...many(31));
  expect(log.isLoose()).toBe(false);
  await log.add({});
  await log.merge();
  expect(await countsIn(log)).toEqual([32]);
  expect(await log.read(30)).toEqual([30, 31]);
});

it.each([
  ['the edge of a page', { pageCapacity: 150 }, many(40), [15, 15, 10]],
  ['a large segment', {}, [...many(32), { size: 4 * KIB }, ...many(3)], [32, 1, 3]],
  ['48 KiB', {}, many(40, { size: 3 * KIB }), [16, 16, 8]],
])('does not merge across %s', async (_, settings, batches, counts) => {
  const log = await openLog(settings);
  await log.add(...batches);
  await log.merge();
  expect(await countsIn(log)).toEqual(counts);
});

it('takes several transactions over more than 1 MiB', async () => {
  const log = await openLog({ pageCapacity: Infinity });
  await log.add(...many(600, { size: 3 * KIB }));
  await log.edit(mergeSegments);
  expect(log.isLoose()).toBe(true);
  await log.merge();
  expect((await log.segments()).length).toBeLessThan(42);
  expect(await log.read()).toEqual(range(600));
});

it('does not bring back dropped values, and the merged record is freed in its turn', async () => {
  const log = await openLog();
  await log.add(...many(50));
  await log.edit((tx, draft) => dropBefore(tx, draft, 0, 10));
  await log.merge();
  expect(await countsIn(log)).toEqual([40]);
  await log.edit((tx, draft) => dropBefore(tx, draft, 0, 49));
  expect(await log.read()).toEqual([49]);
  await log.edit((tx, draft) => dropBefore(tx, draft, 0, 50));
  expect(await log.segments()).toEqual([]);
});

it('changes nothing when its write fails', async () => {
  const log = await openLog();
  await log.add(...many(32));
  const { write } = log.store;
  log.store.write = () => Promise.reject(new TopicError('QUOTA_EXCEEDED', 'Full.'));
  await expect(log.merge()).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' });
  expect([await countsIn(log), await log.read()]).toEqual([many(32, 1), range(32)]);
  log.store.write = write;
  await log.merge();
  expect(await countsIn(log)).toEqual([32]);
});

it('keeps every value with its offset, timestamp, size, cost and page', async () => {
  const batch = fc.record(
    {
      size: fc.oneof({ arbitrary: fc.nat(300), weight: 20 }, fc.nat(8 * KIB)),
      cost: fc.nat(50),
      isClone: fc.boolean(),
    },
    { requiredKeys: ['size'] },
  );
  const property = fc.asyncProperty(fc.array(batch, { maxLength: 80, size: 'max' }), async (batches) => {
    const log = await openLog({ pageCapacity: 2 * KIB });
    await log.add(...many(32), ...batches);
    const before = await log.segments();
    await log.merge();
    const counts = await countsIn(log);
    expect([sum(counts), counts.length < before.length]).toEqual([before.length, true]);
    expect(flatten(await log.segments())).toEqual(flatten(before));
    expect(await log.read()).toEqual(range(before.length));
  });
  await fc.assert(property, { seed: 5, numRuns: 25 });
});

/** Appends a value that is its own offset and timestamp, within a transaction that is under way. */
const appendAt = (draft, offset, size = 10) =>
  append(draft, 0, { values: [String(offset)], sizes: [size], costs: [size] }, offset);

it.each([
  ['a channel’s new segments as one', {}, 10, [40]],
  ['them apart at the edge of a page', { pageCapacity: 150 }, 10, [15, 15, 10]],
  ['large ones as they came', { pageCapacity: Infinity }, 100 * KIB, many(40, 1)],
])('a transaction stores %s', async (_, settings, size, counts) => {
  const [together, apart] = [await openLog(settings), await openLog(settings)];
  await together.edit((_, draft) => range(40).forEach((offset) => appendAt(draft, offset, size)));
  await apart.add(...many(40, { size }));
  expect([await countsIn(together), together.isLoose()]).toEqual([counts, false]);
  expect(flatten(await together.segments())).toEqual(flatten(await apart.segments()));
});

it.each([
  ['bytes', (size) => new Uint8Array(size), [10, 10, 5]],
  ['a buffer in a field', (size) => ({ name: 'photo', data: new ArrayBuffer(size) }), [10, 10, 5]],
  ['long text', (size) => ({ note: 'x'.repeat(size), reply: null }), many(25, 1)],
])('a transaction joins up to 1 MiB only of binary values: %s', async (_, make, counts) => {
  const log = await openLog({ pageCapacity: Infinity });
  const size = 100 * KIB;
  const run = () => ({ values: [{ clone: make(size) }], sizes: [size], costs: [size] });
  await log.edit((_, draft) => range(25).forEach((offset) => append(draft, 0, run(), offset)));
  expect(await countsIn(log)).toEqual(counts);
  expect(await log.read(23)).toEqual([make(size), make(size)]);
});

it('stores each value once, whatever one transaction appends, drops and merges', async () => {
  const steps = fc.array(fc.constantFrom('append', 'append', 'drop', 'merge'), { maxLength: 12 });
  const property = fc.asyncProperty(steps, async (steps) => {
    const log = await openLog();
    let [head, tail] = [0, 40];
    await log.add(...many(tail));
    await log.edit(async (tx, draft) => {
      for (const step of steps) {
        if (step === 'append') appendAt(draft, tail++);
        else if (step === 'merge') await mergeSegments(tx, draft);
        else await dropBefore(tx, draft, 0, (head = Math.min(tail, head + 21)));
      }
    });
    const stored = flatten(await log.segments()).map(([value]) => decode(value));
    expect(stored.filter((offset) => offset >= head)).toEqual(range(tail).slice(head));
    expect(await log.read()).toEqual(range(tail).slice(head));
    await log.edit((tx, draft) => dropBefore(tx, draft, 0, tail));
    expect(await log.segments()).toEqual([]);
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});
