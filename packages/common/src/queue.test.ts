import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Queue } from './queue.ts';

it('is empty at first, and shifting it then does no harm', () => {
  const queue = new Queue();
  expect([queue.shift(), queue.peek(), queue.length, queue.drain()]).toEqual([undefined, undefined, 0, []]);
  queue.push('a');
  expect([queue.length, queue.shift()]).toEqual([1, 'a']);
});

it('behaves as an array does, in runs long enough to compact it', () => {
  const action = fc.constantFrom('push', 'push', 'shift', 'shift', 'unshift', 'drain');
  const steps = fc.array(fc.tuple(action, fc.oneof(fc.nat(3), fc.nat(2500))), { maxLength: 20, size: 'max' });
  const property = fc.property(steps, (steps) => {
    const queue = new Queue();
    const model = [];
    let next = 0;
    for (const [action, count] of [...steps, ['drain', 0]]) {
      const items = Array.from({ length: count }, () => next++);
      if (action === 'push') {
        model.push(...items);
        for (const item of items) queue.push(item);
      } else if (action === 'unshift') {
        model.unshift(...items);
        queue.unshift(items);
      } else {
        const taken = action === 'drain' ? queue.drain() : items.map(() => queue.shift());
        const expected = action === 'drain' ? model.splice(0) : items.map(() => model.shift());
        expect(taken.join()).toBe(expected.join());
      }
      expect([queue.length, queue.peek()]).toEqual([model.length, model[0]]);
    }
  });
  fc.assert(property, { seed: 7, numRuns: 100 });
});
