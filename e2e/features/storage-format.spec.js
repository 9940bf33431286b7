import { readFileSync } from 'node:fs';
import { expect, test } from '../support/fixtures.js';

// Databases as a release left them. Never regenerate one: every later release must open it as it is.
const readSample = (name) => JSON.parse(readFileSync(new URL(`../stored/${name}.json`, import.meta.url), 'utf8'));

/** Builds the database with raw IndexedDB. The sample spells out the two stored values that JSON lacks. */
function restore(sample) {
  const revive = (_key, value) =>
    value === '<Infinity>' ? Infinity : value?.['<Map>'] ? new Map(value['<Map>']) : value;
  const stores = JSON.parse(JSON.stringify(sample), revive);
  const request = indexedDB.open('tabtopics:default', 1);
  request.onupgradeneeded = () => {
    const records = request.result.createObjectStore('records');
    const engine = request.result.createObjectStore('engine');
    engine.createIndex('role', 'role', { unique: true });
    for (const [key, value] of stores.records) records.put(value, key);
    for (const [key, value] of stores.engine) engine.put(value, key);
  };
  return new Promise((resolve) => (request.onsuccess = () => resolve(request.result.close())));
}

test('a database of format 1 opens whole', async ({ chromium, page }) => {
  await page.evaluate(restore, readSample('format-1'));
  const found = await page.evaluate(async () => {
    const session = await tabtopics.connect();
    const orders = await session.getTopic('orders');
    const drain = async (topic, options) => {
      const elements = [];
      for await (const element of await topic.createSubscriber({ ...options, completeOnEmpty: true }))
        elements.push(element);
      return elements;
    };
    const { config } = (await session.getStats()).topics.find(({ name }) => name === 'orders');
    const attempts = (await orders.browse(1, { group: 'billing', max: 1 }))[0].attempts;
    const billing = await drain(orders, { group: 'billing' });
    const large = await drain(orders, { group: 'large' });
    const [letter] = await drain(await session.getTopic('dead'));
    const publisher = await orders.createPublisher({ orderBy: { id: 'alice' } });
    const repeat = await publisher.publish('again', { dedupeKey: 'rich' });
    const fresh = await publisher.publish('new');
    const rich = billing.find(({ origin }) => origin === 'elsewhere');
    return {
      names: await session.getTopicNames(),
      config: [config.channelCount, config.pageCapacity, config.durability, config.capacity],
      attempts,
      billing: billing.map(({ value }) => (value.map ? { map: [...value.map] } : value)),
      large: large.map(({ value }) => value),
      letter: [letter.value.value, letter.value.error.message, letter.value.group],
      isRepeatKnown: repeat.id === rich.id,
      fresh: [fresh.channel, fresh.position],
    };
  });

  expect(found).toEqual({
    names: ['dead', 'orders'],
    config: [3, 100, 'strict', Infinity],
    attempts: 1,
    billing: [
      { total: 300 },
      { at: new Date(5), big: 7n, bytes: new Uint8Array([1, 255]), none: undefined, odd: NaN },
      { map: [[1, 'one']] },
      { total: 5, note: 'line\nbreak é' },
    ],
    large: [200, 300],
    letter: [{ total: 200 }, 'refused', 'billing'],
    isRepeatKnown: true,
    fresh: [2, { offset: 1 }],
  });
  expect(chromium.consoleProblems).toEqual([]);
});

test('rows and an outbox of format 1 open whole', async ({ chromium, page }) => {
  await page.evaluate(restore, readSample('format-1-outbox'));
  const found = await page.evaluate(async () => {
    const session = await tabtopics.connect();
    const events = await (await session.getTopic('events')).browse(0);
    const { createOutbox } = await import('tabtopics/outbox');
    const sent = [];
    const send = (value, { idempotencyKey }) => void sent.push([value.n, idempotencyKey]);
    const outbox = await createOutbox(session, 'orders', { send, orderBy: ({ key }) => key });
    const repeat = await outbox.enqueue({ key: 2, n: 'again' }, { dedupeKey: 'once' });
    const [state, pending, dead] = [await outbox.getState(), await outbox.getPending(), await outbox.getDeadLetters()];
    await outbox.resume();
    await outbox.drain();
    return {
      events: events.map(({ value, origin }) => (origin ? [value, origin] : value)),
      repeat: repeat.id,
      state,
      pending: pending.map(({ id, value }) => [value.n, id]),
      dead,
      sent: sent.sort(),
    };
  });

  const pending = [
    ['redriven', 'msqm07by3vlhn8b4m6-0-2-1797742965714'],
    ['first', 'msqm07by3vlhn8b4m6-2-0-1797742965810'],
    ['second', 'msqm07by3vlhn8b4m6-1-0-1797742965810'],
  ];
  expect(found).toEqual({
    events: [
      { id: 1, at: new Date(1) },
      { id: 2, at: new Date(2) },
      [3],
      { total: 4 },
      { total: 5 },
      [{ total: 6 }, 'elsewhere'],
      { total: 7 },
    ],
    repeat: pending[1][1],
    state: { pending: 3, dead: 1, paused: true },
    pending,
    dead: [{ id: 'msqm07by3vlhn8b4m6-0-0-1797742965699', value: { key: 0, n: 'dead' }, error: 'refused' }],
    sent: pending.toSorted(),
  });
  expect(chromium.consoleProblems).toEqual([]);
});
