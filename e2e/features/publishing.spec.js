import { expect, test } from '../support/fixtures.js';
import { backlogOf, connectTab, openConnectedTab } from '../support/topic-tabs.js';

const topics = {
  '*': { subscriberGroups: ['billing'] },
  small: { subscriberGroups: ['billing'], elementCalculator: 'fixed', capacity: 3 },
};

test('publishing from real tabs', async ({ chromium, openTab }) => {
  const tabs = [await openConnectedTab(openTab, { topics }), await openConnectedTab(openTab, { topics })];
  const [first, second] = tabs;

  await test.step('each tab keeps its own order, on one channel, while both publish', async () => {
    const flood = async (tab) => {
      const publisher = await window.session.createPublisher('race');
      const published = Array.from({ length: 5000 }, (_, index) => publisher.publish({ tab, index }));
      return new Set((await Promise.all(published)).map(({ channel }) => channel)).size;
    };
    expect(await Promise.all(tabs.map((tab, index) => tab.evaluate(flood, index)))).toEqual([1, 1]);
    const nextByTab = await first.evaluate(async () => {
      const next = [0, 0];
      for (const { tab, index } of await window.backlogOf('race')) next[tab] = index === next[tab] ? index + 1 : NaN;
      return next;
    });
    expect(nextByTab).toEqual([5000, 5000]);
  });

  await test.step('a publisher waiting on a full topic holds up neither other topics nor commits', async () => {
    const backlog = await first.evaluate(async () => {
      const publisher = await window.session.createPublisher('small');
      const published = Array.from({ length: 40 }, (_, index) => publisher.publish(index));
      window.published = Promise.all(published);
      await published[2];
      await (await window.session.createPublisher('other')).publish('passed');
      const other = await window.session.createSubscriber('other', { group: 'billing' });
      const { status } = await (await other.receive()).commit();
      return { status, waiting: publisher.getFlowControl().backlog };
    });
    expect(backlog).toEqual({ status: 'committed', waiting: 37 });

    const { refusal, values } = await second.evaluate(async () => {
      const impatient = await window.session.createPublisher('small', { failOnFull: true });
      const refusal = await window.outcomeOf(impatient.publish('no room'));
      const values = [];
      for await (const element of await window.session.createSubscriber('small', { group: 'billing' })) {
        await element.commit();
        if (values.push(element.value) === 40) return { refusal, values };
      }
    });
    expect(refusal).toBe('TOPIC_FULL');
    expect(values).toEqual(Array.from({ length: 40 }, (_, index) => index));
    expect(await first.evaluate(async () => (await window.published).length)).toBe(40);
  });

  await test.step('a dedupeKey holds across tabs, a reload and a new worker', async () => {
    const publish = (tab) =>
      tab.evaluate(async () => {
        const publisher = await window.session.createPublisher('once', { orderBy: 'none' });
        const { channel, position, id } = await publisher.publish('value', { dedupeKey: 'order 1' });
        return { channel, position, id };
      });
    const [status, ...repeats] = await Promise.all(tabs.map(publish));
    await second.close();
    await first.reload();
    repeats.push(await publish(await connectTab(first)));
    await chromium.killWorker();
    repeats.push(await publish(first));
    expect(repeats).toEqual([status, status, status]);
    expect(await backlogOf(first, 'once')).toEqual(['value']);
  });
  expect(chromium.pageErrors).toEqual([]);
});
