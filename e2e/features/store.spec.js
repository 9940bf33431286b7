import { expect, test } from '../support/fixtures.js';

const MODULE = `
  import { IdbStore } from '../packages/worker/src/idb-store.ts';
  import { browserRuntime } from '../packages/platform/src/runtime.ts';
  export { STORE_CONTRACT } from '../packages/core/src/store/contract.test.support.js';
  const runtime = { ...browserRuntime, now: () => (self.frozenMs ?? Date.now()) };
  const policy = { getPatienceMs: () => self.patienceMs ?? Infinity, onStall() {} };
  export const open = (name, onLost = () => {}) => IdbStore.open(name, runtime, onLost, policy);
`;

test('the IndexedDB store keeps the store contract', async ({ server, openTab }) => {
  const path = await server.bundle({ code: MODULE });
  const [tab, rival] = [await openTab('/empty.html'), await openTab('/empty.html')];
  for (const each of [tab, rival]) {
    await each.evaluate(async (path) => {
      Object.assign(window, { stores: await import(path), ALL: { from: [0], to: [9] } });
      window.tryWrite = (changes) =>
        window.store.write(changes, 'relaxed').then(
          () => 'stored',
          ({ code }) => code,
        );
    }, path);
  }
  const write = (each, number) =>
    each.evaluate((number) => window.tryWrite([{ key: [number], value: number }]), number);
  const reopen = (each) =>
    each.evaluate(async () => {
      window.store = await window.stores.open('shared', () => (window.isLost = true));
      return { storeId: window.store.storeId, values: await window.store.read(window.ALL) };
    });

  const names = await tab.evaluate(() => Object.keys(window.stores.STORE_CONTRACT));
  expect(names.length).toBeGreaterThan(0);
  for (const name of names) {
    const check = (name) => {
      const { STORE_CONTRACT, open } = window.stores;
      return STORE_CONTRACT[name](
        () => open(name),
        () => open(`other ${name}`),
      );
    };
    await test.step(name, () => tab.evaluate(check, name));
  }

  const { storeId } = await reopen(tab);
  await test.step('applies none of a write that holds a value which IndexedDB refuses', async () => {
    const outcome = await tab.evaluate(() =>
      window.tryWrite([
        { key: [7], value: 7 },
        { key: [8], value: Symbol() },
      ]),
    );
    expect([outcome, await write(tab, 1)]).toEqual(['INVALID_VALUE', 'stored']);
  });

  await test.step('is deposed from another tab', async () => {
    expect(await reopen(rival)).toEqual({ storeId, values: [1] });
    expect([await write(tab, 2), await write(rival, 3)]).toEqual(['CONNECTION_LOST', 'stored']);
    expect(await reopen(tab)).toEqual({ storeId, values: [1, 3] });
  });

  // A hung engine can be replaced after a quarter of `reconnect.waitMs`, which is its patience.
  for (const [patienceMs, hangMs] of [
    [Infinity, 501],
    [1600, 401],
  ]) {
    await test.step(`stays deposed after ${hangMs} ms, though a full disk has left no fence`, async () => {
      await tab.evaluate(
        (patienceMs) => Object.assign(self, { patienceMs, frozenMs: Date.now() + 60_000 }),
        patienceMs,
      );
      expect(await write(tab, 1)).toBe('stored');
      await reopen(rival);
      await rival.evaluate(async () => {
        const database = await new Promise(
          (resolve) => (indexedDB.open('shared').onsuccess = ({ target }) => resolve(target.result)),
        );
        const engine = database.transaction('engine', 'readwrite').objectStore('engine');
        engine.index('role').getKey('writer').onsuccess = ({ target }) => engine.delete(target.result);
        await new Promise((resolve) => (engine.transaction.oncomplete = resolve));
        database.close();
      });
      await tab.evaluate((hangMs) => (self.frozenMs += hangMs), hangMs);
      expect(await write(tab, 5)).toBe('CONNECTION_LOST');
      await tab.evaluate(() => (self.patienceMs = Infinity));
      expect((await reopen(tab)).values).toEqual([1, 3]);
    });
  }

  await test.step('gives way to a deletion, and has a new id afterwards', async () => {
    await rival.evaluate(() => new Promise((resolve) => (indexedDB.deleteDatabase('shared').onsuccess = resolve)));
    expect([await tab.evaluate(() => window.isLost), await write(tab, 4)]).toEqual([true, 'CONNECTION_LOST']);
    expect(await reopen(tab)).toEqual({ storeId: expect.not.stringContaining(storeId), values: [] });
  });
});

for (const [when, openingCount] of [
  ['with spare epochs', 1],
  ['once the spare epochs have run out', 40],
]) {
  test(`a store that a full disk keeps refusing stays deposed, ${when}`, async ({ server, openTab }) => {
    const path = await server.bundle({ code: MODULE });
    const tab = await openTab('/empty.html');
    const run = async ([path, openingCount]) => {
      const stores = await import(path);
      const open = () => stores.open('refused');
      const write = (store, value) =>
        store.write([{ key: [1], value }], 'relaxed').then(
          () => 'stored',
          ({ code }) => code,
        );
      const { put } = IDBObjectStore.prototype;
      async function onFullDisk(action) {
        IDBObjectStore.prototype.put = () => {
          throw new DOMException('Full.', 'QuotaExceededError');
        };
        return action().finally(() => (IDBObjectStore.prototype.put = put));
      }

      let stale = await open();
      for (let count = 0; count < openingCount; count++) stale = await onFullDisk(open);
      const refuse = () => onFullDisk(() => write(stale, 'refused'));
      const outcomes = [await refuse(), await refuse()];
      outcomes.push(await write(await onFullDisk(open), 'acknowledged'));
      // This removes the successor's fence.
      const last = await onFullDisk(open);
      outcomes.push(await write(stale, 'stale'), await stale.isDeposed());
      const values = await last.read({ from: [0], to: [9] });
      // A refusal alone deposes nobody.
      const later = [await write(last, 'a'), await onFullDisk(() => write(last, 'b')), await write(last, 'c')];
      return { outcomes, values, later };
    };
    expect(await tab.evaluate(run, [path, openingCount])).toEqual({
      outcomes: ['QUOTA_EXCEEDED', 'QUOTA_EXCEEDED', 'stored', 'CONNECTION_LOST', true],
      values: ['acknowledged'],
      later: ['stored', 'QUOTA_EXCEEDED', 'stored'],
    });
  });
}
