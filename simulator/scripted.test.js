// Cases that seeds reach only once in thousands, staged in the same world.
import { TopicError } from 'tabtopics';
import { runAsLeader } from 'tabtopics/leader';
import { openMap, transaction } from 'tabtopics/state';
import { expect, test } from 'vitest';
import { MINUTE_MS, setUp } from './stage.js';

test('publishes that close has failed are not sent on a later link', async () => {
  const { settle, openTab, storedIn } = await setUp();
  const { topic, link, publisher } = await openTab('tab');
  link.near.isCut = true;
  const outcome = publisher.publish('late').catch(({ code }) => code);
  await settle(publisher.close());
  expect(await outcome).toBe('CLOSED');
  link.lose(1);
  expect(await storedIn(topic)).toEqual([]);
});

test.each([
  ['is stored once if the page is soon back', MINUTE_MS, 'resolved'],
  ['is in doubt, and not repeated, if the engine has forgotten the page', 120 * MINUTE_MS, 'CLOSED'],
])('a publish that only an unload journal carried %s', async (_, sleepMs, expected) => {
  const { world, settle, openTab, storedIn } = await setUp();
  const { tab, topic, link, publisher } = await openTab('sleeper');
  link.lose(0);
  await world.scheduler.runFor(0);
  const outcome = publisher.publish('once').then(
    () => 'resolved',
    ({ code }) => code,
  );
  tab.sleep({ mayReturn: true, isCached: true });
  expect(await storedIn((await openTab('heir')).topic)).toEqual(['once']);
  await world.scheduler.runFor(sleepMs);
  tab.wake();
  expect([await settle(outcome), await storedIn(topic)]).toEqual([expected, ['once']]);
});

test('a first publish that was lost as the page slept is sent when it wakes', async () => {
  const { world, settle, openTab, storedIn } = await setUp();
  const { tab, topic, link, publisher } = await openTab('sleeper');
  link.near.isCut = true;
  const published = publisher.publish('first');
  tab.sleep({ mayReturn: true, isCached: false });
  await world.scheduler.runFor(MINUTE_MS);
  tab.wake();
  await settle(published);
  expect(await storedIn(topic)).toEqual(['first']);
});

test('a channel that comes back waits for its old handler', async () => {
  const { world, settle, openTab } = await setUp();
  const { tab, topic, publisher } = await openTab('tab');
  await settle(publisher.publish('slow'));
  const member = await settle(topic.createSubscriber({ group: 'billing' }));
  const finishers = [];
  member.consume(() => new Promise((resolve) => finishers.push(resolve)));
  await world.scheduler.runUntil(() => finishers.length, MINUTE_MS);
  tab.sleep({ mayReturn: true, isCached: false });
  await world.scheduler.runFor(1000);
  tab.wake();
  await world.scheduler.runFor(MINUTE_MS);
  expect([member.getChannels(), finishers.length]).toEqual([[0], 1]);
  finishers[0]();
  await world.scheduler.runFor(1000);
  expect(finishers).toHaveLength(2);
});

test('a value that is handled during a seek is committed by a close that follows at once', async () => {
  const { world, settle, openTab } = await setUp();
  const { topic, publisher } = await openTab('tab');
  const { position } = await settle(publisher.publish('only'));
  const member = await settle(topic.createSubscriber({ group: 'billing' }));
  let finish;
  member.consume(() => new Promise((resolve) => (finish = resolve)));
  await world.scheduler.runUntil(() => finish, MINUTE_MS);
  const seeking = member.seek(0, position);
  finish();
  await settle(Promise.all([seeking, member.close()]));
  expect(await settle(topic.getRemainingMessages('billing'))).toBe(0);
});

test('an ephemeral key that a full disk keeps from being set again is set once there is room', async () => {
  const { world, settle, openTab } = await setUp();
  const { tab, session } = await openTab('sleeper');
  const errors = [];
  session.on('error', ({ code }) => errors.push(code));
  const tabs = await settle(openMap(session, 'tabs'));
  await settle(tabs.set('sleeper', true, { ephemeral: true }));
  tab.sleep({ mayReturn: true, isCached: false });
  await world.scheduler.runFor(1000);
  world.disk.conditions.full++;
  tab.wake();
  await world.scheduler.runFor(5000);
  expect([tabs.getRevision('sleeper'), errors]).toEqual([0, ['QUOTA_EXCEEDED']]);
  world.disk.conditions.full--;
  await world.scheduler.runFor(5000);
  expect(tabs.getRevision('sleeper')).toBeGreaterThan(0);
});

