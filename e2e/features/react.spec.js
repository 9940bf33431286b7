import { expect, test } from '../support/fixtures.js';

// Development React, since only that runs StrictMode's second setup.
const APP = `
import { StrictMode, useState } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import * as hooks from 'tabtopics/react';

const probe = (window.probe = { handled: [], sent: [], renderCount: 0, messageCount: 0 });

const components = {
  Worker({ label, options }) {
    const [count, setCount] = useState(0);
    probe.renderCount++;
    probe.worker = hooks.useSubscriber('orders', ({ value }) => {
      probe.handled.push([label, value]);
      setCount((count) => count + 1);
    }, { group: 'billing', retry: { maxAttempts: 3 }, onError: () => {}, ...options });
    return <output id="worker">{count} of {probe.worker.channels.length}</output>;
  },
  Sender() {
    probe.sender = hooks.usePublisher('orders', { orderBy: { id: 0 } });
    return null;
  },
  Feed({ patterns }) {
    probe.renderCount++;
    probe.feed = hooks.useSubscription({ patterns, limit: 3, onMessage: () => probe.messageCount++ });
    return <output id="feed">{probe.feed.messages.map(({ message }) => message).join()}</output>;
  },
  Sync({ label }) {
    probe.sync = hooks.useOutbox('sync', { send: (value) => void probe.sent.push([label, value]) });
    return <output id="sync">{probe.sync.pending} {String(probe.sync.paused)}</output>;
  },
};

const root = createRoot(document.body.appendChild(document.createElement('div')));
window.render = (children, options = { topics: { orders: { subscriberGroups: ['billing'] } } }) =>
  flushSync(() => root.render(children && (
    <StrictMode>
      <hooks.TopicsProvider options={options}>
        {Object.entries(children).map(([name, props]) => {
          const Component = components[name];
          return <Component key={name} {...props} />;
        })}
      </hooks.TopicsProvider>
    </StrictMode>
  )));
`;

async function openApp(server, openTab) {
  const tab = await openTab();
  await tab.evaluate((path) => import(path), await server.bundle({ code: APP }));
  const observer = await openTab();
  await observer.evaluate(async () => {
    window.session = await tabtopics.connect();
  });
  const getGroup = () =>
    observer.evaluate(async () => {
      const { topics } = await window.session.getStats();
      const group = topics.find(({ name }) => name === 'orders')?.groups[0];
      return group && { lag: group.lag, members: group.members.map(({ id }) => id) };
    });
  return { tab, observer, getGroup };
}

const heldLockCount = (tab) => tab.evaluate(async () => (await navigator.locks.query()).held.length);

test('hooks leave the right subscribers and lose nothing, under StrictMode', async ({ server, chromium, openTab }) => {
  const { tab, observer, getGroup } = await openApp(server, openTab);
  const locksAtRest = await heldLockCount(observer);

  await test.step('unmounted before connect resolves', async () => {
    await tab.evaluate(async () => {
      window.render({ Worker: { label: 'gone' }, Sender: {} });
      const { publish } = window.probe.sender;
      const value = { n: 1 };
      const early = publish(value);
      value.n = 'changed';
      window.render(null);
      await Promise.all([early, publish({ n: 2 })]);
    });
    await expect.poll(() => heldLockCount(observer)).toBe(locksAtRest);
    expect(await getGroup()).toEqual({ lag: 2, members: [] });
  });

  await test.step('one member, which a new handler does not replace', async () => {
    await tab.evaluate(() => window.render({ Worker: { label: 'first' }, Sender: {} }));
    await expect(tab.locator('#worker')).toHaveText('2 of 17');
    const id = await tab.evaluate(() => window.probe.worker.subscriber.id);
    expect(await heldLockCount(observer)).toBe(locksAtRest + 1);

    await tab.evaluate(() => {
      window.render({ Worker: { label: 'second' }, Sender: {} });
      return window.probe.sender.publish({ n: 3 });
    });
    await expect.poll(getGroup).toEqual({ lag: 0, members: [id] });
    expect(await tab.evaluate(() => window.probe.handled)).toEqual([
      ['first', { n: 1 }],
      ['first', { n: 2 }],
      ['second', { n: 3 }],
    ]);
  });

  await test.step('a burst renders in steps', async () => {
    await tab.evaluate(() => (window.probe.renderCount = 0));
    await observer.evaluate(() =>
      Promise.all(Array.from({ length: 5000 }, (_, n) => window.session.publish('orders', n))),
    );
    await expect(tab.locator('#worker')).toHaveText('5003 of 17');
    expect(await tab.evaluate(() => window.probe.renderCount)).toBeLessThan(1000);
  });

  await test.step('disabled, misconfigured, reset and unmounted', async () => {
    await tab.evaluate(() => window.render({ Worker: { options: { enabled: false } } }));
    await expect.poll(getGroup).toEqual({ lag: 0, members: [] });
    await tab.evaluate(() => window.render({ Worker: { options: { concurrency: 0 } } }));
    await expect.poll(() => tab.evaluate(() => window.probe.worker.error?.message)).toContain('concurrency');
    await expect.poll(getGroup).toEqual({ lag: 0, members: [] });

    await tab.evaluate(() => window.render({ Worker: {} }));
    await expect(tab.locator('#worker')).toHaveText('5003 of 17');
    const { members: before } = await getGroup();
    await observer.evaluate(
      () =>
        new Promise((resolve) => {
          window.session.on('reset', () => resolve());
          indexedDB.deleteDatabase('tabtopics:default');
        }),
    );
    await expect.poll(async () => (await getGroup())?.members.filter((id) => !before.includes(id)).length).toBe(1);
    await observer.evaluate(() => window.session.publish('orders', 'after'));
    await expect(tab.locator('#worker')).toHaveText('5004 of 17');

    await tab.evaluate(() => window.render(null));
    await expect.poll(getGroup).toEqual({ lag: 0, members: [] });
    await expect.poll(() => heldLockCount(observer)).toBe(locksAtRest);
  });
  expect(chromium.pageErrors).toEqual([]);
  expect(chromium.consoleProblems).toEqual([]);
});

