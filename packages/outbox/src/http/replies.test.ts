import { PermanentError, RetryLater, TopicError } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { createOutbox, httpSender } from '../index.ts';
import { UNANSWERED_MS } from '../sending/run.ts';
import { NEVER, hang, openTab } from '../tabs.test.support.js';

const url = 'http://127.0.0.1/edits';
const context = () => ({ idempotencyKey: 'k', attempt: 1, signal: new AbortController().signal });
const reply = (status, headers) => new Response(null, { status, headers });

function stubFetch(respond) {
  const fetch = vi.fn(async (target, init) => respond(init, target));
  vi.stubGlobal('fetch', fetch);
  return fetch;
}

async function verdictOn(response, options) {
  stubFetch(() => response);
  const onUnauthorized = vi.fn();
  try {
    await httpSender({ url, onUnauthorized, ...options })(1, context());
    return 'done';
  } catch (error) {
    if (error instanceof PermanentError) return 'dead';
    if (onUnauthorized.mock.calls.length) return 'unauthorized';
    return error instanceof RetryLater && !error.usesAttempt ? 'outage' : 'retry';
  }
}

test.for([
  ['done', [200, 201, 202, 203, 204, 205, 206]],
  ['unauthorized', [300, 301, 302, 303, 304, 305, 307, 308, 401, 403, 419]],
  ['outage', [407, 408, 421, 425, 429, 502, 503, 504, 511, 521, 522, 523, 524]],
  ['retry', [409, 500, 501, 505]],
  ['dead', [400, 402, 404, 405, 406, 410, 411, 412, 413, 414, 415, 416, 417, 418, 422, 426, 428, 431]],
])('%s follows %j', async ([verdict, statuses]) => {
  for (const status of statuses) expect([status, await verdictOn(reply(status))]).toEqual([status, verdict]);
});

test('some statuses depend on the request or on a header', async () => {
  expect(await verdictOn(reply(413, { 'Retry-After': '5' }))).toBe('outage');
  expect(await verdictOn(reply(403), { onUnauthorized: undefined })).toBe('dead');
  expect(await verdictOn(reply(404), { method: 'delete' })).toBe('done');
  expect(await verdictOn(reply(410), { method: () => 'DELETE' })).toBe('done');
});

test.for([
  ['http://127.0.0.1/index.html', 200, 'outage'],
  ['http://127.0.0.1/index.html', 404, 'outage'],
  ['http://127.0.0.1/edits?offline', 200, 'outage'],
  ['http://127.0.0.1/edits', 200, 'done'],
  ['https://127.0.0.1/edits', 200, 'done'],
])('a reply from %s with status %i is %s, whatever classify says', async ([from, status, verdict]) => {
  const response = Object.defineProperty(reply(status), 'url', { value: from });
  expect(await verdictOn(response, { url: `${url}#part`, classify: () => 'done' })).toBe(verdict);
});

test('a reply that cannot be seen is an outage', async () => {
  expect(await verdictOn(Response.error())).toBe('outage');
  expect(await verdictOn({ type: 'opaque', status: 0, ok: false, url: '' })).toBe('outage');
});

describe('409', () => {
  const retry = { maxAttempts: 2, minDelayMs: 1000, maxDelayMs: 1000 };
  test("uses attempts when the try that had no answer was another value's", async () => {
    const fetch = stubFetch(({ body }) => reply(fetch.mock.calls.length === 1 ? 504 : Number(body)));
    const { outbox } = await openTab({ send: httpSender({ url }) });
    await Promise.all([outbox.enqueue(204), outbox.enqueue(409), outbox.drain()]);
    expect(fetch).toHaveBeenCalledTimes(2 + 3);
  });

  test.for([
    ['a network error', () => Promise.reject(new TypeError('fetch failed')), true],
    ["a gateway's timeout", () => reply(504), true],
    ['a reload', (init) => hang(undefined, init), true],
    ['an answered try', () => reply(503), false],
  ])('after %s', async ([cause, first, isWaitedOut]) => {
    vi.useFakeTimers();
    const fetch = stubFetch((init) => (fetch.mock.calls.length === 1 ? first(init) : reply(409)));
    let tab = await openTab({ send: httpSender({ url }), retry });
    await tab.outbox.enqueue(1);
    await vi.advanceTimersByTimeAsync(10);
    if (cause === 'a reload') {
      await tab.session.close();
      tab = await openTab({ send: httpSender({ url }), retry });
    }
    await vi.advanceTimersByTimeAsync(UNANSWERED_MS - 5000);
    expect(await tab.outbox.getPending()).toMatchObject(isWaitedOut ? [{ attempts: 0 }] : []);
    await vi.advanceTimersByTimeAsync(10_000);
    expect(await tab.outbox.getState()).toMatchObject({ pending: 0, dead: 1 });
  });
});

