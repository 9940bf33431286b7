// Shared state, and what an app would otherwise use for it. Each of these leaves the end of a run in `ends`.
import Dexie, { liveQuery } from 'dexie';
import { connect } from 'tabtopics';
import { openMap } from 'tabtopics/state';
import { getSession } from './carriers.js';
import { SHAPES, now } from './messages.js';
import { openBare, settled } from './stores.js';

const FILL_BURST = 10_000;
const ends = new Map();

function openDexie(name) {
  const database = new Dexie(name, { chromeTransactionDurability: 'relaxed' });
  database.version(1).stores({ values: '' });
  return database;
}

/** Each resolves to `set`, `destroy`, and `follow`, which reports how many keys the tab shows. */
const SHARERS = {
  async map(name) {
    const map = await openMap(await getSession(), name);
    return {
      set: (key, value) => map.set(key, value),
      follow: (onCount) => map.subscribe(() => onCount(map.size)),
      destroy: () => map.destroy(),
    };
  },
  async dexie(name) {
    const database = await openDexie(name).open();
    return {
      set: (key, value) => database.values.put(value, key),
      follow(onCount) {
        const subscription = liveQuery(() => database.values.toArray()).subscribe(({ length }) => onCount(length));
        return () => (subscription.unsubscribe(), database.close());
      },
      destroy: () => database.delete(),
    };
  },
};

export async function followKeys({ sharer, name, count }) {
  const { follow } = await SHARERS[sharer](name);
  const { promise, resolve } = Promise.withResolvers();
  const stop = follow((shown) => shown === count && resolve(now()));
  ends.set(name, () => promise.finally(stop));
}

export async function setKeys({ sharer, name, count }) {
  const { set, destroy } = await SHARERS[sharer](name);
  const values = Array.from({ length: count }, (_, index) => SHAPES.small(index));
  const startMs = now();
  await Promise.all(values.map((value, index) => set(`key-${index}`, value)));
  ends.set(name, destroy);
  return startMs;
}

export const finishRun = ({ name }) => ends.get(name)();

/** Each resolves to a function that adds one to a shared count, and resolves to the new count. */
const COUNTERS = {
  async map(name) {
    const map = await openMap(await getSession(), name);
    return () => map.update('count', (count = 0) => count + 1);
  },
  async lock(name) {
    const database = await openBare(name);
    return () =>
      navigator.locks.request(name, async () => {
        const transaction = database.transaction('messages', 'readwrite', { durability: 'relaxed' });
        const store = transaction.objectStore('messages');
        const count = ((await settled(store.get('count'))) ?? 0) + 1;
        store.put(count, 'count');
        transaction.commit();
        await new Promise((resolve) => (transaction.oncomplete = resolve));
        return count;
      });
  },
};

export async function openCounter({ counter, name }) {
  ends.set(name, await COUNTERS[counter](name));
}

export async function count({ name, count, isInTurn }) {
  const add = ends.get(name);
  const startMs = now();
  const calls = [];
  while (calls.length < count) calls.push(isInTurn ? await add() : add());
  return { startMs, counts: await Promise.all(calls), endMs: now() };
}

async function inSession(name, use) {
  const session = await connect({ name });
  try {
    return await use(session);
  } finally {
    await session.close();
  }
}

export function fillMap({ name, keyCount, writeCount }) {
  return inSession(name, async (session) => {
    const map = await openMap(session, 'map');
    for (let index = 0; index < writeCount; index++) {
      // A stride, so that neighbouring writes fall on different pages.
      const stored = map.set(`key-${(index * 7919) % keyCount}`, SHAPES.small(index));
      if (index % FILL_BURST === FILL_BURST - 1) await stored;
    }
  });
}

/** Opens a stored map, lists its keys, and sets some in turn. Also finds the longest task on the page's thread. */
export function timeMap({ name, keyCount, setCount }) {
  return inSession(name, async (session) => {
    const longTasks = [];
    const observer = new PerformanceObserver((list) => longTasks.push(...list.getEntries()));
    observer.observe({ type: 'longtask' });
    const startMs = now();
    const map = await openMap(session, 'map');
    const openMs = now() - startMs;
    if ([...map.keys()].length !== keyCount) throw new Error(`The map has ${map.size} keys.`);
    const setsMs = [];
    for (let index = 0; index < setCount; index++) {
      const setStartMs = now();
      await map.set(`key-${(index * 7919) % keyCount}`, SHAPES.small(index));
      setsMs.push(now() - setStartMs);
    }
    const durationsMs = [...longTasks, ...observer.takeRecords()].map(({ duration }) => duration);
    observer.disconnect();
    return { openMs, setsMs, longestTaskMs: Math.max(0, ...durationsMs) };
  });
}

/** The size of a database's records as JSON. The browser's own figure takes in logs that it has yet to compact. */
export async function weighRecords({ name }) {
  const database = await settled(indexedDB.open(`tabtopics:${name}`));
  const records = await settled(database.transaction('records').objectStore('records').getAll());
  database.close();
  return JSON.stringify(records).length;
}

export const estimateUsage = async () => (await navigator.storage.estimate()).usage;