test('an ephemeral key that a new engine brings back is still its page’s to set again', async () => {
  const { world, settle, openTab } = await setUp();
  const { tab, session } = await openTab('sleeper');
  session.on('error', () => {});
  const tabs = await settle(openMap(session, 'tabs'));
  const revision = await settle(tabs.set('sleeper', true, { ephemeral: true }));
  const other = await settle(openMap((await openTab('other')).session, 'tabs'));
  await settle(other.set('other', true));
  const nap = async () => {
    tab.sleep({ mayReturn: true, isCached: false });
    await world.scheduler.runFor(1000);
    tab.wake();
    await world.scheduler.runFor(500);
  };
  world.disk.conditions.full++;
  await nap();
  expect(tabs.getRevision('sleeper')).toBe(0);
  world.hosts.crash(world.hosts.current.thread);
  await world.scheduler.runFor(5000);
  expect(tabs.getRevision('sleeper')).toBe(revision);
  world.disk.conditions.full--;
  await nap();
  expect(tabs.getRevision('sleeper')).toBeGreaterThan(revision);
});

test('an ephemeral key that another tab removes as it is being stored is not set again', async () => {
  const { world, settle, openTab } = await setUp();
  const tabs = await settle(openMap((await openTab('owner')).session, 'tabs'));
  const other = await settle(openMap((await openTab('other')).session, 'tabs'));
  // Writes that wait behind the first share a transaction, so the owner hears only that its key is gone.
  const { thread } = world.hosts.current;
  thread.pause();
  const writes = [];
  for (const write of [
    () => other.set('first', true),
    () => tabs.set('owner', true, { ephemeral: true }),
    () => other.clear(),
  ]) {
    writes.push(write());
    await world.scheduler.runFor(200);
  }
  thread.resume();
  await settle(Promise.all(writes));
  expect(tabs.size).toBe(0);
  world.hosts.crash(thread);
  await world.scheduler.runFor(5000);
  expect([tabs.size, other.size]).toEqual([0, 0]);
});

test('an ephemeral key whose page slept before it heard the answer is set again', async () => {
  const { world, settle, openTab } = await setUp();
  const { tab, session, link } = await openTab('sleeper');
  const tabs = await settle(openMap(session, 'tabs'));
  const other = await settle(openMap((await openTab('other')).session, 'tabs'));
  link.far.isCut = true;
  const set = tabs.set('sleeper', true, { ephemeral: true });
  await world.scheduler.runFor(500);
  expect(other.size).toBe(1);
  tab.sleep({ mayReturn: true, isCached: false });
  await world.scheduler.runFor(1000);
  expect(other.size).toBe(0);
  tab.wake();
  await settle(set);
  await world.scheduler.runFor(5000);
  expect(other.size).toBe(1);
});

test('a term that a full disk did not store is not given again by the next engine', async () => {
  const { world, openTab } = await setUp();
  const { session } = await openTab('tab');
  const terms = [];
  const leadOnce = async () => {
    const election = runAsLeader(session, 'feed', ({ term }) => terms.push(term));
    await world.scheduler.runFor(5000);
    void election.close();
    await world.scheduler.runFor(5000);
  };
  await leadOnce();
  world.disk.conditions.full++;
  await leadOnce();
  world.hosts.crash(world.hosts.current.thread);
  await leadOnce();
  expect(terms).toHaveLength(3);
  expect(terms[2]).toBeGreaterThan(terms[1]);
});

test('a page that only ever saw a full disk has its last publish stored once there is room', async () => {
  const { world, openTab, storedIn } = await setUp();
  const { topic } = await openTab('heir');
  topic.getTopicService().on('error', () => {});
  world.disk.conditions.full++;
  const { tab, publisher } = await openTab('closer');
  tab.sleep({ mayReturn: false, isCached: false });
  void publisher.publish('last');
  await world.scheduler.runFor(0);
  tab.kill({ losesMessages: true });
  world.hosts.crash(world.hosts.current.thread);
  await world.scheduler.runFor(MINUTE_MS);
  world.disk.conditions.full--;
  await world.scheduler.runFor(MINUTE_MS);
  expect(await storedIn(topic)).toEqual(['last']);
});

test('a journal that needs no record is stored once, though no page can remove it for a while', async () => {
  const { world, openTab, storedIn } = await setUp();
  const heir = await openTab('heir');
  heir.session.on('error', () => {});
  world.disk.conditions.full++;
  const { tab, publisher } = await openTab('closer');
  world.disk.conditions.full--;
  tab.sleep({ mayReturn: false, isCached: false });
  void publisher.publish('last');
  await world.scheduler.runFor(0);
  tab.kill({ losesMessages: true });
  const { journalStore } = heir.tab.platform;
  const { remove } = journalStore;
  journalStore.remove = () => {};
  await world.scheduler.runFor(MINUTE_MS);
  journalStore.remove = remove;
  world.hosts.crash(world.hosts.current.thread);
  expect(await storedIn(heir.topic)).toEqual(['last']);
});

