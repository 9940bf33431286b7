import { PermanentError, RetryLater } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { SubscriberState } from '../../../client/src/subscriber/subscriber-state.ts';
import { drainValues, openTab, pass, publish } from './harness.test.support.ts';

const YEAR_MS = 365 * 86_400_000;

describe.each([
  ['a direct subscriber', undefined],
  ['a member', 'billing'],
])('for %s', (_, group) => {
  async function setUp(expiryMs) {
    const topic = await openTab({ channelCount: 1, expiryMs });
    return { topic, subscriber: await (await openTab()).createSubscriber({ group }) };
  }

  // At the change, 'old' is 1,500 ms old and 'new' 500.
  describe.each([
    [1000, 5000, ['new']],
    [1000, Infinity, ['new']],
    [1000, 200, []],
    [2000, 5000, ['old', 'new']],
    [2000, Infinity, ['old', 'new']],
    [2000, 1000, ['new']],
    [Infinity, 1000, ['new']],
    [Infinity, 200, []],
  ])('a change of expiryMs from %d to %d', (before, after, alive) => {
    test.each(['stored', 'prefetched'])(`leaves [${alive}] of the %s values`, async (kind) => {
      const { topic, subscriber } = await setUp(before);
      await publish(topic, ['first', 'old']);
      if (kind === 'prefetched') await subscriber.receive();
      await pass(1000);
      await publish(topic, ['new']);
      await pass(500);
      await openTab({ expiryMs: after });
      // Past the end that the earlier setting gave to each.
      if (after > before) await pass(2000);
      expect((await drainValues(subscriber)).filter((value) => value !== 'first')).toEqual(alive);
    });
  });

  describe.each([
    ['a PermanentError', new PermanentError('never')],
    ['a long RetryLater', new RetryLater(YEAR_MS)],
  ])('a value that holds up its channel after %s', (_, error) => {
    async function holdUp(expiryMs) {
      const { topic, subscriber } = await setUp(expiryMs);
      const handled = [];
      subscriber.consume(({ value }) => handled.push(value) && value === 'a' && Promise.reject(error), {
        onError() {},
      });
      await publish(topic, ['a']);
      await pass(1000);
      await publish(topic, ['b']);
      await pass(500);
      return { topic, handled };
    }

    test.each([
      [Infinity, 1200, 0],
      [60_000, 1200, 0],
      [Infinity, 3000, 1500],
      [60_000, 3000, 1500],
      [2000, 5000, 3500],
    ])('when expiryMs goes from %d to %d, frees it %d ms later, with no retry', async (before, after, freedInMs) => {
      const { handled } = await holdUp(before);
      await openTab({ expiryMs: after });
      await pass(Math.max(0, freedInMs - 1));
      if (freedInMs) expect(handled).toEqual(['a']);
      await pass(1);
      expect(handled).toEqual(['a', 'b']);
    });

    test('is neither freed nor retried once the expiry is removed', async () => {
      const { handled } = await holdUp(2000);
      await openTab({ expiryMs: Infinity });
      await pass(600_000);
      expect(handled).toEqual(['a']);
    });

    test('frees it within a minute of the clock jumping past its expiry', async () => {
      const { topic, handled } = await holdUp(3_600_000);
      vi.setSystemTime(Date.now() + 3_600_000);
      await publish(topic, ['c']);
      await pass(60_000);
      expect(handled).toEqual(['a', 'c']);
    });

    test('frees it on time though the clock was set back a year', async () => {
      const { topic, handled } = await holdUp(10_000);
      vi.setSystemTime(Date.now() - YEAR_MS);
      await publish(topic, ['soon after']);
      await pass(8000);
      await publish(topic, ['c']);
      await pass(3000);
      expect(handled).toEqual(['a', 'c']);
    });
  });

  // As after a reconnection, when the settings can come ahead of the heads.
  test('a prefetched value stays expired though the tab hears only of the longer expiryMs', async () => {
    vi.spyOn(SubscriberState.prototype, 'dropBefore').mockImplementation(() => {});
    const { topic, subscriber } = await setUp(1000);
    await publish(topic, ['taken', 'expired']);
    await subscriber.receive();
    await pass(600);
    await publish(topic, ['alive']);
    await pass(600);
    await openTab({ expiryMs: Infinity });
    expect(await drainValues(subscriber)).toEqual(['alive']);
  });

  test('prefetched values expire on time though the clock was set back a year', async () => {
    const { topic, subscriber } = await setUp(10_000);
    await publish(topic, ['taken', 'before']);
    await subscriber.receive();
    vi.setSystemTime(Date.now() - YEAR_MS);
    await publish(topic, ['soon after']);
    await pass(8000);
    await publish(topic, ['alive']);
    await pass(3000);
    expect(await drainValues(subscriber)).toEqual(['alive']);
  });

  test('a running handler is aborted when a new expiryMs removes its value, and the next value follows', async () => {
    const { topic, subscriber } = await setUp(Infinity);
    const handled = [];
    subscriber.consume(({ value }, { signal }) => {
      handled.push(value);
      return value === 'a' && new Promise((_, reject) => (signal.onabort = reject));
    });
    await publish(topic, ['a']);
    await pass(1000);
    await publish(topic, ['b']);
    await openTab({ expiryMs: 500 });
    await pass();
    expect(handled).toEqual(['a', 'b']);
  });
});
