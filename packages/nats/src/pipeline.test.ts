import { expect, test } from 'vitest';
import { Pipeline } from './pipeline.ts';

const element = (channel, offset): any => ({ channel, position: { offset } });

function setUp(maxInFlight) {
  const committed = new Map();
  const failures: unknown[] = [];
  const pipeline = new Pipeline(maxInFlight, {
    commit: async (positions) => positions.forEach((position: any, channel) => committed.set(channel, position.offset)),
    watch: (outcomes) => outcomes.catch(() => {}),
    onFailure: (error) => failures.push(error),
  });
  const send = (channel, offset, bytes = 1) => {
    let outcome;
    pipeline.add(element(channel, offset), new Promise((resolve, reject) => (outcome = { resolve, reject })), bytes);
    return outcome;
  };
  const settle = () => Promise.resolve().then(() => pipeline.flush());
  return { pipeline, committed, failures, send, settle };
}

test('nothing behind a failed value is committed', async () => {
  const { committed, failures, send, settle } = setUp(10);
  const outcomes = [send(0, 0), send(1, 0), send(0, 1), send(0, 2)];
  outcomes[3].resolve();
  outcomes[1].resolve();
  await settle();
  expect(committed.size).toBe(0);
  outcomes[0].resolve();
  outcomes[2].reject('refused');
  await settle();
  expect([Object.fromEntries(committed), failures]).toEqual([{ 0: 0, 1: 0 }, ['refused']]);
});

test('the window is bounded by values and by bytes', async () => {
  const { pipeline, send, settle } = setUp(2);
  const large = send(0, 0, 5_000_000);
  expect(pipeline.hasRoom).toBe(false);
  large.resolve();
  await settle();
  send(0, 1);
  expect(pipeline.hasRoom).toBe(true);
  send(0, 2);
  expect(pipeline.hasRoom).toBe(false);
});

test("the previous value is the channel's last that was sent and may be unstored", async () => {
  const { pipeline, send, settle } = setUp(10);
  const first = send(0, 5);
  pipeline.add(element(0, 6));
  const previousOf = (channel, offset) => pipeline.previousOf(element(channel, offset));
  expect([previousOf(0, 7), previousOf(1, 7), previousOf(0, 5)]).toEqual([{ offset: 5 }, undefined, undefined]);
  first.resolve();
  await settle();
  expect(previousOf(0, 7)).toBeUndefined();
});