test('a leader that was replaced on a full disk stays deposed under the next engine', async () => {
  const { world, settle, openTab } = await setUp();
  const [hung, rival] = [await openTab('hung'), await openTab('rival')];
  const map = await settle(openMap(hung.session, 'feed'));
  let leadership;
  runAsLeader(hung.session, 'feed', (given) => (leadership ??= given), { timeoutMs: 2000 });
  await world.scheduler.runFor(1000);
  const election = runAsLeader(rival.session, 'feed', () => {});
  await world.scheduler.runFor(1000);
  world.disk.conditions.full++;
  hung.link.far.isCut = true;
  hung.tab.thread.pause();
  await world.scheduler.runFor(MINUTE_MS);
  expect(election.isLeader).toBe(true);

  rival.tab.thread.pause();
  world.hosts.crash(world.hosts.current.thread);
  world.disk.conditions.full--;
  hung.tab.thread.resume();
  const write = transaction(hung.session, (tx) => (leadership.fence(tx), tx.set(map, 'cursor', 1)));
  await expect(settle(write)).rejects.toMatchObject({ code: 'NOT_LEADER' });
});

test('a leader whose resignation could not be stored at first is replaced all the same', async () => {
  const { world, openTab } = await setUp();
  const elections = [];
  for (const name of ['first', 'second']) {
    elections.push(runAsLeader((await openTab(name)).session, 'feed', () => {}));
    await world.scheduler.runFor(1000);
  }
  world.disk.traps.push({ before: () => Promise.reject(new TopicError('STORAGE_FAILED', 'Staged.')) });
  void elections[0].close();
  await world.scheduler.runFor(5000);
  expect(elections[1].isLeader).toBe(true);
});

test('settings heard of before a reconnection do not replace newer ones', async () => {
  const { world, settle, openTab } = await setUp();
  const [{ session, topic, link }, other] = [await openTab('tab'), await openTab('other')];
  link.near.isCut = true;
  const opening = session.getTopic('another');
  await settle(other.session.getTopic('orders', { channelCount: 2 }));
  await world.scheduler.runFor(100);
  link.far.isCut = true;
  await settle(other.session.getTopic('orders', { channelCount: 3 }));
  link.lose(1);
  await settle(opening);
  expect(topic.getChannelCount()).toBe(3);
});

test('a map that was made on a full disk stays open under the next engine', async () => {
  const { world, settle, openTab } = await setUp();
  const { session } = await openTab('tab');
  world.disk.conditions.full++;
  const map = await settle(openMap(session, 'cart'));
  world.hosts.crash(world.hosts.current.thread);
  await world.scheduler.runFor(5000);
  world.disk.conditions.full--;
  expect(await settle(map.update('tea', () => 1))).toBe(1);
});

test('a subscription hears a new engine’s replay once, though its first try at resuming is cut short', async () => {
  const { world, settle, openTab } = await setUp();
  const [listener, sender] = [await openTab('listener'), await openTab('sender')];
  const subscription = listener.session.createSubscription();
  await settle(subscription.subscribe('news'));
  const heard = [];
  void (async () => {
    for await (const { message } of subscription.receive()) heard.push(message);
  })();
  listener.tab.thread.pause();
  world.hosts.crash(world.hosts.current.thread);
  await settle(sender.session.publish('news', 'once'));
  world.bug.tamper = ({ event }) => {
    if (event?.type !== 'messages') return;
    world.bug.tamper = ({ type }) => type === 'RAW' && 'drop';
  };
  listener.tab.thread.resume();
  await world.scheduler.runUntil(() => heard.length, MINUTE_MS);
  world.bug.tamper = undefined;
  [...world.hosts.links].find(({ tab }) => tab === listener.tab).lose(1);
  await world.scheduler.runFor(MINUTE_MS);
  expect(heard).toEqual(['once']);
});

test('a group is not left lagging by a clear that a full disk kept from being stored', async () => {
  const { world, settle, openTab } = await setUp();
  const { topic, publisher } = await openTab('tab');
  const member = await settle(topic.createSubscriber({ group: 'billing' }));
  const [{ position }] = await settle(Promise.all(['cleared', 'kept'].map((value) => publisher.publish(value))));
  world.disk.conditions.full++;
  await settle(topic.clear(new Map([[0, position]])));
  world.hosts.crash(world.hosts.current.thread);
  world.disk.conditions.full--;
  await world.scheduler.runFor(MINUTE_MS);
  expect([await settle(topic.getRemainingMessages('billing')), (await settle(member.receive())).value]).toEqual([
    1,
    'kept',
  ]);
});

test('a direct subscriber that was closed through a deposed engine holds no values', async () => {
  const { world, settle, openTab, storedIn } = await setUp();
  const { topic, link, publisher } = await openTab('tab');
  await settle(topic.destroySubscriberGroup('billing'));
  const subscriber = await settle(topic.createSubscriber());
  const { lose } = link;
  link.lose = () => {};
  world.disk.conditions.full++;
  await settle(world.hosts.elect());
  await settle(subscriber.close());
  world.disk.conditions.full--;
  lose(1);
  await world.scheduler.runFor(MINUTE_MS);
  await settle(publisher.publish('unread'));
  expect(await storedIn(topic)).toEqual([]);
});
