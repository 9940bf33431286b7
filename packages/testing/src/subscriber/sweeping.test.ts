import { TopicError } from 'tabtopics/testing';
import { expect, test } from 'vitest';
import { drain, openTab, pass, publish, watchDisk } from './harness.test.support.ts';

const isFreeing = (changes) => changes.some(({ remove }) => remove?.from[0] === 'segment');

async function setUp(options) {
  const disk = watchDisk();
  const topic = await openTab({ channelCount: 1 });
  const subscriber = await topic.createSubscriber(options);
  const hasFreed = () => disk.writes.some(isFreeing);
  const fillDisk = () => {
    disk.beforeWrite = (changes) => {
      if (!hasFreed() && changes.some(({ key }) => key)) throw new TopicError('QUOTA_EXCEEDED', 'Full.');
    };
  };
  return { topic, subscriber, hasFreed, fillDisk };
}

test('what consume has committed is freed once the topic is quiet', async () => {
  const { topic, subscriber, hasFreed } = await setUp({ group: 'billing' });
  subscriber.consume(() => {});
  await publish(topic, ['a']);
  await pass();
  expect(hasFreed()).toBe(false);
  await pass(200);
  expect(hasFreed()).toBe(true);
});

test('a topic that is never quiet is still swept every second', async () => {
  const { topic, subscriber, hasFreed } = await setUp({ group: 'billing' });
  subscriber.consume(() => {});
  let elapsedMs = 0;
  for (; !hasFreed() && elapsedMs < 2000; elapsedMs += 50) {
    await publish(topic, [elapsedMs]);
    await pass(50);
  }
  expect(elapsedMs).toBe(1000);
});

test('on a full disk, a publish has the room of values that no sweep has freed yet', async () => {
  const { topic, subscriber, hasFreed, fillDisk } = await setUp();
  await publish(topic, ['a']);
  await drain(subscriber);
  expect(hasFreed()).toBe(false);
  fillDisk();
  expect(await publish(topic, ['b'])).toMatchObject([{ position: { offset: 1 } }]);
});

test('on a full disk, consume frees its values before its commit is answered', async () => {
  const { topic, subscriber, hasFreed, fillDisk } = await setUp({ group: 'billing' });
  await publish(topic, ['a']);
  fillDisk();
  const consumer = subscriber.consume(() => {});
  await pass();
  await consumer.stop();
  expect(hasFreed()).toBe(true);
});
