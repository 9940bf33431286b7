import { expect, test } from '../support/fixtures.js';
import { countRecords, openConnectedTab } from '../support/topic-tabs.js';

const publish = (tab, channel, value) => tab.evaluate((given) => window.session.publish(...given), [channel, value]);

function subscribe(tab, channel, pattern) {
  const run = async ([channel, pattern]) => {
    window.subscription = window.session.createSubscription();
    await Promise.all([window.subscription.pSubscribe(pattern), window.subscription.subscribe(channel)]);
    window.seen = [];
    const read = async () => {
      for await (const message of window.subscription.receive()) window.seen.push(message);
    };
    window.ended = window.outcomeOf(read());
  };
  return tab.evaluate(run, [channel, pattern]);
}

test('subscriptions in real tabs', async ({ chromium, openTab }) => {
  const [sender, listener] = [await openConnectedTab(openTab), await openConnectedTab(openTab)];
  const takeSeen = async (count) => {
    await listener.waitForFunction((count) => window.seen.length >= count, count);
    return listener.evaluate(() => window.seen.splice(0));
  };
  await subscribe(listener, 'news.eu', 'news.*');

  await test.step('the exact copy comes first, and nothing is stored or created', async () => {
    expect([await publish(sender, 'sport', 0), await publish(sender, 'news.eu', new Date(5))]).toEqual([0, 2]);
    expect(await takeSeen(2)).toEqual([
      { channel: 'news.eu', message: new Date(5) },
      { channel: 'news.eu', pattern: 'news.*', message: new Date(5) },
    ]);
    expect(await countRecords(sender)).toEqual({ session: 2, meta: 0, segment: 0, dedupe: 0 });
  });

  await test.step("a later topic's values come in order, and pin no storage", async () => {
    await sender.evaluate(async () => {
      const publisher = await window.session.createPublisher('news.us');
      await Promise.all(Array.from({ length: 500 }, (_, index) => publisher.publish(index)));
    });
    expect((await takeSeen(500)).map(({ message }) => message)).toEqual([...Array(500).keys()]);
    expect((await countRecords(sender)).segment).toBe(0);
  });

  await test.step('a stream that is not read overflows alone', async () => {
    await listener.evaluate(async () => {
      const subscription = window.session.createSubscription();
      await subscription.subscribe('bulk');
      [window.unread, window.read] = [0, 1].map(() => subscription.receive()[Symbol.asyncIterator]());
    });
    for (let count = 0; count < 3; count++) {
      await sender.evaluate(() => window.session.publish('bulk', new ArrayBuffer(11 * 2 ** 20)));
      expect(await listener.evaluate(async () => (await window.read.next()).value.message.byteLength)).toBe(
        11 * 2 ** 20,
      );
    }
    expect(await listener.evaluate(() => window.outcomeOf(window.unread.next()))).toBe('OVERFLOW');
  });

  await test.step('cancel and a closed tab each end their own subscription only', async () => {
    await subscribe(sender, 'news.eu', '*');
    expect(await publish(sender, 'news.eu', 1)).toBe(4);
    expect(await sender.evaluate(() => window.subscription.cancel().then(() => window.ended))).toBe('CANCELLED');
    expect(await publish(sender, 'news.eu', 2)).toBe(2);
    expect((await takeSeen(4)).map(({ message }) => message)).toEqual([1, 1, 2, 2]);
    await listener.close();
    await expect.poll(() => publish(sender, 'news.eu', 3)).toBe(0);
  });
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
