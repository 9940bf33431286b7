import { listMaps } from 'tabtopics/state';
import { describe, expect, it, vi } from 'vitest';
import { expectFailure, numbers } from '../../testing/src/behaviour/tabs.test.support.js';
import { heardBy, openInTabs, reopen } from './tabs.test.support.js';

describe('reading', () => {
  it('holds what is stored when it opens, in key order', async () => {
    const [here] = await openInTabs(1);
    for (const key of ['b', 'a', '10', '9', '__proto__']) await here.set(key, { key });
    const late = await reopen(here);
    expect([...late.keys()]).toEqual(['10', '9', '__proto__', 'a', 'b']);
    expect([...late][3]).toEqual(['a', { key: 'a' }]);
    expect([...late.values()]).toEqual([...late.entries()].map(([, value]) => value));
    expect([late.size, late.has('a'), late.has('z'), late.get('z'), late.getRevision('z')]).toEqual([
      5,
      true,
      false,
      undefined,
      0,
    ]);
  });

  it('gives the same object until the key changes, in the writing tab too', async () => {
    const [here, there] = await openInTabs(2);
    const value = { count: 1 };
    const stored = here.set('a', value);
    value.count = 2;
    const shown = here.get('a');
    await stored;
    await there.set('b', 1);
    expect(here.get('a')).toBe(shown);
    expect(there.get('a')).toBe(there.get('a'));
    expect([shown, there.get('a')]).toEqual([{ count: 1 }, { count: 1 }]);
  });

  it.each([
    null,
    0,
    '',
    false,
    new Date(5),
    7n,
    new Map([[1, new Set([2])]]),
    new Uint8Array(5000),
    'x'.repeat(50_000),
  ])('keeps value %# across a restart', async (value) => {
    const [here] = await openInTabs(1);
    await here.set('a', value);
    expect((await reopen(here)).get('a')).toEqual(value);
  });

  it('keeps maps apart from topics, and lists them', async () => {
    const [here] = await openInTabs(1, { durability: 'strict' });
    const session = here.getSession();
    expect([await session.getTopicNames(), await listMaps(session)]).toEqual([
      [],
      [{ name: 'cart', durability: 'strict' }],
    ]);
  });
});