test('useSubscription follows its patterns, and useOutbox its counts', async ({ server, chromium, openTab }) => {
  const { tab, observer } = await openApp(server, openTab);
  const show = async (patterns) => {
    await tab.evaluate((patterns) => window.render({ Feed: { patterns } }), patterns);
    await expect.poll(() => tab.evaluate(() => window.probe.feed.isReady)).toBe(true);
  };
  const publish = (name, value) =>
    observer.evaluate(([name, value]) => window.session.publish(name, value), [name, value]);

  await show(['chat.*']);
  await observer.evaluate(() =>
    Promise.all(Array.from({ length: 5000 }, (_, n) => window.session.publish('chat.a', n))),
  );
  await expect(tab.locator('#feed')).toHaveText('4997,4998,4999');
  expect(await tab.evaluate(() => window.probe.messageCount)).toBe(5000);
  expect(await tab.evaluate(() => window.probe.renderCount)).toBeLessThan(1000);

  await show(['news.*']);
  expect([await publish('chat.a', 'unseen'), await publish('news.a', '<b>')]).toEqual([0, 1]);
  await expect(tab.locator('#feed')).toHaveText('<b>');

  await tab.evaluate(() => {
    window.render({ Sync: { label: 'first' } });
    return window.probe.sync.enqueue('early');
  });
  await expect.poll(() => publish('news.a', 'unseen')).toBe(0);
  await expect.poll(() => tab.evaluate(() => window.probe.sync.outbox && window.probe.sent.length)).toBe(1);
  await tab.evaluate(async () => {
    await window.probe.sync.outbox.pause();
    await window.probe.sync.enqueue('held');
  });
  await expect(tab.locator('#sync')).toHaveText('1 true');
  await tab.evaluate(() => {
    window.render({ Sync: { label: 'second' } });
    return window.probe.sync.outbox.resume();
  });
  await expect(tab.locator('#sync')).toHaveText('0 false');
  expect(await tab.evaluate(() => window.probe.sent)).toEqual([
    ['first', 'early'],
    ['second', 'held'],
  ]);
  expect(chromium.pageErrors).toEqual([]);
  expect(chromium.consoleProblems).toEqual([]);
});

const ACTIVITY_APP = `
import { Activity, StrictMode, memo, useEffect } from 'react';
import { createRoot } from 'react-dom/client';
import { TopicsProvider, usePublisher, useSubscription } from 'tabtopics/react';

window.shown = [];
const Panel = memo(() => {
  const { publisher } = usePublisher('chat');
  const { isReady, messages } = useSubscription({ channels: ['chat'] });
  useEffect(() => void window.shown.push({ isReady, isActive: (window.publisher = publisher)?.isActive() }));
  return <button disabled={!isReady || !publisher} onClick={() => publisher.publish('hi')}>{messages.length}</button>;
});
const root = createRoot(document.body.appendChild(document.createElement('div')));
window.render = (mode) =>
  root.render(<StrictMode><TopicsProvider><Activity mode={mode}><Panel /></Activity></TopicsProvider></StrictMode>);
window.render('visible');
`;

test('an Activity that is shown again has nothing closed, and works', async ({ server, chromium, page }) => {
  await page.evaluate((path) => import(path), await server.bundle({ code: ACTIVITY_APP }));
  await expect(page.locator('button')).toBeEnabled();
  await page.evaluate(() => window.render('hidden'));
  await page.waitForFunction(() => !window.publisher.isActive());
  await page.evaluate(() => {
    window.shown = [];
    window.render('visible');
  });
  await page.locator('button').click();
  await expect(page.locator('button')).toHaveText('1');
  const shown = await page.evaluate(() => window.shown);
  expect(shown[0]).toEqual({ isReady: false });
  expect(shown.filter(({ isActive }) => isActive === false)).toEqual([]);
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});
