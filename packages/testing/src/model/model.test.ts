// For a longer search: MODEL_RUNS=5000 MODEL_SEED=7 npx vitest run packages/testing/src/model
import fc from 'fast-check';
import { reset } from 'tabtopics/testing';
import { expect, test } from 'vitest';
import { searchOptions } from '../subscriber/harness.test.support.ts';
import { runStep } from './steps.test.support.js';
import { World } from './world.test.support.js';

const sometimes = (arbitrary) => fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });

const changeable = {
  channelCount: fc.integer({ min: 1, max: 4 }),
  // Mostly tiny, so that page edges are hit constantly. A large page lets small segments be merged.
  pageCapacity: fc.constantFrom(1, 2, 3, 5, 100),
  capacity: fc.constantFrom(Infinity, Infinity, Infinity, 4, 15),
  retainConsumed: fc.boolean(),
};
const config = fc.record({ ...changeable, expiryMs: fc.constantFrom(Infinity, Infinity, 150, 3000) });

const tab = fc.nat(1);
const [who, where, which] = [fc.nat(11), fc.nat(11), fc.nat(59)];
const parity = sometimes(fc.nat(1));
const group = fc.constantFrom('billing', 'billing', 'audit');
const max = fc.constantFrom(0, 1, 2, 3, 7);
const flag = fc.boolean();
const value = fc.record({
  orderId: fc.nat(5),
  parity: fc.nat(1),
  dedupeKey: sometimes(fc.constantFrom(...'abcdefgh')),
});
const values = (minLength, maxLength) => fc.array(value, { minLength, maxLength, size: 'max' });
const pins = sometimes(fc.array(where, { minLength: 1, maxLength: 2 }));

const stepOf = (weight, name, fields) => ({ weight, arbitrary: fc.record({ name: fc.constant(name), ...fields }) });
const subscribe = stepOf(8, 'subscribe', { tab, isMember: flag, group, parity, pins, completeOnEmpty: flag });
const step = fc.oneof(
  stepOf(16, 'publish', { tab, values: values(1, 8), isBatch: flag }),
  stepOf(1, 'publish', { tab, values: values(40, 60), isBatch: flag }),
  subscribe,
  stepOf(16, 'receive', { who, max }),
  stepOf(14, 'commit', { who, where, which }),
  stepOf(10, 'seek', {
    who,
    where,
    which,
    shouldCommit: flag,
    to: fc.constantFrom('position', 'date', 'head', 'tail'),
  }),
  stepOf(4, 'peek', { who, where }),
  stepOf(3, 'drain', { who }),
  stepOf(3, 'consume', { who, max }),
  stepOf(3, 'close', { who }),
  stepOf(7, 'wait', { ms: fc.constantFrom(1, 49, 100, 150, 1000) }),
  stepOf(4, 'inspect', { tab }),
  stepOf(3, 'configure', { tab, changes: fc.record(changeable, { requiredKeys: [] }) }),
  stepOf(2, 'ensureGroup', { tab, group, parity }),
  stepOf(1, 'destroyGroup', { tab, group }),
  stepOf(2, 'clear', { tab, where, which, isWhole: flag }),
  stepOf(2, 'reopen', { tab, isWhole: flag, isCrash: flag }),
  stepOf(1, 'destroy', { tab, config }),
);

test('random operations on a topic agree with its model', { timeout: 1_800_000 }, async () => {
  const outcomes = new Set();
  const steps = fc.array(step, { maxLength: 100, size: 'max' });
  const property = fc.asyncProperty(config, subscribe.arbitrary, steps, async (config, first, rest) => {
    const world = new World(outcomes);
    await world.create(config);
    for (const step of [first, ...rest]) await runStep(world, step);
    await world.inspect(0);
    for (const who of world.subscribers.keys()) await runStep(world, { name: 'drain', who });
    await runStep(world, { name: 'reopen', isWhole: true });
    await world.inspect(1);
  });
  await fc.assert(property.afterEach(reset), searchOptions(60));

  const ofPublishing = ['stored', 'duplicate', 'full'];
  const ofReading = ['received', 'empty', 'consumed', 'mismatch', 'rolled back'];
  expect(outcomes).toEqual(new Set([...ofPublishing, ...ofReading, 'committed', 'already-committed', 'rejected']));
});
