import { listMaps, openMap } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { expect, it } from 'vitest';
import {
  expectFailure,
  holdWrites,
  interceptWrites,
  isPending,
} from '../../testing/src/behaviour/tabs.test.support.js';
import { openInTabs } from './tabs.test.support.js';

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
