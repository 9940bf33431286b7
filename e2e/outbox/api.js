import { buffer } from 'node:stream/consumers';

/**
 * Adds an API that does what docs/guides/outbox.md asks of a server: it applies each idempotency key once.
 * `api.intercept(request)` may return a reply to give instead, or `'reset'` to cut the connection before applying the
 * write, `'drop'` to cut it afterwards, or `'hang'` never to answer.
 */
export function addApi(server, name = 'orders') {
  const keys = new Set();
  const api = { requests: [], applied: [], intercept: () => {} };
  server.route(`/api/${name}`, async (incoming, response) => {
    const { method, headers } = incoming;
    const body = await buffer(incoming);
    const value = headers['content-type'] === 'application/json' ? JSON.parse(body) : body;
    const request = { method, headers, value, key: headers['idempotency-key'], atMs: Date.now(), isOver: false };
    response.on('close', () => (request.isOver = true));
    api.requests.push(request);

    const fault = await api.intercept(request);
    if ((!fault || fault === 'drop') && !keys.has(request.key)) {
      keys.add(request.key);
      api.applied.push(value);
    }
    if (fault === 'reset' || fault === 'drop') incoming.socket.destroy();
    return typeof fault === 'string' ? undefined : fault || { status: 204 };
  });
  return api;
}