describe('writing', () => {
  it('shows own writes at once, and tells every tab', async () => {
    const [here, there] = await openInTabs(2);
    const [local, remote] = [heardBy(here), heardBy(there)];
    const calls = [here.set('a', 1), here.update('a', (count) => count + 1)];
    expect([here.get('a'), there.get('a'), here.getRevision('a')]).toEqual([2, undefined, 0]);
    expect(await Promise.all(calls)).toEqual([expect.any(Number), 2]);
    await here.delete('a');
    await there.set('b', undefined);
    expect(local.flat()).toEqual([
      { key: 'a', value: 1, previous: undefined, isLocal: true },
      { key: 'a', value: 2, previous: 1, isLocal: true },
      { key: 'a', value: undefined, previous: 2, isLocal: true },
    ]);
    expect(remote.flat()).toEqual([
      { key: 'a', value: 2, previous: undefined, isLocal: false },
      { key: 'a', value: undefined, previous: 2, isLocal: false },
    ]);
  });

  it('never shows an older value of its own while typing', async () => {
    const [here] = await openInTabs(1);
    const heard = heardBy(here);
    const calls = [];
    for (const count of numbers(200)) {
      calls.push(here.set('text', count));
      for (let wait = 0; wait < count % 37; wait++) await undefined;
    }
    await Promise.all(calls);
    expect(heard.flat().map(({ value }) => value)).toEqual(numbers(200));
  });

  it('never gives a revision out twice, across deletes and restarts', async () => {
    const [here] = await openInTabs(1, { durability: 'none' });
    const revisions = await Promise.all([here.set('a', 1), here.set('b', 1)]);
    expect(here.getRevision('b')).toBe(revisions[1]);
    await here.clear();
    const next = await reopen(here);
    revisions.push(await next.set('a', 1));
    expect(revisions).toEqual([...new Set(revisions)].sort((a, b) => a - b));
  });

  it('with ifRevision shows nothing early, and lets one of two tabs win', async () => {
    const maps = await openInTabs(2);
    const calls = maps.map((map, index) => map.set('a', index, { ifRevision: 0 }));
    expect(maps[0].has('a')).toBe(false);
    const revision = await calls[0];
    await expectFailure(calls[1], 'CONFLICT', /"a" is at revision/);
    await expectFailure(maps[1].delete('a', { ifRevision: revision + 1 }), 'CONFLICT');
    await maps[1].delete('a', { ifRevision: revision });
    expect(maps[1].size).toBe(0);
  });

  it('runs an update again on the stored value when the write before it conflicts', async () => {
    const [here] = await openInTabs(1);
    await here.set('a', 1);
    const refused = expectFailure(here.set('a', 100, { ifRevision: 0 }), 'CONFLICT');
    expect(await here.update('a', (count) => count + 1)).toBe(2);
    await refused;
  });

  it('clears at once, and keeps what is set afterwards', async () => {
    const [here, there] = await openInTabs(2);
    await Promise.all([here.set('a', 1), there.set('b', 2)]);
    const calls = [here.set('c', 3), here.clear(), here.update('a', (count = 10) => count + 1)];
    expect([...here]).toEqual([['a', 11]]);
    await Promise.all(calls);
    expect([...(await reopen(there, here))]).toEqual([['a', 11]]);
  });

  it('tells listeners in order when one of them writes', async () => {
    const [here] = await openInTabs(1);
    here.subscribe(([{ value }]) => value < 3 && here.set('a', value + 1));
    const heard = heardBy(here);
    await here.set('a', 1);
    expect(heard.flat().map(({ value }) => value)).toEqual([1, 2, 3]);
  });
});

describe('update', () => {
  it.each([
    ['at once', (map) => Promise.all(numbers(300).map(() => map.update('n', (count = 0) => count + 1)))],
    [
      'in turn',
      async (map) => {
        const results = [];
        while (results.length < 300) results.push(await map.update('n', (count = 0) => count + 1));
        return results;
      },
    ],
  ])('loses none of five tabs that count %s', async (_, count) => {
    const maps = await openInTabs(5);
    const results = await Promise.all(maps.map(count));
    expect(results.flat().sort((a, b) => a - b)).toEqual(numbers(1501).slice(1));
    await vi.waitFor(() => expect(maps.map((map) => map.get('n'))).toEqual(Array(5).fill(1500)));
  });

  it('is not starved by tabs that write without pause', async () => {
    const [slow, ...busy] = await openInTabs(4);
    let isDone = false;
    const floods = busy.map(async (map) => {
      for (let count = 0; !isDone && count < 1000; count++) await map.set('n', count);
    });
    await busy[0].set('other', 1);
    const change = vi.fn((count) => count + 1);
    await slow.update('n', change);
    isDone = true;
    await Promise.all(floods);
    expect(change.mock.calls.length).toBeLessThanOrEqual(3);
  });

  it('gets a copy, which it may change in place', async () => {
    const [here] = await openInTabs(1);
    await here.set('list', [1]);
    const before = here.get('list');
    await here.update('list', (list) => (list.push(2), list));
    expect([before, here.get('list')]).toEqual([[1], [1, 2]]);
  });

  it('rejects with what change throws, unless that came of an outdated value', async () => {
    const [here, there] = await openInTabs(2);
    const take = (count) => {
      if (!count) throw new RangeError('None left.');
      return count - 1;
    };
    const stocked = there.set('stock', 1);
    expect(await here.update('stock', take)).toBe(0);
    await expect(here.update('stock', take)).rejects.toThrow(RangeError);
    await stocked;
  });
});
