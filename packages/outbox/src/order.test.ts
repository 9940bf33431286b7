import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { oldestFirst } from './order.ts';
import { openTab, refuse, valuesOf } from './tabs.test.support.js';

test('getPending keeps call order across keys within one millisecond, and a redrive goes to the back', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const { outbox } = await openTab({ orderBy: (key) => key, send: refuse });
  for (const key of [9, 3]) {
    await outbox.enqueue(key);
    await outbox.drain();
  }
  await outbox.pause();
  await Promise.all([16, 5, 12, 0, 5].map((key) => outbox.enqueue(key)));
  await outbox.redrive();
  await outbox.enqueue(1);
  expect(valuesOf(await outbox.getPending())).toEqual([16, 5, 12, 0, 5, 9, 3, 1]);
});

test('values that line up behind a clear keep their order too', async () => {
  const { outbox } = await openTab({ orderBy: (key) => key });
  await outbox.pause();
  await Promise.all([outbox.clear(), ...[4, 2, 3, 1].map((key) => outbox.enqueue(key))]);
  expect(valuesOf(await outbox.getPending())).toEqual([4, 2, 3, 1]);
});

const inChannels = (stored) => [0, 1, 2].map((channel) => stored.filter((element) => element.channel === channel));

test('merging keeps the order of time, of each channel and of each tab', () => {
  const write = fc.record({ tab: fc.nat(2), channel: fc.nat(2), tick: fc.constantFrom(0, 0, 0, 0, 1) });
  const property = fc.property(fc.array(write, { maxLength: 30 }), (writes) => {
    const serials = [0, 100, 3];
    let now = 0;
    const stored = writes.map(({ tab, channel, tick }) => ({
      channel,
      timestamp: (now += tick),
      value: { tab, serial: ++serials[tab] },
    }));
    const views = (elements) => ({
      times: elements.map(({ timestamp }) => timestamp),
      channels: inChannels(elements),
      tabs: [0, 1, 2].map((tab) => elements.filter(({ value }) => value.tab === tab)),
    });
    expect(views(oldestFirst(inChannels(stored)))).toEqual(views(stored));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a channel's order wins over serials that disagree with it", () => {
  const stored = [2, 1].map((serial) => ({ channel: 0, timestamp: 0, value: { tab: 0, serial } }));
  expect(oldestFirst(inChannels(stored))).toEqual(stored);
});
