import { expect, test } from '../support/fixtures.js';
import { backlogOf, countRecords, getTopic, openConnectedTab } from '../support/topic-tabs.js';

const BILLING = { subscriberGroups: ['billing'] };
const numbers = (count) => Array.from({ length: count }, (_, index) => index);

/** Publishes the numbers below `count`, together or each in a transaction of its own. */
function publish(tab, topic, count, { oneByOne = false, orderBy } = {}) {
  const run = async ({ topic, count, oneByOne, orderBy }) => {
    const publisher = await window.session.createPublisher(topic, { orderBy });
    const published = [];
    for (let value = 0; value < count; value++) {
      published.push(publisher.publish(value));
      if (oneByOne) await published.at(-1);
    }
    await Promise.all(published);
    await publisher.close();
  };
  return tab.evaluate(run, { topic, count, oneByOne, orderBy });
}

test('what one tab does to a topic or group is seen in every tab', async ({ chromium, openTab }) => {
  const tabs = [await openConnectedTab(openTab), await openConnectedTab(openTab)];
  const [actor, observer] = tabs;
  const inEach = (read) => Promise.all(tabs.map((tab) => tab.evaluate(read)));
  await getTopic(actor, 'orders', { channelCount: 2, retainConsumed: true });
  await inEach(async () => {
    window.topic = await window.session.getTopic('orders');
    window.publisher = await window.topic.createPublisher();
    window.member = await window.topic.createSubscriber({ group: 'billing' });
    window.ended = window.outcomeOf(window.member.consume(() => {}).done);
  });

  await test.step('growth', async () => {
    await getTopic(actor, 'orders', { channelCount: 6 });
    const read = () => [window.publisher.getChannelCount(), window.member.getChannels().length];
    await expect.poll(() => inEach(read)).toEqual(Array(2).fill([6, 3]));
  });

  await test.step("an engine's refusal is a TopicError", async () => {
    await actor.evaluate(() => window.publisher.publish('kept', { dedupeKey: 'key' }));
    const change = () => window.outcomeOf(window.session.getTopic('orders', { durability: 'none' }));
    expect(await observer.evaluate(change)).toBe('CONFIG_MISMATCH');
  });

  await test.step('destroying a group', async () => {
    await actor.evaluate(() => window.topic.destroySubscriberGroup('billing'));
    const read = async () => [await window.ended, window.member.isActive(), window.topic.isActive()];
    expect(await inEach(read)).toEqual(Array(2).fill(['DESTROYED', false, true]));
  });

  await test.step('releasing, by await using, which is not', async () => {
    await actor.evaluate('(async () => { await using topic = window.topic; })()');
    expect(await inEach(() => [window.topic.isReleased(), window.publisher.isActive()])).toEqual([
      [true, false],
      [false, true],
    ]);
  });

  await test.step('destroying the topic', async () => {
    await observer.evaluate(async () => {
      const direct = await window.topic.createSubscriber({ filter: { never: true } });
      window.ended = window.outcomeOf(direct.receive());
    });
    await actor.evaluate(async () => (await window.session.getTopic('orders')).destroy());
    const read = async () => [
      await window.ended,
      window.topic.isDestroyed(),
      await window.outcomeOf(window.publisher.publish(1)),
    ];
    expect(await observer.evaluate(read)).toEqual(['DESTROYED', true, 'DESTROYED']);
    await expect.poll(() => countRecords(actor)).toEqual({ session: 2, meta: 0, segment: 0, dedupe: 0 });

    await getTopic(observer, 'orders', BILLING);
    await publish(actor, 'orders', 2);
    expect(await backlogOf(observer, 'orders')).toEqual([0, 1]);
  });
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test('records leave IndexedDB once nobody needs them', async ({ openTab }) => {
  const [writer, reader] = [await openConnectedTab(openTab), await openConnectedTab(openTab)];
  const countSegments = async () => (await countRecords(writer)).segment;

  await test.step('a group that commits leaves the same few, however much was sent', async () => {
    await getTopic(writer, 'orders', { ...BILLING, pageCapacity: 1024 });
    const counts = [];
    for (const count of [20, 20_000]) {
      await publish(writer, 'orders', count, { orderBy: 'round-robin' });
      expect(await countSegments()).toBeGreaterThanOrEqual(17);
      await reader.evaluate(async () => {
        const member = await window.session.createSubscriber('orders', { group: 'billing', completeOnEmpty: true });
        await member.consume(() => {}).done;
        await member.close();
      });
      counts.push(await countRecords(writer));
    }
    expect(counts[0].segment).toBe(0);
    expect(counts[1]).toEqual(counts[0]);
  });

  await test.step('with nobody to read, none is written', async () => {
    await publish(writer, 'unread', 100);
    expect(await countSegments()).toBe(0);
  });

  await test.step('a direct subscriber holds them until it receives, or its tab closes', async () => {
    await reader.evaluate(async () => void (window.direct = await window.session.createSubscriber('live')));
    await publish(writer, 'live', 1);
    expect(await countSegments()).toBe(1);
    await reader.evaluate(async () => void (await window.direct.receive()));
    await expect.poll(countSegments).toBe(0);
    await publish(writer, 'live', 1);
    expect(await countSegments()).toBe(1);
    await reader.close();
    await expect.poll(countSegments).toBe(0);
  });

  await test.step('expiry removes them though nobody reads or asks', async () => {
    await getTopic(writer, 'brief', BILLING);
    await publish(writer, 'brief', 17, { orderBy: 'round-robin' });
    expect(await countSegments()).toBe(17);
    await getTopic(writer, 'brief', { expiryMs: 300 });
    await publish(writer, 'brief', 17, { orderBy: 'round-robin' });
    await expect.poll(countSegments).toBe(0);
  });

  await test.step('tiny segments are merged, and clear removes the result', async () => {
    await publish(writer, 'orders', 150, { oneByOne: true });
    // What the last merge left is fewer than 32, and each merge took 32 or more.
    await expect.poll(countSegments).toBeLessThan(36);
    expect(await backlogOf(writer, 'orders')).toEqual(numbers(150));
    await writer.evaluate(async () => (await window.session.getTopic('orders')).clear());
    expect(await countSegments()).toBe(0);
  });
});

test('each durability reaches IndexedDB as its hint, and decides what outlasts a restart', async ({
  chromium,
  openTab,
}) => {
  const durabilities = ['strict', 'relaxed', 'none'];
  // With the engine in the tab, the test can see its transactions.
  const host = await openConnectedTab(openTab, { host: 'tab' });
  for (const durability of durabilities) await getTopic(host, durability, { ...BILLING, durability });
  const published = await host.evaluate(async (durabilities) => {
    const { transaction } = IDBDatabase.prototype;
    let hints;
    IDBDatabase.prototype.transaction = function (...given) {
      const opened = transaction.apply(this, given);
      if (opened.mode === 'readwrite') hints.push(opened.durability);
      return opened;
    };
    const results = {};
    for (const name of durabilities) {
      hints = [];
      const { id } = await (await window.session.createPublisher(name, { orderBy: { id: 0 } })).publish(name);
      results[name] = { id, hints };
    }
    hints = [];
    return results;
  }, durabilities);
  expect(durabilities.map((name) => published[name].hints)).toEqual([['strict'], ['relaxed'], []]);
  expect((await countRecords(host)).segment).toBe(2);
  expect(await backlogOf(await openConnectedTab(openTab), 'none')).toEqual(['none']);

  await chromium.restart();
  const tab = await openConnectedTab(openTab);
  expect(await Promise.all(durabilities.map((name) => backlogOf(tab, name)))).toEqual([['strict'], ['relaxed'], []]);
  const after = await tab.evaluate(async () => {
    const { id } = await (await window.session.createPublisher('none', { orderBy: { id: 0 } })).publish('again');
    return { id, configs: (await window.session.getStats()).topics.map(({ config }) => config.durability) };
  });
  expect(after.configs).toEqual(['none', 'relaxed', 'strict']);
  expect(after.id).not.toBe(published.none.id);
  expect(await backlogOf(tab, 'none')).toEqual(['again']);
});
