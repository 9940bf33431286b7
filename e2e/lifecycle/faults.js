// Ways to reach inside Chromium that the shared harness lacks.
import { expect } from '../support/fixtures.js';
import { waitFor } from '../support/wait.js';

export const DATABASE = 'tabtopics:default';

/** The running SharedWorker, with a tab's `evaluate` and a CDP session's `send`. */
export async function attachToWorker(chromium) {
  const { cdp } = chromium;
  const { targetId } = await waitFor('a SharedWorker', async () => (await chromium.listWorkers())[0]);
  const { sessionId } = await cdp.send('Target.attachToTarget', { targetId, flatten: false });
  const listeners = new Map();
  let lastId = 0;
  cdp.on('Target.receivedMessageFromTarget', (event) => {
    const message = event.sessionId === sessionId && JSON.parse(event.message);
    listeners.get(message.id ?? message.method)?.(message);
  });
  const next = (idOrEvent) => new Promise((resolve) => listeners.set(idOrEvent, resolve));

  async function send(method, params) {
    const id = ++lastId;
    const reply = next(id);
    await cdp.send('Target.sendMessageToTarget', { sessionId, message: JSON.stringify({ id, method, params }) });
    const { result, error } = await reply;
    const failure = error ?? result.exceptionDetails;
    if (failure) throw new Error(`${method}: ${JSON.stringify(failure)}`);
    return result;
  }

  return {
    send,
    async evaluate(fn, argument) {
      const expression = `(${fn})(${JSON.stringify(argument)})`;
      return (await send('Runtime.evaluate', { expression, awaitPromise: true, returnByValue: true })).result.value;
    },
    /** Resolves to a function that wakes it. */
    async hang() {
      await send('Debugger.enable');
      await Promise.race([next('Debugger.paused'), send('Runtime.evaluate', { expression: 'debugger' })]);
      return () => send('Debugger.disable');
    },
  };
}

/** Holds a tab in a synchronous request. Unlike a pause, that loses no broadcast. Resolves to a function that frees it. */
export function blockTab(tab, server) {
  return new Promise((resolve, reject) => {
    server.route('/block', (_request, response) => resolve(() => void response.end()));
    const block = () => {
      const request = new XMLHttpRequest();
      request.open('POST', '/block', false);
      request.send();
    };
    tab.evaluate(block).catch(reject);
  });
}

/** The keys in the engine's object store, or those of one kind, such as 'segment'. */
export function storedKeys(tab, kind, store = 'records') {
  return tab.evaluate(
    async ({ name, kind, store }) => {
      const resultOf = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
      const database = await resultOf(indexedDB.open(name));
      const keys = await resultOf(database.transaction(store).objectStore(store).getAllKeys());
      database.close();
      return keys.filter(([first]) => !kind || first === kind);
    },
    { name: DATABASE, kind, store },
  );
}

/** Gives the site 2 MB, and resolves to `fill`, which leaves it no room at all, and `free`. Call it before `connect`. */
export async function limitDisk(chromium, tab, server) {
  const cdp = await chromium.cdpFor(tab);
  const setQuota = (quotaSize) => cdp.send('Storage.overrideQuotaForOrigin', { origin: server.url, quotaSize });
  await setQuota(2_000_000);
  // Chromium looks at the quota again only for a write that the room which it last saw cannot hold.
  const overfill = async () => {
    const opening = indexedDB.open('filler');
    opening.onupgradeneeded = () => opening.result.createObjectStore('filler');
    await new Promise((resolve) => (opening.onsuccess = resolve));
    const transaction = opening.result.transaction('filler', 'readwrite');
    transaction.objectStore('filler').put(
      new Uint8Array(3_000_000).map(() => Math.random() * 256),
      0,
    );
    await new Promise((resolve) => (transaction.onabort = resolve));
    opening.result.close();
  };
  await tab.evaluate(overfill);
  return { fill: () => setQuota(1).then(() => tab.evaluate(overfill)), free: () => setQuota(2_000_000) };
}

/** Keeps a readwrite transaction open on the engine's database. Resolves to a function that ends it. */
export async function holdDatabase(tab) {
  await tab.evaluate(async (name) => {
    const opening = indexedDB.open(name);
    await new Promise((resolve) => (opening.onsuccess = resolve));
    const records = opening.result.transaction('records', 'readwrite').objectStore('records');
    self.isHolding = true;
    await new Promise((resolve) => {
      const ask = () => (records.get(0).onsuccess = () => (resolve(), self.isHolding && ask()));
      ask();
    });
  }, DATABASE);
  return () => tab.evaluate(() => void (self.isHolding = false));
}

/** How many contexts hold the election's lock. */
export const hostCount = (tab) =>
  tab.evaluate(
    async () => (await navigator.locks.query()).held.filter(({ name }) => name.startsWith('tabtopics-host:')).length,
  );

export const countOf = (tab, event) => tab.evaluate((event) => self.events.filter((e) => e === event).length, event);

/** Sends a tab to the back/forward cache. Resolves to a function that goes back, and checks that the page came from the cache. */
export async function leave(chromium, tab) {
  const cdp = await chromium.cdpFor(tab);
  const refusals = [];
  await cdp.send('Page.enable');
  cdp.on('Page.backForwardCacheNotUsed', ({ notRestoredExplanations }) => refusals.push(notRestoredExplanations));
  await tab.goto('/empty.html');
  return async () => {
    // The cached page shares the process, and a finalizer of its own would now run and evict it.
    await cdp.send('HeapProfiler.collectGarbage');
    await tab.goBack({ waitUntil: 'commit' });
    await expect.poll(() => tab.evaluate(() => (self.session ? 'restored' : document.readyState))).not.toBe('loading');
    expect({ refusals, isRestored: await tab.evaluate(() => !!self.session) }).toEqual({
      refusals: [],
      isRestored: true,
    });
  };
}
