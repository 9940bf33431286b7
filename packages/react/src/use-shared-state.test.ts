import { openMap } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { failWritesOf, interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { useMap, useSharedState } from './index.ts';
import { mount } from './mount.test.support.js';

const elsewhere = async (name = 'm') => openMap(await connect(), name);
const shows = (view, value) => expect.poll(() => view.current[0]).toEqual(value);
const ready = (view) => expect.poll(() => view.current[2].isReady).toBe(true);

describe('useSharedState', () => {
  test('shows the fallback, never writes it, and keeps its identity', async () => {
    const other = await elsewhere();
    const view = mount(await connect(), () => useSharedState('m', 'list', []));
    await ready(view);
    const [fallback, setValue] = view.current;
    setValue((same) => same);
    setValue(undefined);
    await other.set('list', null);
    await shows(view, null);
    await other.delete('list');
    await shows(view, []);
    expect(view.current.slice(0, 2)).toSatisfy(([value, set]) => value === fallback && set === setValue);
    setValue((same) => same);
    expect((await elsewhere()).size).toBe(0);
  });

  test('takes a lazy fallback, and one that differs on every render', async () => {
    let count = 0;
    const view = mount(await connect(), () => [
      useSharedState('m', 'a', () => ++count),
      useSharedState('m', 'b', ++count),
    ]);
    const [[lazy]] = view.current;
    await expect.poll(() => view.current[1][2].isReady).toBe(true);
    expect(view.current[0][0]).toBe(lazy);
  });

  test('only a change of its own key renders', async () => {
    const other = await elsewhere();
    const session = await connect();
    const view = mount(session, () => useSharedState('m', 'mine', 0));
    await ready(view);
    const renderCount = view.results.length;
    const near = await openMap(session, 'm');
    await other.set('theirs', 1);
    await expect.poll(() => near.get('theirs')).toBe(1);
    expect(view.results).toHaveLength(renderCount);
    await other.set('mine', 1);
    await shows(view, 1);
  });

  test('writes made before connect show at once in every hook, and an update then builds on what is stored', async () => {
    const other = await elsewhere();
    await other.set('count', 100);
    let open;
    const session = new Promise((resolve) => (open = resolve));
    const view = mount(session, () => ['count', 'count', 'text'].map((key) => useSharedState('m', key, 0)));
    const valuesOf = (result) => result.map(([value]) => value);
    view.current[0][1]((count) => count + 1);
    for (const text of ['a', 'ab']) view.current[2][1](text);
    const from = view.results.length;
    expect(valuesOf(view.render().at(-1))).toEqual([1, 1, 'ab']);

    open(await connect());
    await expect
      .poll(() => [...other])
      .toEqual([
        ['count', 101],
        ['text', 'ab'],
      ]);
    expect([...new Set(view.results.slice(from).map((each) => valuesOf(each).join()))]).toEqual([
      '1,1,ab',
      '101,101,ab',
    ]);
  });

  test('no update from two tabs is lost, even after unmounting', async () => {
    const other = await elsewhere();
    const view = mount(await connect(), () => useSharedState('m', 'count', 0));
    await ready(view);
    const increment = () => view.current[1]((count) => count + 1);
    for (let round = 0; round < 20; round++) {
      if (round === 10) view.unmount();
      increment();
      await other.update('count', (count = 0) => count + 1);
    }
    await expect.poll(() => other.get('count')).toBe(40);
  });

  test('follows a change of key or map in the same render', async () => {
    const session = await connect();
    const map = await openMap(session, 'm');
    await Promise.all([map.set('a', 1), map.set('b', 2)]);
    const view = mount(session, ([name, key]) => useSharedState(name, key, 0), ['m', 'a']);
    await shows(view, 1);
    expect(view.render(['m', 'b'])[0][0]).toBe(2);
    expect(view.render(['other', 'b'])[0]).toMatchObject([0, expect.any(Function), { isReady: false }]);
    expect(view.render([map, 'a'])[0][0]).toBe(1);
    view.current[1](5);
    await shows(view, 5);
    view.unmount();
    expect(await map.update('a', (count) => count + 1)).toBe(6);
  });

  test('a write that fails is undone and reported, until one succeeds', async () => {
    const disk = interceptWrites();
    const view = mount(await connect(), () => useSharedState('m', 'k', 'fallback'));
    await ready(view);
    failWritesOf(disk, 'doomed');
    view.current[1]('doomed');
    await expect.poll(() => view.current[2].error?.code).toBe('STORAGE_FAILED');
    expect(view.current[0]).toBe('fallback');
    view.current[1]({ method() {} });
    await expect.poll(() => view.current[2].error?.code).toBe('INVALID_VALUE');
    view.current[1]('fine');
    await expect.poll(() => [view.current[0], view.current[2].error]).toEqual(['fine', undefined]);
  });

  test('reports a destroyed map, and the next write makes it again', async () => {
    const view = mount(await connect(), () => useSharedState('m', 'k', 0));
    await ready(view);
    await (await elsewhere()).destroy();
    await expect.poll(() => view.current[2]).toMatchObject({ isReady: false, error: { code: 'DESTROYED' } });
    view.current[1](1);
    await ready(view);
    const other = await elsewhere();
    await expect.poll(() => other.get('k')).toBe(1);
  });

  test('an early write is undone if connect fails', async () => {
    let fail;
    const view = mount(new Promise((_, reject) => (fail = reject)), () => useSharedState('m', 'k', 0));
    view.current[1](1);
    await shows(view, 1);
    fail(new Error('no storage'));
    await expect.poll(() => [view.current[0], view.current[2].error?.message]).toEqual([0, 'no storage']);
  });
});

test('useMap gives the entries in key order, and closes the map when it unmounts', async () => {
  const other = await elsewhere();
  await other.set('b', 2);
  const view = mount(await connect(), () => useMap('m'));
  expect(view.current).toEqual({ entries: [], map: undefined, error: undefined });
  await vi.waitUntil(() => view.current.map);
  const { map, entries } = view.current;
  expect(view.render().at(-1).entries).toBe(entries);
  await Promise.all([map.set('c', 3), other.set('a', 1)]);
  await expect.poll(() => view.current.entries.join(' ')).toBe('a,1 b,2 c,3');
  view.unmount();
  await expect.poll(() => map.isActive()).toBe(false);
});
