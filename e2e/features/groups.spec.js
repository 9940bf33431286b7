import { ascending, openConnected, publish, range, remaining } from '../support/members.js';
import { expect, test } from '../support/fixtures.js';
import { getTopic } from '../support/topic-tabs.js';

const channelsOf = (tab) => tab.evaluate(() => window.member.getChannels());

/** Joins the group and receives for ever, committing nothing. */
function joinAndReceive(tab, options = {}) {
  return tab.evaluate(async (options) => {
    window.lost = [];
    window.received = [];
    const onChannelsLost = (channels) => window.lost.push(channels);
    window.member = await window.orders.createSubscriber({ group: 'billing', onChannelsLost, ...options });
    void (async () => {
      for await (const element of window.member) window.received.push(element);
    })();
  }, options);
}

const receivedBy = (tab) => tab.evaluate(() => window.received.map(({ value, id }) => ({ value, id })));
const distinct = (elements) => [...new Map(elements.map((element) => [element.id, element])).values()];

test('the channels and uncommitted values of a closed, crashed or hung tab go to the next owner', async ({
  chromium,
  openTab,
}) => {
  const survivor = await openConnected(openTab, { channelCount: 2 });
  await joinAndReceive(survivor);
  const inherited = [];
  let wake;
  const endings = [
    (tab) => tab.close(),
    (tab) => chromium.crashTab(tab),
    async (tab) => {
      wake = await chromium.hangTab(tab);
      await getTopic(survivor, 'orders', { subscriberTimeoutMs: 1000 });
    },
  ];

  let victim;
  for (const [round, end] of endings.entries()) {
    victim = await openConnected(openTab);
    await joinAndReceive(victim, { channels: [1] });
    await expect.poll(() => channelsOf(victim)).toEqual([1]);
    await publish(
      survivor,
      [1, 3, 5].map((value) => value + 10 * round),
    );
    await expect.poll(() => receivedBy(victim)).toHaveLength(3);
    inherited.push(...(await receivedBy(victim)).slice(1));
    await victim.evaluate(() => window.received[0].commit());

    await end(victim);
    // On a stalled machine the short timeout may catch the survivor too, and then it gets values again.
    await expect.poll(async () => distinct(await receivedBy(survivor))).toEqual(inherited);
    await getTopic(survivor, 'orders', { subscriberTimeoutMs: 300_000 });
    await expect.poll(() => channelsOf(survivor)).toEqual([0, 1]);
    await expect.poll(() => survivor.evaluate(() => window.received.at(-1).commit())).toMatchObject({ success: true });
    expect(await remaining(survivor)).toBe(0);
  }

  await wake();
  await expect.poll(() => victim.evaluate(() => [window.lost, window.member.getChannels()])).toEqual([[[1]], [1]]);
  expect(chromium.pageErrors).toEqual([]);
});

test('members that join and close under load handle nothing twice', async ({ chromium, openTab }) => {
  const tabs = [];
  for (let count = 0; count < 3; count++) tabs.push(await openConnected(openTab));
  await tabs[0].evaluate(async () => {
    const publisher = await window.orders.createPublisher({ orderBy: (value) => value });
    window.publishedCount = 0;
    window.publishing = (async () => {
      while (!window.isStopping) {
        // Always a backlog, but a bounded one.
        if ((await window.orders.getRemainingMessages('billing')) > 1000) continue;
        await Promise.all(Array.from({ length: 170 }, () => publisher.publish(window.publishedCount++)));
      }
    })();
  });

  /** Resolves once the new member has handled something. */
  const join = (tab) =>
    tab.evaluate(async () => {
      window.handled ??= [];
      window.member = await window.orders.createSubscriber({ group: 'billing' });
      await new Promise((resolve) => {
        const handler = async ({ value }) => {
          if (value % 5 === 0) await new Promise((resolve) => setTimeout(resolve));
          resolve(window.handled.push(value));
        };
        window.member.consume(handler, { concurrency: 4 });
      });
    });
  for (const tab of tabs) await join(tab);
  for (const tab of [...tabs, ...tabs, ...tabs]) {
    await tab.evaluate(() => window.member.close());
    await join(tab);
  }

  const publishedCount = await tabs[0].evaluate(async () => {
    window.isStopping = true;
    await window.publishing;
    return window.publishedCount;
  });
  await expect.poll(() => remaining(tabs[0])).toBe(0);
  const handled = await Promise.all(tabs.map((tab) => tab.evaluate(() => window.handled)));
  expect(ascending(handled.flat())).toEqual(range(publishedCount));
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test('a filter and an extractor run in the engine, for members in every tab', async ({ chromium, openTab }) => {
  const owner = await openConnected(openTab, {
    subscriberGroups: [{ name: 'billing', filter: { total: { $gte: 100 } }, convert: { who: 'user.name' } }],
  });
  const reader = await openTab('/', {
    initScript: () => {
      // Records all that the engine sends to this tab.
      window.heard = '';
      const { start } = MessagePort.prototype;
      MessagePort.prototype.start = function () {
        this.addEventListener('message', ({ data }) => (window.heard += JSON.stringify(data)));
        start.call(this);
      };
    },
  });
  const refusal = await reader.evaluate(async () => {
    window.orders = await (await tabtopics.connect()).getTopic('orders');
    const joining = window.orders.createSubscriber({ group: 'billing', filter: { total: 1 } });
    return joining.catch((error) => [error instanceof tabtopics.TopicError, error.code]);
  });
  expect(refusal).toEqual([true, 'GROUP_MISMATCH']);

  await publish(owner, [{ total: 1, user: { name: 'filtered-out' } }]);
  await expect.poll(() => owner.evaluate(async () => (await window.session.getStats()).bytes)).toBe(0);

  await joinAndReceive(reader);
  await publish(owner, [
    { total: 99, user: { name: 'filtered-out' } },
    { total: 100, user: { name: 'wanted', card: 'left-out' } },
  ]);
  await expect.poll(() => receivedBy(reader)).toMatchObject([{ value: { who: 'wanted' } }]);
  const heard = await reader.evaluate(() => window.heard);
  expect(heard).toContain('wanted');
  expect(heard).not.toMatch(/filtered-out|left-out/);
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
