import { useEffect } from 'react';
import { connect } from 'tabtopics/testing';
import { describe, expect, test } from 'vitest';
import { useOutbox, usePublisher, useSession, useSubscriber, useSubscription } from './index.ts';
import { failWritesOf, interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { mount } from './mount.test.support.js';

const codeOf = (promise) =>
  promise.then(
    () => 'stored',
    ({ code }) => code,
  );
const reports = (view, code) => expect.poll(() => view.current.error?.code).toBe(code);
const storedIn = async (topic) => (await topic.browse(0)).map(({ value }) => value);

describe('usePublisher', () => {
  /** On a topic with room for one value. */
  async function mountPublisher(useHook = () => usePublisher('t', { failOnFull: true })) {
    const config = { channelCount: 1, capacity: 1, elementCalculator: 'fixed', subscriberGroups: ['g'] };
    const session = await connect({ topics: { t: config } });
    const view = mount(session, useHook);
    await expect.poll(() => view.current.publisher).toBeDefined();
    return { session, view, topic: await session.getTopic('t'), publish: view.current.publish };
  }

  test('reports a failure, fails what was pending, and opens another for later calls', async () => {
    const { view, topic, publish } = await mountPublisher();
    const first = view.current.publisher;
    await publish(1);
    expect(await Promise.all([2, 3].map((value) => codeOf(publish(value))))).toEqual(['TOPIC_FULL', 'TOPIC_FULL']);
    await reports(view, 'TOPIC_FULL');
    await topic.clear();
    await publish(4);
    await reports(view, undefined);
    expect([first.isActive(), view.current.publisher.isActive()]).toEqual([false, true]);
    expect(view.current.publish).toBe(publish);
    expect(await storedIn(topic)).toEqual([4]);

    expect(await codeOf(publish(5))).toBe('TOPIC_FULL');
    await reports(view, 'TOPIC_FULL');
  });

  test('a call is refused until the failure is reported, and a retry from its catch is not', async () => {
    const { view, publish } = await mountPublisher();
    let unaware;
    view.current.publisher.onClose(() => (unaware = codeOf(publish('unaware'))));
    await publish(1);
    const retried = publish(2).catch(() => publish(2));
    expect([await codeOf(retried), await unaware]).toEqual(['TOPIC_FULL', 'CLOSED']);
  });

  test('a value that is refused alone leaves the publisher as it is', async () => {
    const { view, publish } = await mountPublisher();
    const { publisher } = view.current;
    expect(await codeOf(publish(() => {}))).toBe('INVALID_VALUE');
    await publish(1);
    expect(view.render().at(-1)).toEqual({ publish, publisher, error: undefined });
    expect(publisher.isActive()).toBe(true);
  });

  test.for([
    ['destroy', 'DESTROYED'],
    ['release', 'CLOSED'],
  ])("after the topic's %s, an effect that sees the error can publish", async ([method, code]) => {
    const { session, view, topic } = await mountPublisher(() => {
      const result = usePublisher('t');
      const { error, publish } = result;
      useEffect(() => void (error && codeOf(publish(error.code))), [error, publish]);
      return result;
    });
    await topic[method]();
    await expect.poll(async () => storedIn(await session.getTopic('t'))).toEqual([code]);
    await reports(view, undefined);
  });

  test('nothing passes values that a closing publisher still holds', async () => {
    const { view, publish } = await mountPublisher(() => usePublisher('t'));
    await publish(1);
    const controller = new AbortController();
    const waiting = publish(2, { signal: controller.signal }).catch(() => {});
    const closing = view.current.publisher.close();
    expect([await codeOf(publish(3)), await codeOf(publish(4))]).toEqual(['CLOSED', 'CLOSED']);
    controller.abort();
    await Promise.all([waiting, closing]);
    await reports(view, 'CLOSED');
  });

  test('a failure to open is tried again by the next call', async () => {
    const disk = interceptWrites();
    const session = await connect();
    failWritesOf(disk, '"topic"');
    const view = mount(session, () => usePublisher('t'));
    await reports(view, 'STORAGE_FAILED');
    disk.beforeWrite = () => {};
    await view.current.publish(2);
    await reports(view, undefined);
  });
});

test.for([
  ['release', 'CLOSED'],
  ['destroy', 'DESTROYED'],
])("useSubscriber reports its topic's %s", async ([method, code]) => {
  const session = await connect();
  const view = mount(session, () => useSubscriber('t', () => {}));
  await expect.poll(() => view.current.channels.length).toBe(17);
  await (await session.getTopic('t'))[method]();
  await reports(view, code);
  expect(view.current.channels).toEqual([]);
});

test('useOutbox outlives its topic, reports being closed, and opens again for a later call', async () => {
  const session = await connect();
  const sent = [];
  const view = mount(session, () => useOutbox('o', { send: (value) => sent.push(value) }));
  const { enqueue } = view.current;
  await expect.poll(() => view.current.outbox).toBeDefined();
  await (await session.getTopic('outbox:v1:pending:o')).destroy();
  await enqueue(1);
  await view.current.outbox.drain();
  expect(view.results.filter(({ error }) => error)).toEqual([]);

  await view.current.outbox.close();
  await reports(view, 'CLOSED');
  await enqueue(2);
  await reports(view, undefined);
  await expect.poll(() => sent).toEqual([1, 2]);
});

test('every hook reports that the session has closed', async () => {
  const session = await connect();
  const view = mount(session, () => [
    useSession(),
    usePublisher('t'),
    useSubscriber('t', () => {}),
    useSubscription({ channels: ['t'] }),
    useOutbox('o', { send() {} }),
  ]);
  const isOpen = (each) => each.session ?? each.publisher ?? each.subscriber ?? each.outbox ?? each.isReady;
  await expect.poll(() => view.current.every(isOpen)).toBe(true);
  await session.close();
  await expect.poll(() => view.current.map(({ error }) => error?.code)).toEqual(Array(5).fill('CLOSED'));
  expect(view.current[3].isReady).toBe(false);
  expect(await codeOf(view.current[1].publish(1))).toBe('CLOSED');
});
