import { waitFor } from '../../support/index.js';
import { attachToWorker, newName, stopWorkers } from '../rig.js';
import { count, rateRow, time, timeRow } from '../rows.js';
import { interleaveMedians, median } from '../statistics.js';

const MEGABYTE = 1_000_000;
const IDLE_MS = 10_000;

export async function backlog({ browser, openTab, scale, runs }) {
  const tab = await openTab();
  const filled = async (size, options) => {
    const target = { name: newName(), config: options?.config };
    await tab('fill', { ...target, ...options, count: size });
    return { target, size, head: 0 };
  };
  const cold = (call, argument) => async () => {
    await stopWorkers(browser);
    return tab(call, argument);
  };
  const [tiny, medium, large] = [await filled(1000), await filled(scale(100_000)), await filled(scale(1_000_000))];

  const startMs = await interleaveMedians(2 * runs, {
    tiny: cold('timeFirstMessage', tiny.target),
    large: cold('timeFirstMessage', large.target),
  });

  // As many go in as come out, so the backlog keeps its size.
  const step = scale(50_000);
  const churn = (log) => async () => {
    await stopWorkers(browser);
    const stored = await tab('fill', { ...log.target, from: log.head + log.size, count: step });
    const drained = await tab('drain', { ...log.target, from: log.head, count: step });
    log.head += step;
    return stored.elapsedMs + drained.elapsedMs;
  };
  const churnMs = await interleaveMedians(runs, { medium: churn(medium), large: churn(large) });

  const { longTaskCount } = await tab('drain', { ...large.target, from: large.head, count: large.size });
  await tab('drain', { ...tiny.target, count: tiny.size });
  const [largeRecords, tinyRecords] = [await tab('countRecords', large.target), await tab('countRecords', tiny.target)];

  const config = { retainConsumed: true };
  const [trickled, burst] = [await filled(step, { config, isInTurn: true }), await filled(step, { config })];
  const drainTime = (log) => async () =>
    (await cold('drain', { ...log.target, count: step, isDirect: true })()).elapsedMs;
  const drainMs = await interleaveMedians(runs, { trickled: drainTime(trickled), burst: drainTime(burst) });

  return [
    timeRow('Cold `connect` to first message, 1,000,000 stored against 1,000', startMs.large, startMs.tiny),
    timeRow('50,000 in and out at a backlog of 1,000,000, against 100,000', churnMs.large, churnMs.medium),
    timeRow('Draining 50,000 published one at a time, against in a burst', drainMs.trickled, drainMs.burst),
    {
      measure: 'Records left after consuming over 1,000,000, against 1,000',
      ours: count(largeRecords),
      peer: count(tinyRecords),
    },
    {
      measure: 'Tasks of 50 ms or more while draining 1,000,000',
      ours: count(longTaskCount),
    },
  ];
}

export async function memory({ browser, openTab, scale }) {
  const tab = await openTab();
  const rows = [];
  const cases = [
    ['a group that has no member', { count: scale(7_700_000) }],
    ['a subscriber that never reads', { count: scale(2_000_000), isHeldByDirect: true }],
  ];
  for (const [holder, options] of cases) {
    await stopWorkers(browser);
    const name = newName();
    let isFilling = true;
    const filling = tab('fill', { name, ...options }).finally(() => (isFilling = false));
    await waitFor('the worker', async () => (await browser.listWorkers()).length);
    const send = await attachToWorker(browser);
    let peakBytes = 0;
    do {
      await new Promise((resolve) => setTimeout(resolve, 250));
      await send('HeapProfiler.collectGarbage');
      const { usedSize, backingStorageSize = 0 } = await send('Runtime.getHeapUsage');
      peakBytes = Math.max(peakBytes, usedSize + backingStorageSize);
    } while (isFilling);
    rows.push({
      measure: `Worker's peak live heap while ${count(Math.round((await filling).bytes / MEGABYTE))} MB builds up for ${holder}`,
      ours: `${(peakBytes / MEGABYTE).toFixed(1)} MB`,
    });
    await tab('destroy', { name });
  }
  return rows;
}

export async function idle({ browser, openTab }) {
  const tab = await openTab();
  await tab('listen', { carrier: 'tabtopics', name: 'idle', count: 1, group: 'g', config: { expiryMs: 3_600_000 } });
  await tab('listen', { carrier: 'tabtopics', name: 'idle', count: 1 });
  const send = await attachToWorker(browser);
  const evaluate = async (expression) => (await send('Runtime.evaluate', { expression })).result.value;
  await evaluate(`{
    const { transaction } = IDBDatabase.prototype;
    self.transactionCount = 0;
    IDBDatabase.prototype.transaction = function (...parameters) {
      self.transactionCount++;
      return transaction.apply(this, parameters);
    };
  }`);
  await new Promise((resolve) => setTimeout(resolve, IDLE_MS));
  const transactionCount = await evaluate('self.transactionCount');
  const measure = 'Transactions in 10 idle seconds, with subscribers waiting';
  return [{ measure, ours: count(transactionCount) }];
}

export async function topics({ browser, openTab, scale, runs }) {
  const tab = await openTab();
  const total = scale(100_000);
  const opensMs = [];
  const storeOver = (topicCount) => async () => {
    await stopWorkers(browser);
    const { openMs, storeMs } = await tab('useManyTopics', { name: newName(), topicCount, count: total });
    if (topicCount > 1) opensMs.push(openMs);
    return (1000 * total) / storeMs;
  };
  const rates = await interleaveMedians(runs, { one: storeOver(1), many: storeOver(scale(1000)) });
  return [
    rateRow('Storing a burst spread over 1,000 topics, against one', rates.many, rates.one),
    { measure: 'Creating 1,000 topics with a group and a publisher each', ours: time(median(opensMs.slice(1))) },
  ];
}
