// node e2e/bench/outbox.js [--runs 3] [--only workbox|batch|release|backlog] [--smoke]
import assert from 'node:assert/strict';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { addApi } from '../outbox/api.js';
import { RELEASES, serveRelease } from '../releases/releases.js';
import { launchChromium, startServer } from '../support/index.js';
import { count as formatCount, rateRow, timeRow, toTable } from './rows.js';
import { interleave, median } from './statistics.js';

const DURABILITY = `| Side | Enqueue resolves after | A value leaves the disk |
| --- | --- | --- |
| tabtopics, in a tab | a strict commit | after the server's 2xx, in a strict commit that the next send does not wait for |
| workbox-background-sync, in a service worker | a relaxed commit | before it is sent, in a commit of default durability |`;

// forceSyncFallback spares Workbox a sync.register call for each request, and leaves the start of the replay to us.
const WORKBOX_WORKER = `
import { Queue } from 'workbox-background-sync';

self.onmessage = (event) => event.waitUntil(measure(event.data).catch(String).then((result) => event.ports[0].postMessage(result)));

async function measure({ name, values }) {
  const queue = new Queue(name, { forceSyncFallback: true, onSync() {} });
  await queue.size();
  const startMs = performance.now();
  await Promise.all(values.map((value) => {
    const headers = { 'Content-Type': 'application/json', 'Idempotency-Key': '"' + value.index + '"' };
    return queue.pushRequest({ request: new Request('/api/' + name, { method: 'POST', headers, body: JSON.stringify(value) }) });
  }));
  const storedMs = performance.now();
  await queue.replayRequests();
  return { enqueueMs: storedMs - startMs, drainMs: performance.now() - storedMs, leftCount: await queue.size() };
}`;

async function measureWorkbox(run) {
  const { active } = await navigator.serviceWorker.ready;
  const { port1, port2 } = new MessageChannel();
  active.postMessage(run, [port2]);
  return new Promise((resolve) => (port1.onmessage = ({ data }) => resolve(data)));
}

async function measureOutbox({ name, values, isBatched }) {
  const { createOutbox, httpSender } = await import('tabtopics/outbox');
  window.session ??= await tabtopics.connect();
  const send = httpSender({
    url: `/api/${name}`,
    body: isBatched ? (items) => items.map(({ value }) => value) : undefined,
  });
  const outbox = await createOutbox(window.session, name, isBatched ? { sendBatch: send } : { send });
  await outbox.pause();
  const startMs = performance.now();
  await Promise.all(values.map((value) => outbox.enqueue(value)));
  const storedMs = performance.now();
  await outbox.resume();
  await outbox.drain();
  const drainMs = performance.now() - storedMs;
  const { pending, dead } = await outbox.getState();
  await outbox.close();
  return { enqueueMs: storedMs - startMs, drainMs, leftCount: pending + dead };
}

/** Runs in either release, each with a database and an engine of its own. */
async function measureOneAtATime({ name, values }) {
  const { createOutbox, httpSender } = await import('tabtopics/outbox');
  window.own ??= await tabtopics.connect({ name: location.pathname });
  const outbox = await createOutbox(window.own, name, { send: httpSender({ url: `/api/${name}` }) });
  const time = async (work) => {
    const startMs = performance.now();
    await work();
    return performance.now() - startMs;
  };
  const enqueueEach = async (after) => {
    for (const value of values) await outbox.enqueue(value).then(after);
  };
  await outbox.pause();
  const enqueueMs = await time(enqueueEach);
  const drainMs = await time(() => outbox.resume().then(() => outbox.drain()));
  const bothMs = await time(() => enqueueEach().then(() => outbox.drain()));
  const roundMs = await time(() => enqueueEach(() => outbox.drain()));
  await outbox.close();
  return { enqueueMs, drainMs, bothMs, roundMs };
}