test('each value that meets a 403 gets one renewal', async () => {
  const tokens = ['stale'];
  const fetch = stubFetch(({ body }) => reply(body === '"allowed"' && tokens.length > 1 ? 204 : 403));
  const send = httpSender({ url, onUnauthorized: () => tokens.push('fresh') });
  const { outbox } = await openTab({ send, retry: { ...NEVER, maxAttempts: 1 } });
  for (const value of ['allowed', 'refused', 'refused too']) await outbox.enqueue(value);
  await expect.poll(() => outbox.getState()).toMatchObject({ pending: 0, dead: 2 });
  expect([tokens.length, fetch.mock.calls.length]).toEqual([4, 6]);
});

test("another copy's errors mean what ours do", async () => {
  vi.resetModules();
  const other = await import('tabtopics');
  expect(other.RetryLater).not.toBe(RetryLater);
  const errors = [new other.RetryLater(), new other.RetryLater(1), new other.PermanentError('no')];
  const { outbox, sends } = await openTab({ send: () => Promise.reject(errors.shift()) });
  await outbox.enqueue(1);
  await outbox.drain();
  expect(sends.map(({ attempt }) => attempt)).toEqual([1, 1, 1]);
  expect(await outbox.getDeadLetters()).toMatchObject([{ error: 'no' }]);
  const refusal = await outbox.enqueue(() => {}).catch((error) => error);
  expect([refusal instanceof other.TopicError, refusal instanceof TopicError]).toEqual([true, true]);
});

describe('options', () => {
  test('method, headers and body are functions of the value', async () => {
    const fetch = stubFetch(() => reply(204));
    const send = httpSender({
      url,
      method: (edit) => edit.method,
      headers: (edit) => ({ 'If-Match': edit.tag }),
      body: (edit) => edit.data,
    });
    await send({ method: 'put', tag: 'a', data: { n: 1 } }, context());
    await send({ method: 'DELETE', tag: 'b' }, context());
    const seen = fetch.mock.calls.map(([, { method, headers, body }]) => [
      method,
      headers.get('If-Match'),
      headers.get('Content-Type'),
      body,
    ]);
    expect(seen).toEqual([
      ['PUT', 'a', 'application/json', '{"n":1}'],
      ['DELETE', 'b', null, undefined],
    ]);
    await expect(send({ method: 'GET' }, context())).rejects.toThrow('the result of method');
    await expect(send({ method: 'PUT', data: Promise.resolve() }, context())).rejects.toThrow('the result of body');
  });

  test('classify may read the body, which read and the error text still get', async () => {
    const classify = async (response) => (await response.json()).verdict;
    for (const verdict of ['done', 'outage', 'unauthorized', 'retry', 'dead']) {
      expect(await verdictOn(Response.json({ verdict }, { status: 400 }), { classify })).toBe(verdict);
    }
    expect(await verdictOn(Response.json({ verdict: 'fine' }), { classify })).toBe('retry');
    expect(await verdictOn(new Response('<html>'), { classify })).toBe('retry');
    expect(await verdictOn(new Response('<html>', { status: 502 }), { classify })).toBe('outage');
    const send = httpSender({ url, classify, read: (response) => response.json() });
    stubFetch(() => Response.json({ id: 7 }));
    expect(await send(1, context())).toEqual({ id: 7 });
    stubFetch(() => Response.json({ verdict: 'dead' }));
    await expect(send(1, context())).rejects.toThrow('HTTP 200: {"verdict":"dead"}');
  });

  test.for([
    ['throws', () => new Response('not JSON')],
    ['outlasts the timeout', () => new Response(new ReadableStream())],
  ])('a value is sent, with no result, if read %s', async ([, respond]) => {
    stubFetch(respond);
    expect(await httpSender({ url, timeoutMs: 5, read: (response) => response.json() })(1, context())).toBeUndefined();
  });

  test("a relative URL goes by the document's, or as it is, and a mock may be a plain object", async () => {
    const fetch = stubFetch(() => ({ ok: true, status: 200 }));
    await httpSender({ url: '/api' })(1, context());
    vi.stubGlobal('document', { baseURI: 'http://localhost:3000/app/' });
    for (const name of ['Request', 'Headers', 'Response']) vi.stubGlobal(name, undefined);
    await httpSender({ url: '/api' })(1, context());
    expect(fetch.mock.calls).toMatchObject([
      ['/api', {}],
      ['http://localhost:3000/api', { headers: { 'Idempotency-Key': '"k"' } }],
    ]);
  });
});

