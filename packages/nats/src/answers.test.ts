import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { whenAnswered } from './answers.ts';
import { Reporter } from './reporter.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function setUp() {
  const pings: (() => void)[] = [];
  const reporter = new Reporter('orders');
  reporter.on('error', () => {});
  const connection = { flush: () => new Promise<void>((resolve) => pings.push(resolve)) };
  const context: any = { connection, reporter, settings: { topic: 'orders' } };
  const controller = new AbortController();
  const outcome = vi.fn();
  let answer;
  whenAnswered(context, new Promise((resolve) => (answer = resolve)), controller.signal).then(outcome, outcome);
  return { reporter, controller, outcome, answer, pong: () => pings.splice(0).forEach((resolve) => resolve()) };
}

test('an answer is awaited for as long as the link is busy, and the app hears of a long wait', async () => {
  const { reporter, outcome, answer } = setUp();
  await vi.advanceTimersByTimeAsync(30_000);
  expect(reporter.status.error).toBeUndefined();
  await vi.advanceTimersByTimeAsync(300_000);
  expect([reporter.status.error?.code, outcome.mock.calls]).toEqual(['CONNECTION_LOST', []]);
  answer('late');
  await vi.advanceTimersByTimeAsync(0);
  expect([reporter.status.error, outcome.mock.calls, vi.getTimerCount()]).toEqual([undefined, [['late']], 0]);
});

test('an answer is lost once the link has been clear both before and after the server had time', async () => {
  const { outcome, pong } = setUp();
  for (let round = 0; round < 2; round++) {
    await vi.advanceTimersByTimeAsync(20_000);
    expect(outcome).not.toHaveBeenCalled();
    pong();
  }
  await vi.advanceTimersByTimeAsync(0);
  expect(outcome.mock.calls).toEqual([[new Error('The server did not answer.')]]);
});

test('an abort ends the wait and its pings', async () => {
  const { outcome, controller } = setUp();
  await vi.advanceTimersByTimeAsync(20_000);
  controller.abort('stop');
  await vi.advanceTimersByTimeAsync(0);
  expect([outcome.mock.calls, vi.getTimerCount()]).toEqual([[['stop']], 0]);
});
