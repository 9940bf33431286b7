import { expect, it, vi } from 'vitest';
import { openInTabs, reopen } from './tabs.test.support.js';

it('expire in every tab, and while nobody has the map open', async () => {
  vi.useFakeTimers();
  const [here, there] = await openInTabs(2);
  await Promise.all([here.set('soon', 1, { expiryMs: 500 }), here.set('later', 2, { expiryMs: 60_000 })]);
  await here.set('kept', 3, { expiryMs: 500 });
  await here.set('kept', 3);
  await vi.advanceTimersByTimeAsync(499);
  expect(there.size).toBe(3);
  await vi.advanceTimersByTimeAsync(1);
  expect([[...here.keys()], [...there.keys()]]).toEqual(Array(2).fill(['kept', 'later']));
  vi.setSystemTime(Date.now() + 60_000);
  expect([...(await reopen(here, there)).keys()]).toEqual(['kept']);
});

it('are gone for an update before they are swept', async () => {
  vi.useFakeTimers();
  const [here] = await openInTabs(1);
  await here.set('n', 5, { expiryMs: 500 });
  vi.setSystemTime(Date.now() + 500);
  expect(await here.update('n', (count = 0) => count + 1)).toBe(1);
});

it('expire in their time after the clock is set back', async () => {
  vi.useFakeTimers();
  const [here] = await openInTabs(1);
  await here.set('a', 1, { expiryMs: 500 });
  vi.setSystemTime(Date.now() - 1e10);
  await vi.advanceTimersByTimeAsync(1100);
  expect(here.size).toBe(0);
});

it('go with the session that set them last, and not with its handle', async () => {
  const [here, there] = await openInTabs(2);
  for (const key of ['mine', 'taken']) await here.set(key, 1, { ephemeral: true });
  await there.set('taken', 2, { ephemeral: true });
  await here.close();
  await there.set('plain', 3);
  expect(there.size).toBe(3);
  await here.getSession().close();
  expect([...there.keys()]).toEqual(['plain', 'taken']);
  expect([...(await reopen(there)).keys()]).toEqual(['plain']);
});
