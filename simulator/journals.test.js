// What a page has yet to store as it goes to sleep, at moments that seeds seldom reach.
import { TopicError } from 'tabtopics';
import { listMaps, openMap } from 'tabtopics/state';
import { expect, test } from 'vitest';
import { MINUTE_MS, setUp } from './stage.js';

const codeOf = (promise) =>
  promise.then(
    () => 'stored',
    ({ code }) => code,
  );

const failNextWrite = ({ disk }) =>
  disk.traps.push({ before: () => Promise.reject(new TopicError('STORAGE_FAILED', 'Staged.')) });

/** Keeps the engine's `null` answers, which say that a batch followed a gap, from reaching any tab. */
function dropRefusals(world) {
  world.bug.tamper = ({ type, value }) => type === 'RAW' && value === null && 'drop';
}

async function closePage(world, tab, onPagehide) {
  tab.sleep({ mayReturn: false, isCached: false });
  void onPagehide?.();
  await world.scheduler.runFor(0);
  tab.kill({ losesMessages: true });
  world.bug.tamper = undefined;
  world.hosts.crash(world.hosts.current.thread);
}

/** Has one publish fail while the next is in flight behind it. */
async function failAheadOf(value, { world, settle }, topic) {
  const publisher = await topic.createPublisher({ onFailure: 'continue' });
  dropRefusals(world);
  failNextWrite(world);
  const failed = codeOf(publisher.publish('failed'));
  void publisher.flush().catch(() => {});
  const behind = publisher.publish(value);
  void publisher.flush().catch(() => {});
  expect(await settle(failed)).toBe('STORAGE_FAILED');
  return { publisher, behind };
}

test('publishes behind one that failed are stored though the page closes before they come back', async () => {
  const stage = await setUp();
  const { tab, topic } = await stage.openTab('closer');
  const { publisher } = await failAheadOf('behind', stage, topic);
  await closePage(stage.world, tab, () => publisher.publish('last'));
  expect(await stage.storedIn((await stage.openTab('heir')).topic)).toEqual(['behind', 'last']);
});

test('they are stored once if the page returns', async () => {
  const stage = await setUp();
  const { tab, topic } = await stage.openTab('sleeper');
  const { behind } = await failAheadOf('behind', stage, topic);
  tab.sleep({ mayReturn: true, isCached: true });
  stage.world.bug.tamper = undefined;
  await stage.openTab('heir');
  tab.wake();
  await stage.settle(behind);
  expect(await stage.storedIn(topic)).toEqual(['behind']);
});

test('a publish that waits for room as the page closes is stored if the next page finds some', async () => {
  const { world, settle, openTab, storedIn } = await setUp();
  const { tab, session, topic, link, publisher } = await openTab('closer');
  await settle(session.getTopic('orders', { capacity: 1 }));
  await settle(publisher.publish('first'));
  void publisher.publish('waiting');
  await world.scheduler.runFor(1000);
  link.far.isCut = true;
  void topic.clear();
  await world.scheduler.runFor(1000);
  await closePage(world, tab);
  expect(await storedIn((await openTab('heir')).topic)).toEqual(['waiting']);
});

test('writes to a map behind one that failed are stored though the page closes before they come back', async () => {
  const { world, settle, openTab } = await setUp();
  const { tab, session } = await openTab('closer');
  const map = await settle(openMap(session, 'cart'));
  dropRefusals(world);
  failNextWrite(world);
  const failed = codeOf(map.set('failed', 1));
  await world.scheduler.runFor(0);
  void map.set('behind', 1);
  expect(await settle(failed)).toBe('STORAGE_FAILED');
  await closePage(world, tab, () => map.set('last', 1));
  const found = await settle(openMap((await openTab('heir')).session, 'cart'));
  expect([...found.keys()]).toEqual(['behind', 'last']);
});

test('an update that is waiting to run again as the page closes is stored once, with what follows it', async () => {
  const { world, settle, openTab } = await setUp();
  const [{ tab, session }, other] = [await openTab('closer'), await openTab('other')];
  const [map, theirs] = await settle(Promise.all([openMap(session, 'cart'), openMap(other.session, 'cart')]));
  tab.thread.pause();
  await settle(theirs.set('tea', 1));
  dropRefusals(world);
  void map.update('tea', (count = 0) => count + 1);
  tab.thread.resume();
  await world.scheduler.runFor(1000);
  await closePage(world, tab, () => map.set('last', 1));
  await world.scheduler.runFor(MINUTE_MS);
  expect([theirs.get('tea'), theirs.get('last')]).toEqual([2, 1]);
});

test.each(['returns', 'closes'])('a write to a map made on a full disk is stored if the page %s', async (fate) => {
  const { world, settle, openTab } = await setUp();
  const { tab, session, link } = await openTab('sleeper');
  world.disk.conditions.full++;
  const map = await settle(openMap(session, 'cart', { durability: 'strict' }));
  link.near.isCut = true;
  const outcome = codeOf(map.set('tea', 1));
  tab.sleep({ mayReturn: fate === 'returns', isCached: true });
  if (fate === 'closes') tab.kill({ losesMessages: true });
  world.hosts.crash(world.hosts.current.thread);
  world.disk.conditions.full--;
  const heir = await openTab('heir');
  if (fate === 'returns') {
    tab.wake();
    expect(await settle(outcome)).toBe('stored');
  }
  expect((await settle(openMap(heir.session, 'cart'))).get('tea')).toBe(1);
  expect(await settle(listMaps(heir.session))).toEqual([{ name: 'cart', durability: 'strict' }]);
});

test('a closing page’s write does not bring back a map that was destroyed', async () => {
  const { world, settle, openTab } = await setUp();
  const [{ tab, session, link }, other] = [await openTab('closer'), await openTab('other')];
  const map = await settle(openMap(session, 'cart'));
  link.near.isCut = link.far.isCut = true;
  await settle((await settle(openMap(other.session, 'cart'))).destroy());
  await closePage(world, tab, () => map.set('tea', 1));
  await world.scheduler.runFor(MINUTE_MS);
  expect(await settle(listMaps(other.session))).toEqual([]);
});

test('a map in memory that was made and written to on a full disk stays open under the next engine', async () => {
  const { world, settle, openTab } = await setUp();
  const { session } = await openTab('tab');
  // This reserves revisions, which takes room.
  await settle((await settle(openMap(session, 'cart'))).set('tea', 1));
  world.disk.conditions.full++;
  const map = await settle(openMap(session, 'cursors', { durability: 'none' }));
  await settle(map.set('mine', 1));
  world.hosts.crash(world.hosts.current.thread);
  world.disk.conditions.full--;
  await world.scheduler.runFor(5000);
  expect(await settle(codeOf(map.set('mine', 2)))).toBe('stored');
});
