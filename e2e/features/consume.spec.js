import { connectTab, openConnected, publish, range, remaining } from '../support/members.js';
import { expect, test } from '../support/fixtures.js';

const readDeadLetters = (tab) =>
  tab.evaluate(async () => {
    const subscriber = await window.session.createSubscriber('failed', { completeOnEmpty: true });
    return (await subscriber.receive(10)).map(({ value }) => value);
  });

test('attempt counts survive a reload, in mid-handler or between retries', async ({ chromium, openTab }) => {
  const tab = await openConnected(openTab);
  await publish(tab, ['order']);
  const attempts = [];
  for (const ending of ['hang', 'throw', 'hang', 'throw']) {
    await tab.reload();
    await connectTab(tab);
    const attempt = await tab.evaluate(async (ending) => {
      const member = await window.orders.createSubscriber({ group: 'billing' });
      return new Promise((resolve) => {
        let current;
        const handler = (_, { attempt }) => {
          current = attempt;
          if (ending === 'hang') return new Promise(() => resolve(attempt));
          throw new Error('declined');
        };
        // The wait is long, so that no second attempt comes in one page's life, and the next page ends it.
        const retry = { maxAttempts: 4, minDelayMs: 600_000 };
        const consumer = member.consume(handler, { retry, deadLetter: 'failed', onError: () => resolve(current) });
        const timer = setInterval(() => (current ? clearInterval(timer) : consumer.retryNow()), 10);
      });
    }, ending);
    attempts.push(attempt);
  }
  expect(attempts).toEqual([1, 2, 3, 4]);
  await expect.poll(() => remaining(tab)).toBe(0);
  expect(await readDeadLetters(tab)).toMatchObject([{ value: 'order', attempts: 4, error: { message: 'declined' } }]);
  expect(chromium.pageErrors).toEqual([]);
});

test('a value that crashes its tab ends in the dead letters, and its neighbours do not', async ({
  chromium,
  openTab,
  server,
}) => {
  const observer = await openConnected(openTab);
  await publish(observer, ['before', 'poison', 'after']);
  // The handler never gives up the thread, so the tab can send nothing between the value and the crash.
  let onPoison;
  server.route('/poison', () => {
    onPoison();
    return { status: 204 };
  });

  let crashCount = 0;
  for (let isDone = false; !isDone;) {
    const tab = await openConnected(openTab);
    // A tab that is stuck cannot be attached to.
    await chromium.cdpFor(tab);
    const poisoned = new Promise((resolve) => (onPoison = resolve));
    const consuming = tab.evaluate(async () => {
      const member = await window.orders.createSubscriber({ group: 'billing', completeOnEmpty: true });
      const handled = [];
      const handler = ({ value }) => {
        if (value !== 'poison') return handled.push(value);
        navigator.sendBeacon('/poison');
        for (;;);
      };
      await member.consume(handler, { retry: { maxAttempts: 2, minDelayMs: 1 }, deadLetter: 'failed' }).done;
      return handled;
    });
    const handled = await Promise.race([consuming, poisoned]);
    isDone = handled !== undefined;
    if (isDone) expect(handled).toEqual(['after']);
    else await chromium.crashTab(tab);
    // The first crash may come before its attempt is stored.
    if (!isDone) expect(++crashCount).toBeLessThanOrEqual(3);
  }

  expect(crashCount).toBeGreaterThanOrEqual(2);
  expect(await remaining(observer)).toBe(0);
  expect(await readDeadLetters(observer)).toMatchObject([
    { value: 'poison', attempts: 2, error: { name: 'Interrupted' } },
  ]);
});

test('a large backlog takes far fewer transactions than values, and the page’s thread is yielded', async ({
  chromium,
  openTab,
}) => {
  const tab = await openTab();
  const results = await tab.evaluate(async () => {
    let transactionCount = 0;
    const { transaction } = IDBDatabase.prototype;
    IDBDatabase.prototype.transaction = function (...args) {
      transactionCount++;
      return transaction.apply(this, args);
    };
    // In this tab, so that its transactions can be counted.
    const session = await tabtopics.connect({ host: 'tab' });
    const topic = await session.getTopic('orders', { subscriberGroups: ['billing'] });
    const publisher = await topic.createPublisher({ orderBy: 'round-robin' });
    await Promise.all(Array.from({ length: 20_000 }, (_, index) => publisher.publish(index)));
    const member = await topic.createSubscriber({ group: 'billing', completeOnEmpty: true });
    transactionCount = 0;
    let handledCount = 0;
    await member.consume(() => handledCount++).done;
    return { handledCount, transactionCount, remaining: await member.getRemainingMessages() };
  });
  expect(results).toMatchObject({ handledCount: 20_000, remaining: 0 });
  expect(results.transactionCount).toBeGreaterThan(0);
  expect(results.transactionCount).toBeLessThan(20_000 / 20);

  const longestRuns = await tab.evaluate(async (values) => {
    const session = await tabtopics.connect({ name: 'paced' });
    const topic = await session.getTopic('orders', { retainConsumed: true });
    const publisher = await topic.createPublisher();
    await Promise.all(values.map((value) => publisher.publish(value)));

    const ways = {
      consume: (subscriber, work) => subscriber.consume(work).done,
      async iterate(subscriber, work) {
        for await (const element of subscriber) work(element);
      },
      async receive(subscriber, work) {
        while (await subscriber.receive()) work();
      },
    };
    const longestRuns = {};
    for (const [name, read] of Object.entries(ways)) {
      // A message posted during a value arrives only once the thread has been given up.
      const { port1, port2 } = new MessageChannel();
      const runs = [0];
      port1.onmessage = () => runs.push(0);
      await read(await topic.createSubscriber({ completeOnEmpty: true }), () => {
        if (!runs[runs.length - 1]++) port2.postMessage(0);
        // A slower machine only makes the runs shorter.
        for (const endMs = performance.now() + 1; performance.now() < endMs;);
      });
      longestRuns[name] = { total: runs.reduce((a, b) => a + b), longest: Math.max(...runs) };
    }
    return longestRuns;
  }, range(300));
  for (const [name, { total, longest }] of Object.entries(longestRuns)) {
    expect(total, name).toBe(300);
    expect(longest, name).toBeLessThan(50);
  }
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
