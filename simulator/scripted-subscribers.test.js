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