/** Leaves `count` dead letters and as many pending values. */
async function fillBacklog({ count, value }) {
  const { PermanentError, createOutbox } = await import('tabtopics/outbox');
  window.session ??= await tabtopics.connect();
  const sendBatch = (items) => items.map(() => new PermanentError('Refused'));
  const outbox = await createOutbox(window.session, `backlog-${count}`, { sendBatch, maxBatch: 1000 });
  const fill = () => Promise.all(Array.from({ length: count }, async () => (await outbox.enqueue(value)).id));
  const dead = await fill();
  await outbox.drain();
  await outbox.pause();
  (window.backlogs ??= {})[count] = { outbox, dead, pending: await fill() };
}

/** The median time of each call, on ids from all over the backlog. */
async function measureBacklog({ count, callCount }) {
  const { outbox, dead, pending } = window.backlogs[count];
  const take = (ids, index) => ids.splice(Math.floor(((index + 0.5) / callCount) * ids.length), 1)[0];
  const time = async (call, repeats = 1) => {
    const times = [];
    for (let index = 0; index < callCount; index++) {
      const startMs = performance.now();
      for (let repeat = 0; repeat < repeats; repeat++) await call(index);
      times.push((performance.now() - startMs) / repeats);
    }
    return times.sort((a, b) => a - b)[callCount >> 1];
  };
  const cancel = async (id) => {
    if (!(await outbox.cancel(id))) throw new Error('cancel gave false');
  };
  const result = {
    cancel: await time((index) => cancel(take(pending, index))),
    discard: await time((index) => outbox.discard(take(dead, index))),
    // A dead letter's is the slowest to find.
    outcome: await time((index) => outbox.outcome(dead.at(-index)), 5),
  };
  let onUpdate;
  const nextUpdate = () => new Promise((resolve) => (onUpdate = resolve));
  const stop = outbox.watch((items) => onUpdate(items));
  let items = await nextUpdate();
  result.watch = await time(async () => {
    const { id } = items[Math.min(items.length, 200) >> 1];
    dead.splice(dead.indexOf(id), 1);
    [items] = await Promise.all([nextUpdate(), outbox.discard(id)]);
    while (items.some((item) => item.id === id)) items = await nextUpdate();
  });
  stop();
  return result;
}

const { values: args } = parseArgs({
  options: { runs: { type: 'string' }, only: { type: 'string' }, smoke: { type: 'boolean' } },
});
const runs = Number(args.runs ?? (args.smoke ? 1 : 3));
const sized = (count, smokeCount) => (args.smoke ? smokeCount : count);
const valuesOf = (length) =>
  Array.from({ length }, (_, index) => ({
    index,
    customerId: `customer-${index % 97}`,
    total: (index * 37) % 1000,
    note: 'Leave it with the neighbour at number twelve if nobody is in.',
  }));
const medianOf = (results, key) => median(results.map((result) => result[key]));
const rateOf = (count, results, key) => (1000 * count) / medianOf(results, key);

let runCount = 0;
/** Checks that each value arrived, and in order unless it is Workbox, which promises none among pushes that overlap. */
const contender =
  ({ server, tab }, measure, count, { roundTripMs, repeats = 1, isBatched } = {}) =>
  async () => {
    const [name, values] = [`run-${++runCount}`, valuesOf(count)];
    const api = addApi(server, name);
    if (roundTripMs) api.intercept = () => sleep(roundTripMs);
    await tab.bringToFront();
    const result = await tab.evaluate(measure, { name, values, isBatched });
    assert.equal(result.leftCount ?? 0, 0, JSON.stringify(result));
    const arrived = api.requests.flatMap(({ value }) => value);
    if (measure === measureWorkbox) arrived.sort((a, b) => a.index - b.index);
    assert.deepEqual(arrived, Array(repeats).fill(values).flat());
    return result;
  };

