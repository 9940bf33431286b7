import { connect } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { useLeader } from './index.ts';
import { mount } from './mount.test.support.js';

test('one task leads under StrictMode, a new function restarts nothing, and disabling hands over', async () => {
  const started = [];
  const useBoth = ({ label, enabled }) => [
    useLeader('feed', ({ signal }) => started.push({ name: 'first', signal }), { enabled, timeoutMs: 5000 }),
    useLeader('feed', ({ signal }) => started.push({ name: label, signal })),
  ];
  const view = mount(await connect(), useBoth, { label: 'stale' });
  const leaders = () => view.current.map(({ isLeader }) => isLeader);
  await expect.poll(leaders).toEqual([true, false]);
  view.render({ label: 'second' });
  view.render({ label: 'second', enabled: false });
  await expect.poll(leaders).toEqual([false, true]);
  expect(started.map(({ name, signal }) => [name, signal.aborted])).toEqual([
    ['first', true],
    ['second', false],
  ]);
  view.unmount();
  await expect.poll(() => started[1].signal.aborted).toBe(true);
});

test('what the task throws is the error until it leads again', async () => {
  const failure = new Error('no feed');
  const task = vi.fn().mockRejectedValueOnce(failure);
  const onError = vi.fn();
  const view = mount(await connect(), () => useLeader('feed', task, { onError }));
  await vi.waitUntil(() => task.mock.calls.length === 2, 10_000);
  await expect.poll(() => view.current).toEqual({ isLeader: true, error: undefined });
  expect(view.results).toContainEqual({ isLeader: false, error: failure });
  expect(onError.mock.calls).toEqual([[failure]]);
});

test('a bad option is named, and a component that has gone never leads', async () => {
  const task = vi.fn();
  const session = await connect();
  mount(session, () => useLeader('feed', task)).unmount();
  const view = mount(session, () => useLeader('feed', task, { prefer: 'hidden' }));
  await expect.poll(() => view.current.error?.message).toContain('prefer');
  expect(task).not.toHaveBeenCalled();
});
