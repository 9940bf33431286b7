import { expect, test } from '../support/fixtures.js';
import { expectDelivered, expectOnceInOrder, listen, openJoined, read, startBurst, stored } from './actors.js';
import { subscribe, until, work } from './actors.js';
import { attachToWorker, storedKeys } from './faults.js';

/** Under 30 bytes a cycle, which is less than any object that a cycle could leave behind. */
const MAX_GROWTH_BYTES = 300_000;

/** Each cycle creates, uses and closes one object. The kinds take turns. */
function cycle(tab, count) {
  return tab.evaluate(async (count) => {
    async function closeWhileReading(subscriber) {
      const waiting = subscriber.receive().catch(({ code }) => code);
      await subscriber.close();
      if ((await waiting) !== 'CLOSED') throw new Error('The receive was not ended');
    }
    const kinds = [
      async () => {
        const publisher = await self.session.createPublisher('unread');
        await Promise.all([publisher.publish(0), publisher.close()]);
      },
      async () => closeWhileReading(await self.topic.createSubscriber()),
      async (lane) => closeWhileReading(await self.topic.createSubscriber({ group: `group ${lane}` })),
      async (lane) => (await self.session.getTopic(`topic ${lane}`, { channelCount: 1 })).close(),
      async (lane) => {
        const subscription = self.session.createSubscription();
        const reading = subscription.receive()[Symbol.asyncIterator]().next();
        await Promise.allSettled([subscription.pSubscribe(`${lane}*`).then(() => subscription.cancel()), reading]);
      },
    ];
    const laneCount = 50;
    const runLane = async (_, lane) => {
      for (let done = 0; done < count; done += laneCount) await kinds[lane % kinds.length](lane);
    };
    await Promise.all(Array.from({ length: laneCount }, runLane));
  }, count);
}

async function heapBytes(cdp) {
  await cdp.send('HeapProfiler.collectGarbage');
  return (await cdp.send('Runtime.getHeapUsage')).usedSize;
}

const lockCount = (tab) => tab.evaluate(async () => Object.values(await navigator.locks.query()).flat().length);

test('10,000 create-and-close cycles leave no memory, record or lock behind', async ({ chromium, openTab }) => {
  test.slow();
  const [tab] = await openJoined(openTab, 1);
  const heaps = [await chromium.cdpFor(tab), await attachToWorker(chromium)];
  const cycleSessions = (count) =>
    tab.evaluate(async (count) => {
      for (let done = 0; done < count; done++) await (await tabtopics.connect()).close();
    }, count);
  const locksBefore = await lockCount(tab);
  // Compiled code takes up heap too, so it is warmed up first.
  await Promise.all([cycle(tab, 3000), cycleSessions(10)]);
  const keysBefore = await storedKeys(tab);
  const bytesBefore = await Promise.all(heaps.map(heapBytes));

  await Promise.all([cycle(tab, 10_000), cycleSessions(200)]);
  await until(() => storedKeys(tab)).toEqual(keysBefore);
  await until(() => lockCount(tab)).toBe(locksBefore);
  for (const [index, heap] of heaps.entries()) {
    await until(async () => (await heapBytes(heap)) - bytesBefore[index]).toBeLessThan(MAX_GROWTH_BYTES);
  }
  expect([await read(tab, 'errors'), chromium.pageErrors]).toEqual([[], []]);
});

test('garbage collection during calls drops nothing', async ({ chromium, openTab }) => {
  for (const host of ['shared-worker', 'tab']) {
    const [publisher, reader] = await openJoined(openTab, 2, { name: host, host });
    const heaps = [await chromium.cdpFor(publisher), await chromium.cdpFor(reader), await attachToWorker(chromium)];
    await Promise.all([listen(reader), subscribe(reader), work(reader)]);
    // The app keeps none of these objects, so only the library can keep them alive.
    await reader.evaluate(() => void (self.session = self.topic = self.publisher = self.member = undefined));
    const burst = await startBurst(publisher, 'a');
    for (let round = 0; round < 3; round++) {
      await Promise.all(heaps.map(heapBytes));
      await burst.advance();
    }
    const counts = { a: await burst.stop() };
    for (const list of ['seen', 'heard', 'handled']) await expectDelivered(reader, list, counts);
    expectOnceInOrder(await stored(publisher), counts);
    expect([await read(publisher, 'events'), await read(reader, 'events')]).toEqual([[], []]);
  }
});