const SUITES = {
  async workbox(site) {
    const count = sized(500, 20);
    const contenders = { ours: contender(site, measureOutbox, count), peer: contender(site, measureWorkbox, count) };
    const { ours, peer } = await interleave(runs, contenders);
    const row = (measure, key) => rateRow(measure, rateOf(count, ours, key), rateOf(count, peer, key));
    return [
      row(`Enqueue a burst of ${formatCount(count)}, beside Workbox`, 'enqueueMs'),
      row('Drain them in order to a loopback server, beside Workbox', 'drainMs'),
    ];
  },

  async batch(site) {
    const [count, peerCount] = [sized(5000, 300), sized(20, 3)];
    // The round trips take nearly all of the time, so one run after the warm-up is enough.
    const { ours, peer } = await interleave(1, {
      ours: contender(site, measureOutbox, count, { roundTripMs: 100, isBatched: true }),
      peer: contender(site, measureWorkbox, peerCount, { roundTripMs: 100 }),
    });
    const measure = `Drain ${formatCount(count)} with sendBatch at 100 ms a round trip, beside Workbox on ${peerCount}`;
    return [rateRow(measure, rateOf(count, ours, 'drainMs'), rateOf(peerCount, peer, 'drainMs'))];
  },

  async release(site) {
    const count = sized(150, 20);
    const oldTab = await site.browser.openTab((await serveRelease(site.server)).path);
    const { ours, peer } = await interleave(runs, {
      ours: contender(site, measureOneAtATime, count, { repeats: 3 }),
      peer: contender({ ...site, tab: oldTab }, measureOneAtATime, count, { repeats: 3 }),
    });
    await oldTab.close();
    const row = (measure, key) =>
      rateRow(`${measure}, beside ${RELEASES[0].commit}`, rateOf(count, ours, key), rateOf(count, peer, key));
    return [
      row('Enqueue one at a time, paused', 'enqueueMs'),
      row('Drain them one at a time', 'drainMs'),
      row('Enqueue one at a time while they are sent', 'bothMs'),
      row('Enqueue one and wait until it is sent', 'roundMs'),
    ];
  },

  async backlog({ tab }) {
    const [large, small, callCount] = [sized(20_000, 2000), 200, sized(7, 3)];
    for (const count of [large, small]) await tab.evaluate(fillBacklog, { count, value: valuesOf(1)[0] });
    // The small one would run out after more.
    const { ours, peer } = await interleave(Math.min(runs, 3), {
      ours: () => tab.evaluate(measureBacklog, { count: large, callCount }),
      peer: () => tab.evaluate(measureBacklog, { count: small, callCount }),
    });
    return ['cancel', 'discard', 'outcome', 'watch'].map((key) => {
      const call = key === 'watch' ? 'A discard and its watch update' : key;
      return timeRow(
        `${call} with ${formatCount(large)} entries, beside ${small}`,
        medianOf(ours, key),
        medianOf(peer, key),
      );
    });
  },
};

if (!Number.isInteger(runs) || runs < 1 || (args.only && !Object.hasOwn(SUITES, args.only))) {
  console.error(`Usage: node e2e/bench/outbox.js [--runs N] [--only ${Object.keys(SUITES).join('|')}] [--smoke]`);
  process.exit(2);
}

const server = await startServer();
const browser = await launchChromium({ baseURL: server.url });
try {
  await server.bundle({ code: WORKBOX_WORKER }, { path: '/workbox.js', format: 'iife', mode: 'production' });
  const tab = await browser.openTab();
  await tab.evaluate(async () => void (await navigator.serviceWorker.register('/workbox.js')));

  const rows = [];
  for (const name of args.only ? [args.only] : Object.keys(SUITES))
    rows.push(...(await SUITES[name]({ server, browser, tab })));
  const machine = `Chromium ${browser.context.browser().version()}; ${cpus().length} cores of ${cpus()[0].model}`;
  console.log(`${toTable(rows)}\n\n${DURABILITY}\n\n${machine}; a profile on disk; medians of ${runs} runs.`);
  if (args.smoke) console.log('A smoke run, whose figures mean nothing.');
} finally {
  await browser.close();
  await server.close();
}
