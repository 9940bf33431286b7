import * as ours from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { drainValues, openTab, pass, publish } from './harness.test.support.ts';

vi.resetModules();
const second = await import('tabtopics/testing');

/** The classes as release 276b0d1 has them, with no mark. */
const released = {
  TopicError: class extends Error {
    name = 'TopicError';
    constructor(code, message) {
      super(message);
      this.code = code;
    }
  },
  PermanentError: class extends Error {
    name = 'PermanentError';
  },
  RetryLater: class extends Error {
    name = 'RetryLater';
    constructor(delayMs) {
      super('Retry later.');
      this.delayMs = delayMs;
      this.usesAttempt = false;
    }
  },
};
const NAMES = Object.keys(released);
const classesOf = (error) => NAMES.filter((name) => error instanceof ours[name]);

describe.each([
  ['a second copy', second],
  ['the first release', released],
])('the errors of %s', (_, copy) => {
  test.each(NAMES)('are each an instance of our %s alone, subclasses included', (name) => {
    expect(copy[name]).not.toBe(ours[name]);
    class Theirs extends copy[name] {}
    class Ours extends ours[name] {}
    expect([new copy[name](), new Theirs(), new Ours()].map(classesOf)).toEqual([[name], [name], [name]]);
    expect([new Theirs(), new ours[name](), new Ours()].map((error) => error instanceof Ours)).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('have their meaning in our consume', async () => {
    const topic = await openTab({ channelCount: 1 });
    const member = await topic.createSubscriber({ group: 'billing' });
    const errors = [new copy.RetryLater(5000), new copy.PermanentError('never')];
    const calls = [];
    const startMs = Date.now();
    const handle = (_, { attempt }) => Promise.reject(errors[calls.push([attempt, Date.now() - startMs]) - 1]);
    member.consume(handle, { deadLetter: 'failed', onError() {} });
    await publish(topic, ['a']);
    await pass(60_000);
    expect(calls).toEqual([
      [1, 0],
      [1, 5000],
    ]);
    const letters = await drainValues(await topic.getTopicService().createSubscriber('failed'));
    expect(letters).toMatchObject([{ value: 'a', attempts: 1, error: { name: 'PermanentError' } }]);
  });
});

test.each(NAMES)('what only bears the name %s is no instance', (name) => {
  const lookalikes = [{ name }, Object.assign(new Error(), { name }), name, null, undefined];
  expect(lookalikes.flatMap(classesOf)).toEqual([]);
});
