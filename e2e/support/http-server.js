import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';

const CONTENT_TYPES = {
  '': 'text/html; charset=utf-8',
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.json': 'application/json',
  '.map': 'application/json',
  '.svg': 'image/svg+xml',
};

/** An empty server on a free loopback port. Of several routes for a path, the one added last wins. */
export async function startHttpServer() {
  const routes = [];
  const commonHeaders = {};

  async function respond(request, response) {
    const { pathname } = new URL(request.url, 'http://localhost');
    const route = routes.findLast(({ matches }) => matches(pathname));
    const reply = route ? await route.handle(request, response, pathname) : { status: 404 };
    if (!reply) return;
    const { status = 200, headers, file } = reply;
    const body = file ? await readFile(file) : reply.body;
    const type = CONTENT_TYPES[extname(file ?? pathname)] ?? 'application/octet-stream';
    // Not no-store, which would keep pages out of the back/forward cache.
    response.setHeader('content-type', type).setHeader('cache-control', 'no-cache');
    for (const [name, value] of Object.entries({ ...commonHeaders, ...headers })) response.setHeader(name, value);
    response.writeHead(status).end(body);
  }

  const server = createServer((request, response) => {
    respond(request, response).catch((error) => {
      if (!response.headersSent) response.writeHead(['ENOENT', 'EISDIR'].includes(error.code) ? 404 : 500);
      response.end(String(error));
    });
  });
  // Node's closeAllConnections leaves out those that were upgraded.
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();

  function addRoute(matches, handle) {
    const route = { matches, handle };
    routes.push(route);
    return () => void (routes.includes(route) && routes.splice(routes.indexOf(route), 1));
  }

  addRoute(
    (pathname) => pathname === '/favicon.ico',
    () => ({ status: 204 }),
  );

  return {
    port,
    url: `http://127.0.0.1:${port}`,

    /**
     * Answers a path, or the paths that match a RegExp. `reply` is a body, `{ status, headers, body, file }`, or a
     * function of Node's request and response that returns such an object or answers by itself.
     * Returns a function that removes the route.
     */
    route(path, reply) {
      const fixed = typeof reply === 'string' ? { body: reply } : reply;
      return addRoute(
        (pathname) => (path instanceof RegExp ? path.test(pathname) : path === pathname),
        typeof reply === 'function' ? reply : () => fixed,
      );
    },

    /** Serves the files of `dir` under `prefix`, which starts and ends with a slash. */
    mount(prefix, dir) {
      return addRoute(
        (pathname) => pathname.startsWith(prefix),
        (_request, _response, pathname) => ({
          file: join(dir, pathname.slice(prefix.length), pathname.endsWith('/') ? 'index.html' : ''),
        }),
      );
    },

    /** Takes WebSocket handshakes. `listener` is that of Node's 'upgrade' event. */
    onUpgrade(listener) {
      server.on('upgrade', listener);
    },

    /** Adds headers to every later reply. */
    setHeaders(headers) {
      Object.assign(commonHeaders, headers);
    },

    async close() {
      server.close();
      for (const socket of sockets) socket.destroy();
      await once(server, 'close');
    },
  };
}

/** A loopback port that was free just now, for a program that cannot choose its own. */
export async function findFreePort() {
  const server = await startHttpServer();
  await server.close();
  return server.port;
}
