import { connect } from 'tabtopics/testing';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { backlogOf, drain, heldBy, openTwoTabs, statsOf, valuesOf } from './tabs.test.support.js';

const YEAR_MS = 365 * 24 * 3_600_000;
const CONFIG = { subscriberGroups: ['billing'], expiryMs: 1000 };
const moveClock = (byMs) => vi.setSystemTime(Date.now() + byMs);

beforeEach(() => void vi.useFakeTimers());

describe('after the clock was a year ahead', () => {
  async function publishAhead() {
    const tabs = await openTwoTabs(CONFIG);
    moveClock(YEAR_MS);
    await tabs.publisher.publish('ahead');
    moveClock(-YEAR_MS);
    return tabs;
  }

  it('values expire in their time, and timestamps do not go back', async () => {
    const { here, publisher } = await publishAhead();
    await publisher.publish('first');
    await vi.advanceTimersByTimeAsync(600);
    await publisher.publish('second');
    const member = await here.createSubscriber({ group: 'billing', completeOnEmpty: true });
    const times = (await drain(member)).map(({ timestamp }) => +timestamp);
    await member.close();
    expect(times).toEqual(Array(3).fill(times[0]));

    await vi.advanceTimersByTimeAsync(600);
    expect(await backlogOf(here, 'billing')).toEqual(['second']);
    await vi.advanceTimersByTimeAsync(600);
    expect(await heldBy(here)).toBe(0);
  });

  it('a value expires though nothing follows it, across a restart', async () => {
    const { first, second } = await publishAhead();
    await Promise.all([first.close(), second.close()]);
    const topic = await (await connect()).getTopic('orders');
    await vi.advanceTimersByTimeAsync(1300);
    expect(await backlogOf(topic, 'billing')).toEqual([]);
  });

  it('a prefetched value expires too', async () => {
    const { here, publisher } = await publishAhead();
    await publisher.publish('prefetched');
    const member = await here.createSubscriber({ group: 'billing', completeOnEmpty: true });
    expect((await member.receive()).value).toBe('ahead');
    await vi.advanceTimersByTimeAsync(1300);
    expect(valuesOf(await drain(member))).toEqual([]);
  });
});

describe('what has expired stays expired', () => {
  it.each([5000, Infinity])('when expiryMs rises to %d before a sweep', async (expiryMs) => {
    const { first, here, publisher } = await openTwoTabs(CONFIG);
    await publisher.publish('expired');
    moveClock(600);
    await publisher.publish('live');
    moveClock(600);
    await first.getTopic('orders', { expiryMs });
    expect(await backlogOf(here, 'billing')).toEqual(['live']);
  });

  it('when expiryMs falls and rises again', async () => {
    const { first, here, publisher } = await openTwoTabs(CONFIG);
    await publisher.publish('expired');
    moveClock(600);
    for (const expiryMs of [500, Infinity]) await first.getTopic('orders', { expiryMs });
    expect(await backlogOf(here, 'billing')).toEqual([]);
  });

  it.each([
    { elementCalculator: 'fixed' },
    { durability: 'none' },
    { subscriberGroups: [{ name: 'billing', filter: { kind: 'new' } }] },
  ])('and is no mismatch for %j after a restart', async (config) => {
    const { first, second, publisher } = await openTwoTabs(CONFIG);
    await publisher.publish('expired');
    await Promise.all([first.close(), second.close()]);
    moveClock(2000);
    const topic = await (await connect()).getTopic('orders', config);
    expect((await statsOf(topic)).messages).toBe(0);
  });
});
