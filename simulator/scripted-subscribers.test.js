// Subscribers' cases that seeds reach only once in thousands, staged in the same world.
import { TopicSession } from '@tabtopics/client/internal';
import { expect, test } from 'vitest';
import { MINUTE_MS, setUp } from './stage.js';
import { Tab } from './world/tab.js';

test('a channel that was added while a member had no connection can be used as soon as it is assigned', async () => {
  const { world, settle } = await setUp();
  const connect = (name) => settle(TopicSession.open({}, new Tab(world, name).platform));
  const topic = await settle((await connect('member')).getTopic('orders', { channelCount: 1 }));
  const [link] = world.hosts.links;
  const other = await connect('other');
  let seeking;
  const onChannelsAssigned = (channels) => {
    if (channels.includes(1)) seeking = member.seekToTail(1).then((landings) => [...landings.keys()], String);
  };
  const member = await settle(topic.createSubscriber({ group: 'billing', onChannelsAssigned }));

  link.far.isCut = true;
  await settle(other.getTopic('orders', { channelCount: 2 }));
  // On a slow disk the calls that resume the session share a group commit, whose events go before its replies.
  const { store, thread } = world.hosts.current;
  const { write } = store;
  store.write = (changes) => thread.delay(1000).then(() => write(changes));
  link.lose(0);
  await world.scheduler.runUntil(() => seeking, MINUTE_MS);
  expect(await settle(seeking)).toEqual([1]);
});

test('a seek that happened, and whose channel moved before it was answered, is not said to have done nothing', async () => {
  const { world, settle, openTab } = await setUp();
  const [{ tab, topic, link, publisher }, heir] = [await openTab('sleeper'), await openTab('heir')];
  const { position } = await settle(publisher.publish('passed'));
  const member = await settle(topic.createSubscriber({ group: 'billing' }));
  link.far.isCut = true;
  const outcome = member.seekAndCommit(0, position).catch((error) => error);
  await world.scheduler.runFor(100);
  tab.sleep({ mayReturn: true, isCached: true });
  const successor = await settle(heir.topic.createSubscriber({ group: 'billing' }));
  expect(await settle(successor.getLastCommitted())).toEqual(new Map([[0, position]]));
  tab.wake();
  expect(await settle(outcome)).toMatchObject({
    code: 'NOT_OWNER',
    message: expect.stringContaining('may or may not'),
  });
});
