// node e2e/bench/nats.js [--runs 5] [--smoke]
// The bridge's upward rate, beside the bare JetStream client sending the same messages from the same tab.
import assert from 'node:assert/strict';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { startNatsServer } from '../nats/nats-server.js';
import { launchChromium, startServer } from '../support/index.js';
import { rateRow, toTable } from './rows.js';
import { interleaveMedians } from './statistics.js';

const WINDOW = 256;

const { values: flags } = parseArgs({
  options: { runs: { type: 'string', default: '5' }, smoke: { type: 'boolean' } },
});
const runs = flags.smoke ? 1 : Number(flags.runs);
const count = flags.smoke ? 1000 : 50_000;
assert(runs >= 1, '--runs must be 1 or more');

/** Runs in the page. Each contender resolves to the milliseconds until its last value was acknowledged. */
async function setUpPage({ wsUrl, count, maxInFlight }) {
  const { bridge, connect, headers, jetstream, wsconnect } = await import('/app.js');
  const [session, connection] = await Promise.all([connect(), wsconnect({ servers: wsUrl })]);
  const values = Array.from({ length: count }, (_, index) => ({
    index,
    customerId: `customer-${index % 500}`,
    status: 'pending',
    total: 19.99,
    note: 'Leave it with a neighbour if nobody is in, please.',
  }));

  /** The clock runs from the call of `bridge` to its last commit. */
  async function measureBridge(stream, isLive) {
    const topic = await session.getTopic(stream, { subscriberGroups: [`nats:${stream}/${stream}`] });
    const publisher = await topic.createPublisher();
    const publishAll = () => Promise.all(values.map((value) => publisher.publish(value)));
    if (!isLive) await publishAll();
    const startMs = performance.now();
    const options = { topic: stream, subject: stream, stream, direction: 'up', maxInFlight };
    const sync = await bridge(session, connection, options);
    const finished = new Promise((resolve, reject) => {
      sync.on('status', ({ sent }) => sent >= count && resolve());
      sync.on('error', reject);
    });
    await Promise.all([finished, isLive && publishAll()]);
    const elapsedMs = performance.now() - startMs;
    await sync.close();
    await topic.destroy();
    return elapsedMs;
  }

  async function measureBare(stream, headerLists) {
    const client = jetstream(connection);
    let next = 0;
    async function keepSending() {
      while (next < count) {
        const index = next++;
        const block = headers();
        for (const [name, text] of headerLists[index]) block.append(name, text);
        await client.publish(stream, JSON.stringify(values[index]), { headers: block, timeout: 60_000 });
      }
    }
    const startMs = performance.now();
    await Promise.all(Array.from({ length: maxInFlight }, keepSending));
    return performance.now() - startMs;
  }

  window.contenders = {
    backlog: (stream) => measureBridge(stream, false),
    live: (stream) => measureBridge(stream, true),
    bare: (stream, headerText) => measureBare(stream, JSON.parse(headerText)),
  };
}

const [server, nats] = await Promise.all([startServer(), startNatsServer()]);
const browser = await launchChromium({ baseURL: server.url });
try {
  await server.bundle('./e2e/nats/page.js', { path: '/app.js', mode: 'production' });
  const tab = await browser.openTab();
  await tab.evaluate(setUpPage, { wsUrl: nats.wsUrl, count, maxInFlight: WINDOW });

  let streamCount = 0;
  // The bare client sends the very headers that the bridge did in the run before.
  let headerText;
  const contender = (name) => async () => {
    const stream = `run-${++streamCount}`;
    await nats.manager.streams.add({ name: stream, subjects: [stream] });
    const elapsedMs = await tab.evaluate(
      ([name, ...rest]) => window.contenders[name](...rest),
      [name, stream, name === 'bare' && headerText],
    );
    const messages = await nats.read(stream);
    assert.equal(messages.length, count, `${name}: the number of messages in the stream`);
    messages.forEach((message, index) => assert.equal(message.json().index, index, `${name}: the order`));
    headerText = JSON.stringify(messages.map(({ headers }) => headers.keys().map((key) => [key, headers.get(key)])));
    await nats.manager.streams.delete(stream);
    return (1000 * count) / elapsedMs;
  };
  const names = ['backlog', 'bare', 'live'];
  const rates = await interleaveMedians(runs, Object.fromEntries(names.map((name) => [name, contender(name)])));

  const rows = [
    rateRow('Up to JetStream from a stored backlog, against the bare client', rates.backlog, rates.bare),
    rateRow('The same, including the local publishes', rates.live, rates.bare),
  ];
  console.log(`\n${toTable(rows)}`);
  const versions = `Chromium ${browser.context.browser().version()}, nats-server ${nats.version}`;
  const sizes = `${count} values, ${WINDOW} in flight`;
  console.log(`\n${versions}; ${cpus().length} cores of ${cpus()[0].model}; ${sizes}; medians of ${runs} runs.`);
  if (flags.smoke) console.log('A smoke run: the size is tiny and the figures mean nothing.');
} finally {
  await Promise.all([browser.close(), nats.close(), server.close()]);
}
