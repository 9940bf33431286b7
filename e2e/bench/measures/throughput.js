import { measureBurst, newName, ratePerSecond } from '../rig.js';
import { rateRow } from '../rows.js';
import { interleaveMedians } from '../statistics.js';

const BURST = 100_000;

async function openPair({ openTab, scale }) {
  const [sender, receiver] = [await openTab(), await openTab()];
  return (carrier, count, options) => () =>
    measureBurst(sender, [receiver], { carrier, count: scale(count), ...options });
}

/** Each is a label, a shape of message, and how many make a burst. */
const PAYLOADS = [
  ['130-byte objects', 'small', BURST],
  ['1 KB of prose in an object', 'kilobyte', 30_000],
  ['Countries, 2 KB in many scripts', 'country', 8000],
  ['GitHub webhooks, 10 KB', 'webhook', 3000],
  ['100 KB of text', 'text', 400],
  ['100 KB of bytes', 'bytes', 400],
];

export async function payloads(bench) {
  const burst = await openPair(bench);
  const rows = [];
  for (const [label, shape, count] of PAYLOADS.filter(([, shape]) => bench.shapes?.includes(shape) ?? true)) {
    const { native, relay, ours } = await interleaveMedians(bench.runs, {
      native: burst('native', shape === 'small' ? count / 2 : count, { shape }),
      relay: burst('relay', count, { shape }),
      ours: burst('tabtopics', count, { shape }),
    });
    rows.push(
      { ...rateRow(`${label}, against BroadcastChannel`, ours, native), chart: { label, ours, peer: native } },
      rateRow('... against the relay', ours, relay),
    );
  }
  return rows;
}

export async function throughput(bench) {
  const burst = await openPair(bench);
  const rates = await interleaveMedians(bench.runs, {
    native: burst('native', BURST),
    oneChannel: burst('tabtopics', BURST),
    keyed: burst('tabtopics', BURST, { isKeyed: true }),
    consumed: burst('tabtopics', BURST, { group: 'workers' }),
    keyedConsumed: burst('tabtopics', BURST, { isKeyed: true, group: 'workers' }),
    nativeRich: burst('native', BURST, { shape: 'rich' }),
    rich: burst('tabtopics', BURST, { shape: 'rich' }),
  });
  const spread = (channelCount) => burst('tabtopics', 20_000, { isKeyed: true, config: { channelCount } });
  const { few, many } = await interleaveMedians(bench.runs, { few: spread(17), many: spread(1024) });
  return [
    rateRow('One channel, against BroadcastChannel', rates.oneChannel, rates.native),
    rateRow('Keyed over 17 channels', rates.keyed, rates.native),
    rateRow("One channel, through a group's `consume` with commits", rates.consumed, rates.native),
    rateRow('Keyed, through `consume` with commits', rates.keyedConsumed, rates.native),
    rateRow('With a `Date` and a `Uint8Array`', rates.rich, rates.nativeRich),
    rateRow('20,000 keyed over 1,024 channels, against 17', many, few),
  ];
}

export async function peers(bench) {
  const burst = await openPair(bench);
  const tab = await bench.openTab();
  const dexie = (count, isBulk) => async () =>
    ratePerSecond(count, await tab('storeWithDexie', { name: newName(), count, isBulk }));
  const rates = await interleaveMedians(bench.runs, {
    library: burst('library', 2000),
    sent: burst('tabtopics', BURST),
    add: dexie(bench.scale(5000), false),
    bulkAdd: dexie(bench.scale(20_000), true),
    async stored() {
      const run = {
        carrier: 'tabtopics',
        name: newName(),
        count: bench.scale(BURST),
        config: { subscriberGroups: ['g'] },
      };
      await tab('open', run);
      const span = await tab('sendBurst', run);
      await tab('expectStored', run);
      await tab('close', run);
      return ratePerSecond(run.count, span);
    },
  });
  return [
    rateRow("Tab to tab, against `broadcast-channel` with `type: 'idb'`", rates.sent, rates.library),
    rateRow('Storing a burst, against one Dexie `add` a message', rates.stored, rates.add),
    rateRow("Storing a burst, against Dexie's `bulkAdd`", rates.stored, rates.bulkAdd),
  ];
}

export async function variants(bench) {
  const burst = await openPair(bench);
  const rates = await interleaveMedians(bench.runs, {
    native: burst('native', BURST / 2),
    strict: burst('tabtopics', BURST, { config: { durability: 'strict' } }),
    tabHosted: burst('tabtopics', BURST, { session: { name: 'in-a-tab', host: 'tab' } }),
    onePattern: burst('subscription', BURST, { patternCount: 1 }),
    manyPatterns: burst('subscription', BURST, { patternCount: 1000 }),
  });
  return [
    rateRow("`durability: 'strict'`", rates.strict, rates.native),
    rateRow('Engine hosted in the receiving tab', rates.tabHosted, rates.native),
    rateRow('`session.publish` to 1,000 patterns, against one pattern', rates.manyPatterns, rates.onePattern),
  ];
}

export async function fanOut({ openTab, scale, runs }) {
  const sender = await openTab();
  const receivers = [];
  while (receivers.length < 10) receivers.push(await openTab());
  const rates = await interleaveMedians(runs, {
    native: () => measureBurst(sender, receivers, { carrier: 'native', count: scale(10_000) }),
    ours: () => measureBurst(sender, receivers, { carrier: 'tabtopics', count: scale(BURST / 2) }),
  });
  return [rateRow('10 subscribing tabs, against BroadcastChannel', rates.ours, rates.native)];
}
