import { listMaps, openMap } from 'tabtopics/state';
import { connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test } from 'vitest';
import { Inspection } from './inspection.ts';
import { MAX_LAG_SAMPLES } from './lag-history.ts';
import { MAX_LIVE_ROWS } from './live-watcher.ts';
import { PAGE_SIZE, readPage } from './stored-pages.ts';

afterEach(() => reset());

async function inspect(config) {
  const session = await connect();
  const topic = await session.getTopic('orders', config);
  const publisher = await topic.createPublisher({ orderBy: 'round-robin' });
  const inspection = new Inspection(session, () => {});
  await inspection.refresh();
  return { session, topic, publisher, inspection };
}

test('the entry loads on a server, and exports only the element', async () => {
  expect(Object.keys(await import('./index.ts'))).toEqual(['TabtopicsInspector']);
});

test.each([0, PAGE_SIZE, PAGE_SIZE + 1, 47])('pages show each of %i values once, in channel order', async (count) => {
  const { topic, publisher } = await inspect({ retainConsumed: true, channelCount: 3 });
  // Most go to one channel, whose first read then runs out in the middle of a page.
  const channelOf = (value) => (value % 5 < 3 ? 0 : (value % 5) - 2);
  const values = Array.from({ length: count }, (_, value) => value);
  for (const value of values) await publisher.publish(value, { orderId: channelOf(value) });

  const pages = [await readPage(topic, [0, 1, 2], new Map())];
  while (pages.at(-1).next) pages.push(await readPage(topic, [0, 1, 2], pages.at(-1).next));
  const rows = pages.flatMap(({ rows }) => rows);
  expect(pages).toHaveLength(Math.max(1, Math.ceil(count / PAGE_SIZE)));
  expect(rows).toEqual(rows.toSorted((a, b) => a.timestamp - b.timestamp));
  expect(rows.toSorted((a, b) => a.source - b.source).map(({ text }) => Number(text))).toEqual(
    values.toSorted((a, b) => channelOf(a) - channelOf(b)),
  );
});

test('a group is abandoned only while it has no members and its backlog has grown', async () => {
  const { topic, publisher, inspection } = await inspect({ subscriberGroups: ['billing'] });
  const isAbandoned = async () => {
    await inspection.refresh();
    return inspection.lag.get('orders', 'billing').isAbandoned;
  };
  expect(await isAbandoned()).toBe(false);
  await publisher.publish(1);
  for (let count = 0; count <= MAX_LAG_SAMPLES; count++) expect(await isAbandoned()).toBe(true);
  expect(inspection.lag.get('orders', 'billing').samples).toEqual(Array(MAX_LAG_SAMPLES).fill(1));

  const member = await topic.createSubscriber({ group: 'billing' });
  await publisher.publish(2);
  expect(await isAbandoned()).toBe(false);
  await member.close();
  expect(await isAbandoned()).toBe(false);
  await publisher.publish(3);
  expect(await isAbandoned()).toBe(true);
});

test('looking at a topic that has just been destroyed does not create it', async () => {
  const { session, topic, publisher, inspection } = await inspect({ retainConsumed: true });
  await publisher.publish(1);
  await inspection.refresh();
  await expect.poll(() => inspection.stored.page?.rows.length).toBe(1);
  await topic.destroy();
  inspection.stored.selectChannel(undefined);
  await inspection.askToDestroy('orders');
  await expect.poll(() => inspection.stored.page?.rows).toEqual([]);
  expect(inspection.destruction).toBeUndefined();
  expect(await session.getTopicNames()).toEqual([]);
});

test('a map is paged as it is now, and looking neither closes, changes nor creates it', async () => {
  const { session, inspection } = await inspect();
  const cart = await openMap(session, 'cart', { durability: 'strict' });
  await Promise.all([...'abcdefghijk'].map((key) => cart.set(key, 1)));
  inspection.selectMap('cart');
  await expect.poll(() => inspection.map.size).toBe(PAGE_SIZE + 1);
  inspection.map.show(9);
  expect(inspection.map.rows).toEqual([{ key: 'k', revision: cart.getRevision('k'), text: '1' }]);
  await cart.delete('a');
  await inspection.refresh();
  expect([inspection.map.pageNumber, inspection.map.rows[0].key]).toEqual([1, 'b']);
  inspection.selectMap('cart');
  await inspection.refresh();
  expect([cart.isActive(), inspection.maps]).toEqual([true, [{ name: 'cart', durability: 'strict' }]]);

  await cart.destroy();
  await inspection.refresh();
  expect(inspection.map).toBeUndefined();
  inspection.selectMap('cart');
  await expect.poll(() => inspection.map.isGone).toBe(true);
  expect(await listMaps(session)).toEqual([]);
});

test('a confirmation does not reach a later topic of the same name', async () => {
  const { session, topic, inspection } = await inspect();
  await inspection.askToDestroy('orders');
  await topic.destroy();
  await session.getTopic('orders');
  await inspection.answer(true);
  expect(await session.getTopicNames()).toEqual(['orders']);
});

test('the live view keeps only the latest messages, and says why a pattern was refused', async () => {
  const { session, inspection } = await inspect();
  const { live } = inspection;
  void live.watch('news');
  await expect.poll(() => live.pattern).toBe('news');
  await Promise.all(Array.from({ length: MAX_LIVE_ROWS + 7 }, (_, value) => session.publish('news', value)));
  await expect.poll(() => live.seenCount).toBe(MAX_LIVE_ROWS + 7);
  while (live.hasOlder) live.showOlder();
  expect(live.rows.at(-1).text).toBe('7');

  await live.watch('*'.repeat(2000));
  expect(live.notice).toMatch(/1,?024/);
  expect(live.pattern).toBeUndefined();
  expect(await session.publish('news', 0)).toBe(0);
});
