// The least that a durable path can do: store what comes, then pass it on. It keeps no order keys, groups or receipts.
const MAX_PUTS = 5;
const listeners = new Map();
const waiting = [];
let isStoring = false;
let nextKey = 0;

const opening = indexedDB.open('relay');
opening.onupgradeneeded = () => opening.result.createObjectStore('chunks');
const opened = new Promise((resolve) => (opening.onsuccess = resolve));

function write(change) {
  const transaction = opening.result.transaction('chunks', 'readwrite', { durability: 'relaxed' });
  change(transaction.objectStore('chunks'));
  transaction.commit();
  return new Promise((resolve) => (transaction.oncomplete = resolve));
}

async function store() {
  isStoring = true;
  while (waiting.length) {
    const jobs = waiting.splice(0, MAX_PUTS);
    await write((chunks) => jobs.forEach(({ chunk }) => chunks.put(chunk, nextKey++)));
    for (const { name, chunk } of jobs) listeners.get(name)?.postMessage(chunk);
    for (const { port } of jobs) port.postMessage('stored');
  }
  isStoring = false;
}

self.onconnect = async ({ ports: [port] }) => {
  await opened;
  port.onmessage = async ({ data: { type, name, chunk } }) => {
    if (type === 'send') return waiting.push({ name, chunk, port }) && (isStoring || store());
    if (type === 'listen') listeners.set(name, port);
    if (type === 'clear') await write((chunks) => chunks.clear());
    port.postMessage('done');
  };
};
