// A REST API for todos that applies each write once, however often it is sent.
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';

const MAX_TITLE_LENGTH = 100;
const MAX_BODY_BYTES = 5 * 2 ** 20;
const MAX_REMEMBERED_REPLIES = 10_000;
const PHOTO_TYPES = ['image/png', 'image/jpeg', 'image/webp', 'image/gif'];

const refusal = (status, message) => Object.assign(new Error(message), { status });

/** Returns a request handler for paths under /api/. Everything is kept in one JSON file. */
export function createApi(dataPath) {
  const data = existsSync(dataPath)
    ? JSON.parse(readFileSync(dataPath, 'utf8'))
    : { todos: [], photos: {}, replies: [] };

  /** Synchronous, so that a repeat cannot slip in between a write and the note of its key. */
  function write(method, id, idempotencyKey, upload) {
    if (!idempotencyKey) throw refusal(400, 'An Idempotency-Key header is needed.');
    const earlier = data.replies.find((reply) => reply.idempotencyKey === idempotencyKey);
    if (earlier) return earlier.todo;

    const old = method === 'POST' ? { id: data.todos.length + 1, version: 0 } : data.todos[id - 1];
    if (!old) throw refusal(404, 'There is no such todo.');
    // A deleted todo stays, marked, so that other browsers hear of it and an undo can bring it back.
    const todo = { ...old, ...upload?.fields, isDeleted: method === 'DELETE', version: old.version + 1 };
    if (upload && (upload.photo || !upload.hasPhoto)) {
      delete data.photos[old.photo];
      todo.photo = upload.photo && `/api/photos/${randomUUID()}`;
      if (todo.photo) data.photos[todo.photo] = upload.photo;
    }
    data.todos[todo.id - 1] = todo;
    if (data.replies.push({ idempotencyKey, todo }) > MAX_REMEMBERED_REPLIES) data.replies.shift();
    // The change and its key are stored together, or neither is.
    writeFileSync(`${dataPath}.new`, JSON.stringify(data));
    renameSync(`${dataPath}.new`, dataPath);
    return todo;
  }

  async function answer(request) {
    const { method, url, headers } = request;
    const json = (value, status = 200) => [status, 'application/json', JSON.stringify(value)];
    const photo = data.photos[url];
    if (method === 'GET' && photo) return [200, photo.type, Buffer.from(photo.base64, 'base64')];
    if (method === 'GET' && url === '/api/todos') return json(data.todos);

    const id = url.match(/^\/api\/todos\/(\d+)$/)?.[1];
    const isWrite = id ? method === 'PUT' || method === 'DELETE' : method === 'POST' && url === '/api/todos';
    if (!isWrite) throw refusal(404, 'There is no such route.');
    const upload = method === 'DELETE' ? undefined : await readUpload(request);
    return json(write(method, id, headers['idempotency-key'], upload), id ? 200 : 201);
  }

  return async (request, response) => {
    const [status, type, body] = await answer(request).catch((error) => [
      error.status ?? 500,
      'text/plain',
      error.message,
    ]);
    response.writeHead(status, { 'content-type': type, 'x-content-type-options': 'nosniff' }).end(body);
  };
}

async function readUpload(request) {
  const chunks = [];
  let bytes = 0;
  // It reads to the end even so: a browser takes a refusal in the middle of an upload for an outage.
  for await (const chunk of request) if ((bytes += chunk.length) <= MAX_BODY_BYTES) chunks.push(chunk);
  if (bytes > MAX_BODY_BYTES) throw refusal(413, 'A photo must be under 5 MB.');

  let form, todo;
  try {
    const headers = { 'content-type': request.headers['content-type'] };
    form = await new Response(Buffer.concat(chunks), { headers }).formData();
    todo = { ...JSON.parse(form.get('todo')) };
  } catch {
    throw refusal(400, 'The body must be a form whose "todo" field is JSON.');
  }
  const { key, title, createdAt, isDone, hasPhoto } = todo;
  if (typeof key !== 'string' || !Number.isFinite(createdAt)) throw refusal(422, 'A todo needs a key and a time.');
  if (typeof title !== 'string' || !title || title.length > MAX_TITLE_LENGTH) {
    throw refusal(422, `A title has 1 to ${MAX_TITLE_LENGTH} characters.`);
  }
  const file = form.get('photo');
  if (file && !PHOTO_TYPES.includes(file.type)) throw refusal(415, 'A photo must be PNG, JPEG, WebP or GIF.');
  const photo = file
    ? { type: file.type, base64: Buffer.from(await file.arrayBuffer()).toString('base64') }
    : undefined;
  return { fields: { key, title, createdAt, isDone: Boolean(isDone) }, hasPhoto, photo };
}
