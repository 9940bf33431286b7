// What must hold in every browser, with the engine in a SharedWorker and in a tab.
import { channelCounts, expectDelivered, expectOnceInOrder, handledBy, hostOf } from '../lifecycle/actors.js';
import { join, joinWithFarewells, listen, openJoined, publish, read, remaining, sorted } from '../lifecycle/actors.js';
import { expectAtLeast, startBurst, stored, subscribe, until, work } from '../lifecycle/actors.js';
import { expect, test } from './fixtures.js';

for (const host of ['shared-worker', 'tab']) {
  test.describe(`hosted in a ${host}`, () => {
    test('a value reaches each subscriber and subscription, and one member of a group', async ({ openTab }) => {
      const tabs = await openJoined(openTab, 3, { host });
      expect(await Promise.all(tabs.map(hostOf))).toEqual([host, host, host]);
      const [publisher, ...members] = tabs;
      await Promise.all([listen(members[0]), subscribe(members[1]), ...members.map(work)]);
      await until(() => channelCounts(members)).toEqual([2, 2]);

      await publish(publisher, 'a', 1000);
      await expectDelivered(members[0], 'seen', { a: 1000 });
      await expectDelivered(members[1], 'heard', { a: 1000 });
      await until(() => remaining(publisher)).toBe(0);
      expectOnceInOrder(await handledBy(members), { a: 1000 });
      expect(await read(members[0], 'handled')).toHaveLength(500);
      for (const tab of tabs) expect([await read(tab, 'events'), await read(tab, 'errors')]).toEqual([[], []]);
    });

    test('a group hands channels over, and keeps values while it has no member', async ({ openTab }) => {
      const [publisher, ...members] = await openJoined(openTab, 3, { host });
      await work(members[0]);
      const burst = await startBurst(publisher, 'a');
      await work(members[1]);
      await until(() => channelCounts(members)).toEqual([2, 2]);
      await burst.advance();
      await members[0].evaluate(() => self.member.close());
      await until(() => channelCounts(members)).toEqual([0, 4]);
      const count = await burst.stop();
      await until(() => remaining(publisher)).toBe(0);
      expectOnceInOrder(sorted(await handledBy(members)), { a: count });

      await members[1].close();
      await publish(publisher, 'b', 100);
      expect(await remaining(publisher)).toBe(100);
      await work(publisher);
      await expectDelivered(publisher, 'handled', { b: 100 });
    });

    test('what was acknowledged survives reloads of the only tab, mid-burst', async ({ openTab }) => {
      const [tab] = await openJoined(openTab, 1, { host });
      const ackedCounts = {};
      // Several, since it matters at which step of a write the engine ends.
      for (const name of 'abcdefgh') {
        await startBurst(tab, name);
        await tab.evaluate(() => addEventListener('pagehide', () => (sessionStorage.acked = self.burst.ackedCount)));
        await tab.reload();
        await join(tab, { host });
        ackedCounts[name] = await tab.evaluate(() => JSON.parse(sessionStorage.acked));
      }
      expectAtLeast(await stored(tab), ackedCounts);
    });

    test('values come back from storage as structured clone would give them', async ({ openTab }) => {
      const [tab] = await openJoined(openTab, 1, { host, config: { durability: 'strict' } });
      await tab.evaluate(async () => {
        const value = { date: new Date(5), map: new Map([[1n, NaN]]), bytes: Uint8Array.of(7), text: 'é\n😀' };
        value.cycle = value;
        await self.publisher.publish([value, 0]);
        await self.session.close();
      });
      await tab.reload();
      await join(tab, { host });
      const description = await tab.evaluate(async () => {
        const [value] = (await self.topic.browse(0))[0].value;
        return [value.date.getTime(), String(value.map.get(1n)), value.bytes[0], value.text, value.cycle === value];
      });
      expect(description).toEqual([5, 'NaN', 7, 'é\n😀', true]);
    });

    test('a value that the engine cannot take fails alone, and one that it can arrives', async ({ openTab }) => {
      const [, tab] = await openJoined(openTab, 2, { host });
      const { outcomes, received } = await tab.evaluate(async () => {
        const doubtful = await Promise.all([
          self.RTCPeerConnection?.generateCertificate({ name: 'ECDSA', namedCurve: 'P-256' }),
          crypto.subtle.generateKey({ name: 'AES-GCM', length: 128 }, false, ['encrypt']),
          createImageBitmap(new ImageData(2, 2)),
        ]);
        const typeOf = (value) => Object.prototype.toString.call(value);
        const values = ['first', ...doubtful.flatMap((value) => [value, 'between'])];
        const send = (value) => self.publisher.publish([value, 0]).catch(({ code }) => ({ code }));
        const statuses = await Promise.all(values.map(send));
        return {
          outcomes: statuses.map(({ code }, index) => [typeOf(values[index]), code ?? 'stored']),
          received: (await self.topic.browse(0)).map(({ value }) => typeOf(value[0])),
        };
      });
      const failures = outcomes.filter(([, outcome]) => outcome !== 'stored');
      expect(failures.filter(([type, code]) => type === '[object String]' || code !== 'INVALID_VALUE')).toEqual([]);
      if (host === 'shared-worker') expect(failures).not.toEqual([]);
      expect(received).toEqual(outcomes.filter((each) => !failures.includes(each)).map(([type]) => type));
    });

    test('a Blob is stored, or fails without holding up the database', async ({ openTab, driverName }) => {
      const [tab] = await openJoined(openTab, 1, { host });
      const outcome = await tab.evaluate(async () => {
        const publisher = await self.topic.createPublisher({ orderBy: { id: 0 }, onFailure: 'continue' });
        const code = await publisher.publish(new Blob(['text'])).then(
          () => 'stored',
          ({ code }) => code,
        );
        await publisher.publish(new Map([[1, 'after']]));
        const values = (await self.topic.browse(0)).map(({ value }) => value.get?.(1) ?? value.text());
        return [code, await Promise.all(values)];
      });
      // WebKit's driver gives only private windows.
      expect(outcome).toEqual(driverName === 'webkit' ? ['STORAGE_FAILED', ['after']] : ['stored', ['text', 'after']]);
    });

    test('the others carry on when the tab that started the engine closes, mid-burst', async ({ openTab }) => {
      const [first, publisher, reader] = await openJoined(openTab, 3, { host });
      await Promise.all([listen(reader), work(reader)]);
      const burst = await startBurst(publisher, 'a');
      await first.close();
      await burst.advance();
      const counts = { a: await burst.stop() };
      await expectDelivered(reader, 'seen', counts);
      await expectDelivered(reader, 'handled', counts);
      expectOnceInOrder(await stored(publisher), counts);
      if (host === 'tab') expect(await read(reader, 'events')).toEqual(['reconnecting', 'reconnected']);
    });

    test('a publish in a pagehide handler is stored, whenever the handler was added', async ({ openTab }) => {
      const [reader] = await openJoined(openTab, 1, { host });
      await listen(reader);
      const tab = await openTab();
      await joinWithFarewells(tab, 'a', { host });
      await tab.reload();
      await expectDelivered(reader, 'seen', { a: 4 });
    });

    test('so is one from the only tab, with a write under way', async ({ openTab }) => {
      const tab = await openTab();
      await joinWithFarewells(tab, 'a', { host });
      await startBurst(tab, 'burst');
      await tab.evaluate(() => addEventListener('pagehide', () => (sessionStorage.sent = self.burst.sentCount)));
      await tab.reload();
      await join(tab, { host });
      const burst = await tab.evaluate(() => Number(sessionStorage.sent));
      expectOnceInOrder(await stored(tab), { a: 4, burst });
      expect(await tab.evaluate(() => localStorage.length)).toBe(0);
    });
  });
}

