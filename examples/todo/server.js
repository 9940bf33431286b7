// Builds the app with Vite, and serves it and its API on loopback.
// PORT chooses the port, TODO_DATA the data file, and TABTOPICS_DIST a build to use instead of ../../dist.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'vite';
import { createApi } from './api.js';

const ROOT = fileURLToPath(new URL('.', import.meta.url));
const CONTENT_TYPES = { '': 'text/html', '.js': 'text/javascript', '.css': 'text/css', '.json': 'application/json' };
const { PORT = 4281, TODO_DATA = join(ROOT, 'data.json'), TABTOPICS_DIST = join(ROOT, '../../dist') } = process.env;

const { output } = await build({
  root: ROOT,
  configFile: false,
  logLevel: 'error',
  // An app that has installed the package needs no alias.
  resolve: {
    alias: [
      { find: /^tabtopics$/, replacement: resolve(TABTOPICS_DIST, 'index.js') },
      { find: /^tabtopics\/(.+)$/, replacement: resolve(TABTOPICS_DIST, '$1.js') },
    ],
    dedupe: ['react'],
  },
  build: { write: false },
});
const files = new Map(output.map((file) => [`/${file.fileName.replace('index.html', '')}`, file.code ?? file.source]));
files.set('/files.json', JSON.stringify([...files.keys()]));
files.set('/service-worker.js', readFileSync(join(ROOT, 'public/service-worker.js')));

const api = createApi(TODO_DATA);
const server = createServer((request, response) => {
  const [path] = request.url.split('?');
  if (path.startsWith('/api/')) return api(request, response);
  if (!files.has(path)) return response.writeHead(404).end('Not found');
  response.writeHead(200, { 'content-type': `${CONTENT_TYPES[extname(path)]}; charset=utf-8` }).end(files.get(path));
});

try {
  await once(server.listen(Number(PORT), '127.0.0.1'), 'listening');
} catch (error) {
  // Another port would be another origin, without the writes that the browser is keeping for this one.
  console.error(`Cannot listen on port ${PORT}; set PORT to choose another. ${error.message}`);
  process.exit(1);
}
console.log(`The todo list is at http://127.0.0.1:${server.address().port}/`);
