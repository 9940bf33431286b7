import { expect, test } from 'vitest';
import { JobQueue } from './job-queue.ts';

const [tabA, tabB] = [{}, {}];
const BULK = 600_000;
const batch = (name, sender, publisherId, topicName, bytes) => ({
  name,
  sender,
  batch: { publisherId, topicName, bytes },
});
const flood = (name) => batch(name, tabA, 'p', 'busy', BULK);

function turnsOf(jobs) {
  const queue = new JobQueue();
  for (const job of jobs) queue.push(job);
  const groups = [];
  while (!queue.isEmpty)
    groups.push(
      queue
        .takeGroup()
        .map(({ name }) => name)
        .join(' '),
    );
  return groups;
}

test('without a flood, all that is waiting is one group', () => {
  expect(turnsOf([batch('a', tabA, 'p', 't', 100), { name: 'b', sender: tabB }, { name: 'c' }])).toEqual(['a b c']);
});

test("another tab's commands, and a quiet topic's batch, go ahead of a flood", () => {
  const quiet = batch('quiet', tabA, 'q', 'calm', 100);
  expect(turnsOf([flood('1'), flood('2'), flood('3'), { name: 'commit', sender: tabB }, quiet])).toEqual([
    'commit quiet',
    '1',
    '2',
    '3',
  ]);
});

test('a flood takes short groups for a while after a quiet publish, and not for a commit', () => {
  const floods = Array.from({ length: 20 }, () => flood('f'));
  const quiet = batch('quiet', tabB, 'q', 'calm', 100);
  expect(turnsOf([...floods, quiet])).toEqual(['quiet', ...Array(16).fill('f'), 'f f', 'f f']);
  expect(turnsOf([...floods, { name: 'commit', sender: tabB }])).toEqual(['commit', ...Array(10).fill('f f')]);
});

test.each([
  ['the same publisher', batch('x', tabA, 'p', 'calm', 100)],
  ['the same tab and topic', batch('x', tabA, 'q', 'busy', 100)],
  ['another call of the same tab', { name: 'x', sender: tabA }],
  ['the engine itself', { name: 'x' }],
])('a job of %s keeps its place', (_, job) => {
  expect(turnsOf([flood('1'), job])).toEqual(['1 x']);
});

test('a steady trickle cannot starve a flood', () => {
  const queue = new JobQueue();
  queue.push(flood('1'));
  queue.push({ name: 'a', sender: tabB });
  expect(queue.takeGroup().map(({ name }) => name)).toEqual(['a']);
  queue.push({ name: 'b', sender: tabB });
  expect(queue.takeGroup().map(({ name }) => name)).toEqual(['1', 'b']);
});

test.each([
  [1, 2],
  [17, 4],
  [1024, 7],
])('a flood over %i channels goes %i batches at a time', (channelCount, batchCount) => {
  const queue = new JobQueue();
  for (let count = 0; count < 10; count++) queue.push(flood('f'));
  queue.noteSpread(channelCount);
  expect(queue.takeGroup()).toHaveLength(batchCount);
});