const OBSTACLES = {
  'is missing': { prepare: (tab) => tab.evaluate(() => void delete self.SharedWorker) },
  'is not found': { serve: (server) => server.route('/dist/worker.js', { status: 404 }) },
  'is blocked by CSP': { serve: (server) => server.setHeaders({ 'content-security-policy': "worker-src 'none'" }) },
};

for (const [obstacle, { serve, prepare }] of Object.entries(OBSTACLES)) {
  test(`a tab hosts the engine when the SharedWorker ${obstacle}`, async ({ openTab, server }) => {
    serve?.(server);
    const tabs = [await openTab(), await openTab()];
    for (const tab of tabs) {
      await prepare?.(tab);
      expect(await join(tab)).toBe('tab');
      await work(tab);
    }
    await until(() => channelCounts(tabs)).toEqual([2, 2]);
    const burst = await startBurst(tabs[1], 'a');
    await tabs[0].evaluate(() => self.member.close());
    const handledByFirst = await read(tabs[0], 'handled');
    await tabs[0].close();
    await burst.advance();
    const counts = { a: await burst.stop() };
    await until(() => remaining(tabs[1])).toBe(0);
    expectOnceInOrder(sorted([...handledByFirst, ...(await read(tabs[1], 'handled'))]), counts);
    expectOnceInOrder(await stored(tabs[1]), counts);
  });
}

test('the fence aborts the write of a deposed engine, though it commits explicitly', async ({ openTab, server }) => {
  const path = await server.bundle('./packages/worker/src/idb-store.ts');
  const tab = await openTab();
  const outcome = await tab.evaluate(async (path) => {
    const { IdbStore } = await import(path);
    const runtime = { now: Date.now, randomId: () => crypto.randomUUID(), setTimer: () => () => {} };
    const open = () => IdbStore.open('fence', runtime, () => {});
    const all = { from: [0], to: [9] };
    const deposed = await open();
    await deposed.write([{ key: [1], value: 'before' }], 'relaxed');
    const successor = await open();
    const codes = [];
    for (const durability of ['relaxed', 'strict']) {
      for (const change of [{ key: [2], value: 'stale' }, { remove: all }]) {
        codes.push(await deposed.write([change], durability).catch(({ code }) => code));
      }
    }
    await successor.write([{ key: [3], value: 'after' }], 'relaxed');
    return { codes, values: await successor.read(all) };
  }, path);
  expect(outcome).toEqual({ codes: Array(4).fill('CONNECTION_LOST'), values: ['before', 'after'] });
});
