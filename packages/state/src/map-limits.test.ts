import { openMap } from 'tabtopics/state';
import { expect, it } from 'vitest';
import {
  MIB,
  expectFailure,
  failWritesOf,
  interceptWrites,
  numbers,
} from '../../testing/src/behaviour/tabs.test.support.js';
import { heardBy, openInTabs, reopen } from './tabs.test.support.js';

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
