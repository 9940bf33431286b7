import { measureDelays, newName, ratePerSecond, stopWorkers } from '../rig.js';
import { count, rateRow, time, timeRow, times } from '../rows.js';
import { interleave, interleaveMedians, median } from '../statistics.js';

const speedRow = (measure, oursMs, peerMs) => ({
  ...timeRow(measure, oursMs, peerMs),
  result: `${times(peerMs / oursMs)} as fast`,
});

export async function state({ openTab, scale, runs }) {
  const tabs = [await openTab(), await openTab()];
  const [writer, reader] = tabs;
  const burst = (sharer, keyCount) => async () => {
    const run = { sharer, name: newName(), count: scale(keyCount) };
    await reader('followKeys', run);
    const startMs = await writer('setKeys', run);
    const endMs = await reader('finishRun', run);
    await writer('finishRun', run);
    return ratePerSecond(run.count, { startMs, endMs });
  };
  // Dexie slows as the table grows, and takes minutes over 10,000.
  const bursts = await interleaveMedians(runs, { map: burst('map', 10_000), dexie: burst('dexie', 1000) });

  const delays = (carrier) => () => measureDelays(writer, reader, { carrier, count: scale(200) });
  const lone = await interleave(runs, { set: delays('map'), message: delays('tabtopics') });

  while (tabs.length < 5) tabs.push(await openTab());
  const race = (counter, isInTurn) => async () => {
    const run = { counter, isInTurn, name: newName(), count: scale(1000) };
    for (const tab of tabs) await tab('openCounter', run);
    const results = await Promise.all(tabs.map((tab) => tab('count', run)));
    const counts = results.flatMap(({ counts }) => counts).sort((a, b) => a - b);
    if (counts.some((count, index) => count !== index + 1)) throw new Error('An update was lost.');
    return Math.max(...results.map(({ endMs }) => endMs)) - Math.min(...results.map(({ startMs }) => startMs));
  };
  const races = await interleaveMedians(Math.min(runs, 3), {
    map: race('map'),
    lock: race('lock'),
    mapInTurn: race('map', true),
    lockInTurn: race('lock', true),
  });
  return [
    rateRow(
      '10,000 `set`s until another tab shows them, against 1,000 of Dexie `put` and `liveQuery`',
      bursts.map,
      bursts.dexie,
    ),
    timeRow('A lone `set`, against a lone message', median(lone.set.flat()), median(lone.message.flat())),
    speedRow('5 tabs, 1,000 `update`s each of one key, against a Web Lock and IndexedDB', races.map, races.lock),
    speedRow('The same, each awaited in turn', races.mapInTurn, races.lockInTurn),
  ];
}

export async function mapSize({ browser, openTab, scale, runs }) {
  const tab = await openTab();
  const filled = async (keyCount, writeCount) => {
    const target = { name: newName(), keyCount: scale(keyCount), writeCount: scale(writeCount), setCount: scale(200) };
    await tab('fillMap', target);
    await stopWorkers(browser);
    return { ...target, bytes: await tab('weighRecords', target) };
  };
  // First, since the browser counts the whole origin, and compacts earlier databases when it likes.
  const worn = await filled(10_000, 1_000_000);
  const diskBytes = await tab('estimateUsage');
  const [fresh, large] = [await filled(10_000, 10_000), await filled(100_000, 100_000)];
  const cold = (target) => async () => {
    await stopWorkers(browser);
    return tab('timeMap', target);
  };
  const results = await interleave(2 * runs, { fresh: cold(fresh), worn: cold(worn), large: cold(large) });
  const openMs = (key) => median(results[key].map(({ openMs }) => openMs));
  const setMs = (key) => median(results[key].flatMap(({ setsMs }) => setsMs));
  const bytesRow = (measure, ours, peer) => ({
    measure,
    ours: count(ours),
    peer: count(peer),
    result: times(ours / peer),
  });
  const longestMs = Math.max(...results.large.map(({ longestTaskMs }) => longestTaskMs));
  return [
    timeRow('Opening 10,000 keys after 1,000,000 writes, against after 10,000', openMs('worn'), openMs('fresh')),
    bytesRow('The bytes of their records', worn.bytes, fresh.bytes),
    bytesRow('The bytes that the browser counts right after the writes, against the records', diskBytes, worn.bytes),
    timeRow('Opening 100,000 keys, against 10,000', openMs('large'), openMs('fresh')),
    timeRow('One `set` in each', setMs('large'), setMs('fresh')),
    { measure: "The page's longest task with 100,000 keys", ours: longestMs ? time(longestMs) : 'under 50 ms' },
  ];
}
