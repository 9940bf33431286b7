import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { headers as createHeaders } from '@nats-io/nats-core';
import { ROOT } from '../../scripts/build/entries.js';
import { makeTempDir } from '../../scripts/lib/temp-dir.js';
import { getDistDir } from '../support/dist.js';
import { expect, test as base } from '../support/fixtures.js';
import { startNatsServer } from './nats-server.js';
import { startRelay } from './relay.js';

export { expect };

export const ORDERS = { topic: 'orders', subject: 'orders.all', stream: 'ORDERS' };

export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** The built package, in a folder from which Node finds its peers. */
async function importBuiltPackage() {
  const dir = makeTempDir('nats-dist');
  cpSync(await getDistDir(), dir, { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'), 'junction');
  writeFileSync(join(dir, 'package.json'), '{ "type": "module" }');
  const load = (file) => import(pathToFileURL(join(dir, file)));
  return { ...(await load('testing.js')), ...(await load('nats.js')), ...(await load('state.js')) };
}

/** Publishes as a backend would, in order. A value is sent as JSON unless it is bytes. */
export function sendAll(nats, values, { subject = ORDERS.subject, headers = {} } = {}) {
  const send = (value) => {
    const block = createHeaders();
    for (const [name, text] of Object.entries(headers)) block.set(name, text);
    const body = value instanceof Uint8Array ? value : JSON.stringify(value);
    return nats.client.publish(subject, body, { headers: block, timeout: 60_000 });
  };
  return Promise.all(values.map(send));
}

export const valuesIn = async (nats) => (await nats.read(ORDERS.stream)).map((message) => message.json());

/** One tab of a device in Node: the real engine in memory, and a connection of its own through a relay. */
async function openNodeTab({ built, nats, relays }, name, { config, login, session: sessionOptions } = {}) {
  const relay = await startRelay(nats.ports.tcp);
  relays.push(relay);
  const connection = await nats.connect({ port: relay.port, ...login });
  const session = await built.connect({ name, ...sessionOptions });
  const topic = await session.getTopic(ORDERS.topic, config);
  const publisher = await topic.createPublisher();
  const tab = {
    relay,
    connection,
    session,
    topic,
    elements: [],
    events: { error: [], gap: [], 'set-aside': [], status: [] },
    openMap: (mapName) => built.openMap(session, mapName),
    values: () => tab.elements.map(({ value }) => value),
    state: () => tab.bridge.getStatus().state,
    waiting: () => topic.getRemainingMessages(tab.bridge.group),
    publishAll: (values, options) => Promise.all(values.map((value) => publisher.publish(value, options))),

    /** Collects whatever the topic gets from now on. */
    async listen() {
      const subscriber = await topic.createSubscriber();
      subscriber.consume((element) => void tab.elements.push(element)).done.catch(() => {});
      return tab;
    },

    async start(direction, options) {
      tab.bridge = await built.bridge(session, connection, { ...ORDERS, direction, ...options });
      for (const [event, details] of Object.entries(tab.events)) tab.bridge.on(event, (each) => details.push(each));
      return tab;
    },

    async goOffline() {
      relay.cut();
      await expect.poll(tab.state).toBe('offline');
    },
  };
  return tab;
}

export const test = base.extend({
  /** Options for startNatsServer. */
  natsOptions: [{}, { option: true }],

  built: [async ({}, use) => use(await importBuiltPackage()), { scope: 'worker' }],

  nats: async ({ natsOptions }, use) => {
    const nats = await startNatsServer(natsOptions);
    await use(nats);
    await nats.close();
  },

  addStream: ({ nats }, use) =>
    use((config) => nats.manager.streams.add({ name: ORDERS.stream, subjects: [ORDERS.subject], ...config })),

  /** Tabs of one name are one device. */
  device: async ({ built, nats }, use) => {
    const relays = [];
    await use((name, options) => openNodeTab({ built, nats, relays }, name, options));
    await built.reset();
    await Promise.all(relays.map((relay) => relay.close()));
  },
});
