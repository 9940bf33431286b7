// A quiet world, for tests that stage one case.
import { TopicSession } from '@tabtopics/client/internal';
import { expect } from 'vitest';
import { Tab } from './world/tab.js';
import { World } from './world/world.js';

export const MINUTE_MS = 60_000;

export async function setUp() {
  const world = new World(1, {});
  world.journalGapChance = 0;
  void world.hosts.elect();
  async function settle(promise) {
    let isSettled = false;
    void Promise.allSettled([promise]).then(() => (isSettled = true));
    expect(await world.scheduler.runUntil(() => isSettled, MINUTE_MS)).toBe(true);
    return promise;
  }
  async function openTab(name) {
    const tab = new Tab(world, name);
    const session = await settle(TopicSession.open({ reconnect: { waitMs: 10 * MINUTE_MS } }, tab.platform));
    const topic = await settle(session.getTopic('orders', { channelCount: 1, subscriberGroups: ['billing'] }));
    const link = [...world.hosts.links].find((each) => each.tab === tab);
    return { tab, session, topic, link, publisher: await topic.createPublisher() };
  }
  const storedIn = async (topic) => (await settle(topic.browse(0))).map(({ value }) => value);
  return { world, settle, openTab, storedIn };
}