describe("a reply's body", () => {
  const post = httpSender({ url });
  test.for([
    ['httpSender', post],
    ['a send that wraps it', async (value, context) => void (await post(value, context))],
    ['a read that ignores it', httpSender({ url, read: ({ status }) => status, classify: () => undefined })],
    ["an app's own fetch", () => fetch(url)],
  ])('is cancelled if it is endless and %s leaves it unread', async ([, send]) => {
    const cancel = vi.fn();
    stubFetch(() => new Response(new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(65_536)), cancel })));
    await (await openTab({ send })).outbox.enqueue(1);
    await expect.poll(() => cancel).toHaveBeenCalled();
  });

  test('can be read long afterwards if it is small, and during the send whatever its size', async () => {
    stubFetch(({ body }) => new Response('x'.repeat(Number(body))));
    const seen = [];
    async function send(size, context) {
      const response = await post(size, context);
      await new Promise((resolve) => setTimeout(resolve, 5));
      seen.push(size > 10 ? (await response.text()).length : response);
    }
    const { outbox } = await openTab({ send });
    await Promise.all([outbox.enqueue(3), outbox.enqueue(3_000_000), outbox.drain()]);
    expect([await seen[0].text(), seen[1]]).toEqual(['xxx', 3_000_000]);
  });
});

test('forms are captured at the call, come back as forms, and are sent as forms', async () => {
  const requests = [];
  stubFetch((init) => requests.push(new Request(url, init)) && reply(400));
  const send = httpSender({ url, headers: () => ({ 'Content-Type': 'application/json' }) });
  const { outbox } = await openTab({ send, orderBy: (form) => form.get('tag') });
  const [form, query] = [new FormData(), new URLSearchParams('tag=a&tag=é')];
  form.append('tag', 'a');
  form.append('photo', new Blob(['png'], { type: 'image/png' }), 'cat.png');
  const enqueued = [outbox.enqueue(form), outbox.enqueue(query)];
  for (const each of [form, query]) each.delete('tag');
  await Promise.all([...enqueued, outbox.drain()]);
  const [multipart, encoded] = await Promise.all(requests.map((request) => request.formData()));
  expect(multipart.get('photo')).toMatchObject({ name: 'cat.png', type: 'image/png', size: 3 });
  expect([multipart.get('tag'), encoded.getAll('tag')]).toEqual(['a', ['a', 'é']]);
  expect((await outbox.getDeadLetters()).map(({ value }) => value.constructor)).toEqual([FormData, URLSearchParams]);
});

test('in one page the newest open outbox of a name sends, and the one before when that closes', async () => {
  const { session, outbox, sent } = await openTab();
  const newer = [];
  const newest = await createOutbox(session, 'edits', { send: (value) => newer.push(value) });
  await Promise.all([outbox.enqueue(1), outbox.drain()]);
  await newest.close();
  await Promise.all([outbox.enqueue(2), outbox.drain()]);
  expect([newer, sent()]).toEqual([[1], [2]]);
});
