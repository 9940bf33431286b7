// A site with a release and the current build on one origin, and the load that each of its clients puts on the engine.
import { json } from 'node:stream/consumers';
import { expect, test as base } from '../support/fixtures.js';
import { expectOnceInOrder, join, listen, read, remaining, sorted, startBurst } from '../lifecycle/actors.js';
import { stored, until, work } from '../lifecycle/actors.js';
import { serveRelease } from './releases.js';

const STATE_IMPORT = `import * as stateApi from 'tabtopics/state'; self.stateApi = stateApi;`;
const SERVICE_WORKER = `
  import * as api from 'tabtopics/service-worker';
  import * as outboxApi from 'tabtopics/outbox';
  Object.assign(self, { tabtopics: api, outboxApi });`;

export const test = base.extend({
  commit: ['', { option: true }],
  site: async ({ chromium, server, commit }, use) => use(await Site.open(chromium, server, commit)),
});

class Site {
  /** By idempotency key, what the outbox has sent, in the order in which it first came. */
  received = new Map();
  #chromium;
  #witness;
  #clients = [];

  static async open(chromium, server, commit) {
    const site = new Site();
    site.builds = { old: await serveRelease(server, commit), new: { path: '/', bundle: server.bundle } };
    site.#chromium = chromium;
    server.route('/api/orders', async (request) => {
      site.received.set(request.headers['idempotency-key'], await json(request));
      return { status: 204 };
    });
    site.#witness = await chromium.openTab('/empty.html');
    await site.#witness.evaluate(() => {
      self.levels = new Map();
      self.discovery = new BroadcastChannel('tabtopics:default');
      self.discovery.onmessage = ({ data }) =>
        data.type === 'engine' && self.levels.set(data.engineId, data.level ?? 1);
    });
    return site;
  }

  /** The level of each engine that has run, in order. */
  levels() {
    return this.#witness.evaluate(() => [...self.levels.values()]);
  }

  /** Opens a tab or service worker of the 'old' or 'new' build, with a session that offers that kind of host. */
  async open(build, kind = 'shared-worker', options) {
    const { path } = this.builds[build];
    const client = kind === 'service-worker' ? await this.#register(build) : await this.#chromium.openTab(path);
    await join(client, { host: kind === 'shared-worker' ? kind : 'tab', ...options });
    return client;
  }

  async #register(build) {
    const code = SERVICE_WORKER + (build === 'new' ? STATE_IMPORT : '');
    const script = await this.builds[build].bundle({ code }, { format: 'iife' });
    const started = this.#chromium.context.waitForEvent('serviceworker');
    await this.#witness.evaluate(
      (script) => navigator.serviceWorker.register(script, { scope: `${script}/` }).then(() => {}),
      script,
    );
    const worker = await started;
    await until(() => worker.evaluate(() => !!self.tabtopics)).toBe(true);
    return worker;
  }

  /** Has a client of the current build count up in a map as well, which takes an engine that the first release lacks. */
  async loadWithState(client) {
    await this.load(client);
    await client.evaluate(async () => {
      const { openMap } = self.stateApi ?? (await import('tabtopics/state'));
      const map = await openMap(self.session, 'counts');
      const filling = Object.assign(self.filling, { updateCount: 0 });
      const count = async () => {
        for (let count = 1; !filling.isStopped; count++) {
          const stored = await map.update(self.session.id, (last = 0) => last + 1);
          if (stored !== count) throw new Error(`Update ${count} gave ${stored}.`);
          filling.updateCount = count;
        }
      };
      filling.done = Promise.all([filling.done, count()]);
    });
    return client;
  }

  /** Has the client publish, consume in a group, and fill and send an outbox, until it retires. The first also listens. */
  async load(client) {
    const name = `client${this.#clients.length}`;
    await work(client);
    if (!this.#clients.length) await listen(client);
    await openOutbox(client);
    await client.evaluate((name) => {
      const filling = (self.filling = { count: 0 });
      filling.done = (async () => {
        while (!filling.isStopped) {
          await self.outbox.enqueue([name, filling.count++]);
          await self.outbox.drain();
        }
      })();
    }, name);
    this.#clients.push({ client, name, burst: await startBurst(client, name) });
    return client;
  }

  /** Waits for every client to get further with each part of its load. */
  async advance() {
    for (const { client, burst } of this.#clients.filter(({ outcome }) => !outcome)) {
      const readCounts = () => client.evaluate(() => [self.filling.count, self.filling.updateCount]);
      const before = await readCounts();
      await burst.advance();
      for (const [index, count] of before.entries()) {
        if (count !== undefined) await until(async () => (await readCounts())[index]).toBeGreaterThan(count + 1);
      }
    }
  }

  async #stop(entry) {
    entry.publishedCount ??= await entry.burst.stop();
    entry.enqueuedCount ??= await entry.client.evaluate(async () => {
      self.filling.isStopped = true;
      await self.filling.done;
      return self.filling.count;
    });
  }

  /** Closes the client's session in good order, so that nothing that it handled may be repeated. */
  async retire(client) {
    const entry = this.#clients.find((each) => each.client === client);
    await this.#stop(entry);
    entry.outcome = await client.evaluate(async () => {
      await self.outbox.close();
      await self.session.close();
      return { handled: self.handled, errors: self.errors };
    });
    await client.close?.();
  }

  /** Ends the load, and checks that nothing failed, was lost or came twice. */
  async expectWhole() {
    const active = this.#clients.filter(({ outcome }) => !outcome);
    for (const entry of active) await this.#stop(entry);
    const [{ client: auditor }] = active;
    const countsOf = (field) => Object.fromEntries(this.#clients.map((entry) => [entry.name, entry[field]]));
    const counts = countsOf('publishedCount');
    await until(() => remaining(auditor)).toBe(0);
    const values = await stored(auditor);
    expectOnceInOrder(values, counts);
    if (active[0] === this.#clients[0]) {
      await until(() => auditor.evaluate(() => self.seen.length)).toBeGreaterThanOrEqual(values.length);
      expectOnceInOrder(await read(auditor, 'seen'), counts);
    }
    expect(await auditor.evaluate(() => self.outbox.getState())).toMatchObject({ pending: 0, dead: 0 });
    expectOnceInOrder([...this.received.values()], countsOf('enqueuedCount'));

    for (const { client } of active) await this.retire(client);
    expectOnceInOrder(sorted(this.#clients.flatMap(({ outcome }) => outcome.handled)), counts);
    expect([this.#clients.flatMap(({ outcome }) => outcome.errors), this.#chromium.pageErrors]).toEqual([[], []]);
  }
}

/** Sets `outbox` in the client. */
export function openOutbox(client, url = '/api/orders') {
  return client.evaluate(async (url) => {
    const { createOutbox, httpSender } = self.outboxApi ?? (await import('tabtopics/outbox'));
    self.outbox = await createOutbox(self.session, 'api', { send: httpSender({ url }), onError: () => {} });
  }, url);
}
