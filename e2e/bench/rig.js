import { startServer, waitFor } from '../support/index.js';
import { loadPayloads } from './payloads.js';

let nameCount = 0;

export const newName = () => `run-${++nameCount}`;

export async function startBenchServer() {
  const server = await startServer();
  // Isolation gives timers of 5 microseconds instead of 100.
  server.setHeaders({ 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' });
  await server.bundle('./e2e/bench/page/index.js', { path: '/bench.js', mode: 'production' });
  await server.bundle('./e2e/bench/page/relay-worker.js', { path: '/relay-worker.js', format: 'iife' });
  server.route('/payloads.json', JSON.stringify(loadPayloads()));
  return server;
}

/** Resolves to `call(name, argument)`, which runs one of the page's functions in a new tab. */
export async function openBenchTab(browser, server) {
  const tab = await browser.openTab(`${server.url}/`);
  const call = (name, argument) =>
    tab.evaluate(async ([name, argument]) => (await import('/bench.js'))[name](argument), [name, argument]);
  return Object.assign(call, { close: () => tab.close() });
}

export const ratePerSecond = (count, { startMs, endMs }) => (1000 * count) / (endMs - startMs);

/** Sets up both ends of a run, lets `send` drive it, and resolves to what each end saw. */
export async function transfer(sender, receivers, options, send) {
  const run = { name: newName(), ...options };
  for (const receiver of receivers) await receiver('listen', run);
  await sender('open', run);
  const sent = await sender(send, run);
  const received = await Promise.all(receivers.map((receiver) => receiver('finishListening', run)));
  await sender('close', run);
  return { sent, received };
}

/** Messages a second, from the first send until every receiver has the last. */
export async function measureBurst(sender, receivers, options) {
  const { sent, received } = await transfer(sender, receivers, options, 'sendBurst');
  const endMs = Math.max(sent.endMs, ...received.map(({ endMs }) => endMs));
  return ratePerSecond(options.count, { startMs: sent.startMs, endMs });
}

/** The delay of each of `count` messages sent a few milliseconds apart. */
export async function measureDelays(sender, receiver, options) {
  await receiver('answerClockProbes');
  const leadMs = await sender('measureClockLead');
  const { sent, received } = await transfer(sender, [receiver], { ...options, isTimed: true }, 'sendLone');
  return received[0].arrivals.map((arrivalMs, index) => arrivalMs - leadMs - sent[index]);
}

/** Resolves to a function that sends a DevTools command to the one running SharedWorker. */
export async function attachToWorker(chromium) {
  const [{ targetId }] = await chromium.listWorkers();
  const { sessionId } = await chromium.cdp.send('Target.attachToTarget', { targetId });
  const pending = new Map();
  let lastId = 0;
  chromium.cdp.on('Target.receivedMessageFromTarget', (event) => {
    const { id, result } = event.sessionId === sessionId ? JSON.parse(event.message) : {};
    pending.get(id)?.(result);
  });
  return (method, params) =>
    new Promise((resolve, reject) => {
      pending.set(++lastId, resolve);
      const message = JSON.stringify({ id: lastId, method, params });
      chromium.cdp.send('Target.sendMessageToTarget', { sessionId, message }).catch(reject);
    });
}

/** A worker outlives its last session, so it is ended to make the next start cold. */
export async function stopWorkers(chromium) {
  if ((await chromium.listWorkers()).length) await chromium.killWorker();
  await waitFor('the workers to end', async () => !(await chromium.listWorkers()).length);
}
