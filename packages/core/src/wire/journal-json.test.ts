import { expect, test } from 'vitest';
import { tagBatch, untagBatch } from './journal-json.ts';

const batchOf = (clone, topic = { name: 'orders', id: 'a' }) => ({ topic, values: { text: '#', clones: [clone] } });
const throughJson = (value) => JSON.parse(JSON.stringify(value));
const shared = {};

test.each([
  [[Infinity, -Infinity, NaN, -0]],
  [{ missing: undefined, big: 2n ** 70n }],
  [[new Date(5), new Date(NaN), /^a\/.$/isu]],
  [new Map([[{ key: 1n }, new Set([1, 'a'])]])],
  [Uint8Array.of(0, 255)],
  [{ $: ['undefined'], inner: { $: null } }],
])('%o comes back as it was', (value) => {
  const [tagged, hasTags] = tagBatch(batchOf(value));
  expect(hasTags).toBe(true);
  expect(untagBatch(throughJson(tagged))).toStrictEqual(batchOf(value));
});

test('plain data takes no tags, so that the first release can read it', () => {
  const batch = batchOf({ text: 'x'.repeat(20_000), list: [1, null, true] }, { name: 'a', groups: [shared, shared] });
  const [tagged, hasTags] = tagBatch(batch);
  expect([throughJson(tagged), hasTags]).toEqual([batch, false]);
});

test.each([[new Blob([])], [[shared, shared]], [Array(2)], [Object.assign([], { named: 1 })], [new Float32Array(1)]])(
  '%o is refused rather than changed',
  (value) => expect(() => tagBatch(batchOf(value))).toThrow(),
);
