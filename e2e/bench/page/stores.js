// IndexedDB without tabtopics: bare, and through Dexie.
import Dexie from 'dexie';
import { SHAPES, now } from './messages.js';
import { pause } from './transfer.js';

export const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

export function openBare(name) {
  const opening = indexedDB.open(name);
  opening.onupgradeneeded = () => opening.result.createObjectStore('messages');
  return settled(opening);
}

/** The time of each of `count` transactions that put one message. */
export async function commitBare({ name, count, isPaused }) {
  const database = await openBare(name);
  const timesMs = [];
  for (let index = 0; index < count; index++) {
    if (isPaused) await pause();
    const startMs = now();
    const transaction = database.transaction('messages', 'readwrite', { durability: 'relaxed' });
    transaction.objectStore('messages').put(SHAPES.small(index), index);
    transaction.commit();
    await new Promise((resolve) => (transaction.oncomplete = resolve));
    timesMs.push(now() - startMs);
  }
  database.close();
  await settled(indexedDB.deleteDatabase(name));
  return timesMs;
}

export async function storeWithDexie({ name, count, isBulk }) {
  const database = new Dexie(name, { chromeTransactionDurability: 'relaxed' });
  database.version(1).stores({ messages: '++id' });
  await database.open();
  const messages = Array.from({ length: count }, (_, index) => SHAPES.small(index));
  const startMs = now();
  if (isBulk) await database.messages.bulkAdd(messages);
  else await Promise.all(messages.map((message) => database.messages.add(message)));
  const endMs = now();
  if ((await database.messages.count()) !== count) throw new Error('Dexie lost a message.');
  await database.delete();
  return { startMs, endMs };
}

export async function countRecords({ name }) {
  const database = await settled(indexedDB.open(`tabtopics:${name}`));
  const count = await settled(database.transaction('records').objectStore('records').count());
  database.close();
  return count;
}
