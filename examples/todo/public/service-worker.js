// Lets the page itself load with no network. The writes need nothing from it.
const CACHE = 'todos';

self.addEventListener('install', (event) => event.waitUntil(cacheApp().then(() => self.skipWaiting())));
self.addEventListener('activate', (event) => event.waitUntil(self.clients.claim()));
self.addEventListener('fetch', (event) => {
  const isData = new URL(event.request.url).pathname.startsWith('/api/todos');
  if (event.request.method === 'GET' && !isData) event.respondWith(fetchOrCached(event.request));
});

async function cacheApp() {
  const paths = await (await fetch('/files.json')).json();
  await (await caches.open(CACHE)).addAll(paths);
}

async function fetchOrCached(request) {
  const cache = await caches.open(CACHE);
  try {
    const response = await fetch(request);
    if (response.ok) await cache.put(request, response.clone());
    return response;
  } catch {
    return (await cache.match(request)) ?? Response.error();
  }
}
