import { listMaps, openMap } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { describe, expect, it, vi } from 'vitest';
import {
  MIB,
  expectFailure,
  failWritesOf,
  holdWrites,
  interceptWrites,
} from '../../testing/src/behaviour/tabs.test.support.js';
import { isPending, numbers } from '../../testing/src/behaviour/tabs.test.support.js';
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

describe('bad input, limits and a full disk', () => {
  it('names the cause', async () => {
    const [here] = await openInTabs(1);
    await expectFailure(openMap({}, 'a'), 'INVALID_ARGUMENT', /openMap: session/);
    await expectFailure(openMap(here.getSession(), ''), 'INVALID_ARGUMENT', /map name/);
    await expectFailure(openMap(here.getSession(), 'a', { durable: 1 }), 'INVALID_ARGUMENT', /durable/);
    await expectFailure(here.set(1, 1), 'INVALID_ARGUMENT', /Map "cart": a key/);
    await expectFailure(here.set('a', 1, { expiryMs: 0 }), 'INVALID_ARGUMENT', /expiryMs/);
    await expectFailure(
      here.update('a', () => 1, { ifRevision: 1 }),
      'INVALID_ARGUMENT',
      /ifRevision/,
    );
    await expectFailure(
      here.update('a', async () => 1),
      'INVALID_ARGUMENT',
      /synchronous/,
    );
    await expectFailure(
      here.set('a', () => {}),
      'INVALID_VALUE',
      /Map "cart"/,
    );
    await expectFailure(here.set('a', new Uint8Array(33 * MIB)), 'TOO_LARGE', /map "cart"/);
    let inner;
    await here.update('b', () => void (inner = here.set('c', 1)));
    await expectFailure(inner, 'INVALID_ARGUMENT', /may run again/);
    expect(here.size).toBe(0);
  });

  it('refuses the key past 100,000 alone, and opens them all', async () => {
    const [here] = await openInTabs(1);
    const calls = numbers(100_000).map((index) => here.set(`k${index}`, index));
    await expectFailure(here.set('extra', 1), 'TOO_LARGE', /100,000 keys/);
    await Promise.all([...calls, here.set('k0', 'changed')]);
    expect([here.size, here.has('extra')]).toEqual([100_000, false]);
    const late = await reopen(here);
    expect([late.size, late.get('k0'), late.get('k99999')]).toEqual([100_000, 'changed', 99_999]);
  }, 60_000);

  it('refuses the write past 64 MiB', async () => {
    const [here] = await openInTabs(1);
    const value = new Uint8Array(30 * MIB);
    for (const key of ['a', 'b', 'b']) await here.set(key, value);
    await expectFailure(here.set('c', value), 'TOO_LARGE', /64 MiB/);
    expect([...here.keys()]).toEqual(['a', 'b']);
  });

  it('undoes what was shown early, and loses nothing else', async () => {
    const disk = interceptWrites();
    const [here, there] = await openInTabs(2);
    await Promise.all([here.set('a', 1), here.set('photo', 'x'.repeat(10_000))]);
    const heard = heardBy(here);
    failWritesOf(disk, 'map-page","', 'QUOTA_EXCEEDED');
    disk.beforeWrite = (
      (fail) => (changes) =>
        fail(changes.filter((change) => 'key' in change))
    )(disk.beforeWrite);
    const refused = [here.set('a', 2), here.set('b', 2)].map((call) => expectFailure(call, 'QUOTA_EXCEEDED'));
    await Promise.all([...refused, here.delete('photo')]);
    expect(heard.at(-1)).toEqual([
      { key: 'a', value: 1, previous: 2, isLocal: false },
      { key: 'b', value: undefined, previous: 2, isLocal: false },
    ]);
    disk.beforeWrite = () => {};
    await there.set('c', 3);
    expect(Object.fromEntries(await reopen(here, there))).toEqual({ a: 1, c: 3 });
  });

  it("changes to or from durability 'none' only while empty", async () => {
    const [here] = await openInTabs(1);
    await here.set('a', 1);
    await expectFailure(openMap(here.getSession(), 'cart', { durability: 'none' }), 'CONFIG_MISMATCH');
    await here.clear();
    await (await openMap(here.getSession(), 'cart', { durability: 'none' })).set('a', 2);
    expect([here.get('a'), (await reopen(here)).size]).toEqual([2, 0]);
  });
});

describe('keys that go by themselves', () => {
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
});

describe('closing', () => {
  it('waits for writes, and leaves other handles open', async () => {
    const disk = interceptWrites();
    const [here] = await openInTabs(1);
    const other = await openMap(here.getSession(), 'cart');
    const reasons = [];
    here.onClose((reason) => reasons.push(reason));
    const release = holdWrites(disk);
    const stored = here.set('a', 1);
    const closing = here.close();
    expect([other.get('a'), here.isActive(), await isPending(closing)]).toEqual([1, false, true]);
    await expectFailure(here.set('a', 2), 'CLOSED');
    release();
    await Promise.all([stored, closing, other.set('b', 2)]);
    expect([reasons, other.size]).toEqual([[undefined], 2]);
  });

  it('follows the map again when it is opened after its last handle closed', async () => {
    const [here, there] = await openInTabs(2);
    await here.close();
    await there.set('a', 1);
    const again = await openMap(here.getSession(), 'cart');
    await there.set('b', 2);
    expect(Object.fromEntries(again)).toEqual({ a: 1, b: 2 });
  });

  it('destroys it in every tab, and a new one starts empty', async () => {
    const [here, there] = await openInTabs(2);
    await here.set('a', 1);
    const reason = new Promise((resolve) => there.onClose(resolve));
    await here.destroy();
    expect((await reason).code).toBe('DESTROYED');
    await expectFailure(there.set('a', 2), 'DESTROYED', /openMap/);
    expect(await listMaps(here.getSession())).toEqual([]);
    expect((await openMap(there.getSession(), 'cart')).size).toBe(0);
  });

  it('stores what was written just before its session closed', async () => {
    const [here] = await openInTabs(1);
    void here.set('a', 1);
    await here.getSession().close();
    expect((await openMap(await connect(), 'cart')).get('a')).toBe(1);
  });
});
