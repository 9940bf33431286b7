import { describe, expect, test, vi } from 'vitest';
import { SubscriberEndpoint } from '../../../core/src/sessions/subscriber-endpoint.ts';
import { drain, openTab, pass, publish, range, takeLogged, track, watchFetches } from './harness.test.support.ts';
import { withCode } from './harness.test.support.ts';

const MIB = 2 ** 20;

async function setUp(options = {}, channelCount = 17) {
  const topic = await openTab({ channelCount });
  const subscriber = await (await openTab()).createSubscriber(options);
  return { topic, subscriber, flow: subscriber.getFlowControl() };
}

describe('FlowControl', () => {
  test('counts waiting receives', async () => {
    const { topic, subscriber, flow } = await setUp();
    const controller = new AbortController();
    [subscriber.receive(), subscriber.receive(5), subscriber.receive({ signal: controller.signal })].forEach(track);
    flow.flush();
    expect(flow.backlog).toBe(3);
    controller.abort();
    expect(flow.backlog).toBe(2);
    await publish(topic, ['a']);
    await pass();
    expect(flow.backlog).toBe(1);
    await subscriber.close();
    expect(flow.backlog).toBe(0);
  });

  test('calls onNormal only after an excessive backlog, once and later', async () => {
    const { topic, subscriber, flow } = await setUp();
    const [early, onNormal] = [vi.fn(), vi.fn()];
    expect(flow.checkBacklog(early)).toBe(false);
    const receives = range(1000).map(() => subscriber.receive());
    expect(flow.checkBacklog(onNormal)).toBe(true);
    await pass(1000);
    expect(onNormal).not.toHaveBeenCalled();

    await publish(topic, range(600));
    await publish(topic, range(400));
    await Promise.all(receives);
    expect(flow.checkBacklog()).toBe(false);
    expect(onNormal).toHaveBeenCalledOnce();
    expect(early).not.toHaveBeenCalled();
  });

  test('drains the receives made so far, or says false on timeout', async () => {
    const { topic, subscriber, flow } = await setUp();
    expect(await flow.drainBacklog(0)).toBe(true);
    track(subscriber.receive());
    const [hasty, patient] = [flow.drainBacklog(100), flow.drainBacklog()].map(track);
    track(subscriber.receive());
    const last = flow.drainBacklog();
    await pass(100);
    expect([hasty.value, patient.state]).toEqual([false, 'pending']);
    await publish(topic, ['a']);
    await pass();
    expect(patient.value).toBe(true);
    await subscriber.close();
    expect(await last).toBe(true);
  });

  test('bounds the waiting receives', async () => {
    const { subscriber, flow } = await setUp();
    for (let count = 0; count < 100_000; count++) subscriber.receive().catch(() => {});
    await expect(subscriber.receive()).rejects.toMatchObject(withCode('BACKLOG_FULL', '100000'));
    expect(flow.backlog).toBe(100_000);
  });
});

describe('prefetch', () => {
  const padding = 'x'.repeat(MIB / 16);
  const backlogOf = (mebibytes) => range(mebibytes * 16).map((index) => ({ index, padding }));

  test.each([1, 17])('holds a bounded part of a backlog in %i channels, and the rest follows', async (channelCount) => {
    const fetched = watchFetches();
    const { topic, subscriber } = await setUp({ group: 'billing' }, channelCount);
    await publish(topic, backlogOf(30), ({ index }) => index);
    await pass();
    expect(fetched()).toEqual([]);

    await subscriber.receive();
    await pass(1000);
    expect(fetched().length).toBeGreaterThan(1);
    expect(fetched().length / 16).toBeLessThan(10);
    expect(await drain(subscriber)).toHaveLength(30 * 16 - 1);
    expect(fetched()).toHaveLength(30 * 16);
  });

  test.each([
    ['names only the channels that have moved on', true, 1],
    ['names every channel to an engine that keeps no cursors', false, 1024],
  ])('%s', async (_, keepsCursors, cursorCount) => {
    const { fetch } = SubscriberEndpoint.prototype;
    const { mock } = vi.spyOn(SubscriberEndpoint.prototype, 'fetch').mockImplementation(async function (request) {
      return { ...(await fetch.call(this, request)), keepsCursors };
    });
    const { topic, subscriber } = await setUp({}, 1024);
    for (const channel of [5, 1023, 5, 0]) {
      const receive = subscriber.receive();
      await publish(topic, [channel], channel);
      expect(await receive).toMatchObject({ value: channel });
      await pass();
    }
    expect(mock.calls.map(([{ cursors }]) => cursors.length)).toEqual([1024, ...Array(4).fill(cursorCount)]);
  });

  test.each([
    ['comes in small messages', true, 2],
    ['comes in whole replies for a tab of the first release', undefined, 32],
  ])('a backlog keeps its order, and %s', async (_, takesChunksAhead, mostInReply) => {
    const { fetch } = SubscriberEndpoint.prototype;
    const counts = [];
    vi.spyOn(SubscriberEndpoint.prototype, 'fetch').mockImplementation(async function (request) {
      const reply = await fetch.call(this, { ...request, takesChunksAhead });
      counts.push(reply.reads.flatMap(({ chunks }) => chunks).length);
      return reply;
    });
    const { topic, subscriber } = await setUp({}, 2);
    await publish(topic, backlogOf(2), ({ index }) => index);
    const elements = await drain(subscriber);
    const indexesIn = (number) => elements.filter(({ channel }) => channel === number).map(({ value }) => value.index);
    expect([0, 1].map(indexesIn)).toEqual([0, 1].map((channel) => range(16).map((half) => 2 * half + channel)));
    expect(Math.max(...counts)).toBe(mostInReply);
  });

  test('gives a lone busy channel more than an equal share of the buffer', async () => {
    const fetched = watchFetches();
    const { topic, subscriber } = await setUp({}, 1024);
    await publish(topic, backlogOf(6));
    await subscriber.receive();
    await pass();
    expect(fetched().length / 16).toBeGreaterThanOrEqual(2);
  });

  test('lets no long backlog keep another channel’s older value waiting', async () => {
    const { topic, subscriber } = await setUp({}, 2);
    await publish(topic, ['older'], 1);
    await pass(1);
    await publish(topic, backlogOf(4), 0);
    expect(await subscriber.receive()).toMatchObject({ value: 'older' });
  });

  test('still serves a channel when held-up ones have filled the buffer', async () => {
    const fetched = watchFetches();
    const { topic, subscriber } = await setUp({ group: 'billing' }, 6);
    const huge = 'x'.repeat(2 * MIB);
    const stuck = range(15).map((index) => ({ index, huge }));
    await publish(topic, stuck, ({ index }) => index % 5);
    const handled = [];
    subscriber.consume(({ value, channel }) => (channel < 5 ? Promise.reject(new Error('no')) : handled.push(value)));
    await pass();
    for (const value of range(3)) {
      await publish(topic, [value], 5);
      await pass();
    }
    expect(handled).toEqual(range(3));
    expect(fetched()).toHaveLength(5 + 3);
    expect(takeLogged()).toHaveLength(5);
  });
});
