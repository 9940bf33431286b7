// The replies themselves are tested against a real server, in e2e/outbox.
import { PermanentError, RetryLater } from 'tabtopics/testing';
import { describe, expect, test, vi } from 'vitest';
import { httpSender } from '../index.ts';
import { RENEWAL_LEASE_MS } from '../sending/renewal.ts';
import { NEVER, QUICK, hang, openTab } from '../tabs.test.support.js';

const url = 'http://127.0.0.1/edits';
const context = () => ({ idempotencyKey: 'a"b\\', attempt: 1, signal: new AbortController().signal });
const failureOf = (options, value = 1) => httpSender({ url, ...options })(value, context()).catch((error) => error);

function stubFetch(reply) {
  const fetch = vi.fn(async (target, init) => reply(init, target));
  vi.stubGlobal('fetch', fetch);
  return fetch;
}

test('the options shape the request, and the reply comes back unread', async () => {
  const fetch = stubFetch(() => new Response('made', { status: 201 }));
  const headers = async () => ({ 'Content-Type': 'application/merge-patch+json', 'Idempotency-Key': 'mine' });
  const send = httpSender({ url: ({ id }) => `${url}/${id}`, method: 'patch', credentials: 'include', headers });
  expect(await (await send({ id: 7 }, context())).text()).toBe('made');
  expect(fetch.mock.lastCall).toMatchObject([
    `${url}/7`,
    { method: 'PATCH', credentials: 'include', body: '{"id":7}' },
  ]);
  expect(Object.fromEntries(fetch.mock.lastCall[1].headers)).toEqual({
    'content-type': 'application/merge-patch+json',
    'idempotency-key': '"a\\"b\\\\"',
  });
});

test.for([
  [undefined, 'options'],
  [{}, 'options.url'],
  [{ url, method: 'get' }, 'options.method'],
  [{ url, timeoutMs: 0 }, 'options.timeoutMs'],
  [{ url, headers: {} }, 'options.headers'],
  [{ url, credentials: true }, 'options.credentials'],
  [{ url, timeout: 1 }, 'options.timeout is unknown'],
])('refuses %j', ([options, name]) => {
  expect(() => httpSender(options)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(name) }),
  );
});

test("a fault in the value is not taken for an outage, and one in the headers is not the value's", async () => {
  stubFetch(() => Promise.reject(new TypeError('fetch failed')));
  expect(await failureOf({}, { big: 1n })).toBeInstanceOf(PermanentError);
  expect(await failureOf({ url: () => 'http://' })).toBeInstanceOf(TypeError);
  const gone = Object.assign(new Blob(['x']), { slice: () => ({ arrayBuffer: () => Promise.reject('unreadable') }) });
  expect(await failureOf({}, gone)).toBe('unreadable');
  expect(await failureOf({}, new Blob(['x']))).toBeInstanceOf(RetryLater);
  const noToken = await failureOf({ headers: () => Promise.reject(new Error('no token')) });
  expect(noToken).toMatchObject({
    name: 'RetryLater',
    usesAttempt: false,
    message: expect.stringContaining('no token'),
  });
});

describe('a JSON body', () => {
  test.for([
    ['value.photo is of type Blob', { photo: new Blob(['x']) }],
    ['value.files.0 is of type File', { files: [new File(['x'], 'x.txt')] }],
    ['value is of type Map', new Map([[1, 2]])],
    ['value.a.tags is of type Set', { before: { b: {} }, a: { tags: new Set(['a']) } }],
    ['value is of type ArrayBuffer', new ArrayBuffer(2)],
    ['value.bytes is of type Uint8Array', { bytes: new Uint8Array(2) }],
    ['value.match is of type RegExp', { match: /a/ }],
    ['value.failure is of type Error', { failure: new Error('no') }],
    ['value.big is of type BigInt', { big: 1n }],
    ['value.run is of type Function', { run() {} }],
    ['value.total is NaN', { total: NaN }],
    ['value.1 is -Infinity', [0, -Infinity]],
    ['value.at is an invalid Date', { at: new Date(NaN) }],
    ['value is undefined', undefined],
    ['value.list.0 is undefined', { list: [undefined] }],
    ['value.0 is undefined', new Array(1)],
    ['value is an array with named properties', Object.assign([1], { unit: 'kg' })],
  ])('is a dead letter, and is not sent, when %s', async ([problem, value]) => {
    const fetch = stubFetch(() => new Response());
    const post = httpSender({ url });
    // Wrapped, so that values which cannot be stored reach it too.
    const { outbox } = await openTab({ send: (_, rest) => post(value, rest), retry: NEVER });
    await outbox.enqueue(1);
    await outbox.drain();
    expect(await outbox.getDeadLetters()).toMatchObject([{ error: `${problem}, which JSON cannot hold.` }]);
    expect(fetch).not.toHaveBeenCalled();
  });

  test('may hold a date, an undefined property and a shared object, but no cycle', async () => {
    const fetch = stubFetch(() => new Response());
    const shared = { '': null };
    const value = { at: new Date(0), gone: undefined, pair: [shared, shared], link: new URL(url) };
    await httpSender({ url })(value, context());
    expect(fetch.mock.lastCall[1].body).toBe(
      `{"at":"1970-01-01T00:00:00.000Z","pair":[{"":null},{"":null}],"link":"${url}"}`,
    );
    shared.owner = value;
    expect(await failureOf({}, value)).toBeInstanceOf(PermanentError);
  });
});

test('the timeout covers the headers, and by default grows with the body', async () => {
  vi.useFakeTimers();
  stubFetch((init) => hang(undefined, init));
  const failures = [
    failureOf({ headers: () => new Promise(() => {}), timeoutMs: 5 }),
    failureOf({}),
    failureOf({}, new Blob([new Uint8Array(100_000)])),
  ];
  await vi.advanceTimersByTimeAsync(40_000);
  const waits = (await Promise.all(failures)).map(({ name, message }) => `${name} ${message.match(/\d+/)}`);
  expect(waits).toEqual(['RetryLater 5', 'RetryLater 30000', 'RetryLater 40000']);
});

test('an endless error body is cut short', async () => {
  const cancel = vi.fn();
  const pull = (controller) => controller.enqueue(new TextEncoder().encode('é'.repeat(64)));
  stubFetch(() => new Response(new ReadableStream({ pull, cancel }), { status: 400 }));
  expect((await failureOf({})).message).toBe(`HTTP 400: ${'é'.repeat(500)}`);
  expect(cancel).toHaveBeenCalled();
});

describe('onUnauthorized', () => {
  /** Three tabs that each have keys to send, and a server that takes only `auth.valid`. */
  async function openTabs(onUnauthorized, retry) {
    const auth = { token: 'old', valid: 'new', hook: vi.fn(() => onUnauthorized(auth)) };
    auth.fetch = stubFetch(
      ({ headers }) => new Response(null, { status: headers.get('Authorization') === auth.valid ? 204 : 401 }),
    );
    const send = httpSender({ url, headers: () => ({ Authorization: auth.token }), onUnauthorized: auth.hook });
    // Wrapped, as by an app that reads the reply.
    const options = { send: (value, rest) => send(value, { ...rest }), orderBy: (key) => key, concurrency: 2, retry };
    const [{ outbox }] = [await openTab(options), await openTab(options), await openTab(options)];
    const enqueueAll = () => Promise.all(Array.from({ length: 17 }, (_, key) => outbox.enqueue(key)));
    return { auth, outbox, enqueueAll };
  }

  test('runs once for all tabs, which then retry at once, and again when the new token expires', async () => {
    const { auth, outbox, enqueueAll } = await openTabs(async (auth) => {
      await new Promise((resolve) => setImmediate(resolve));
      auth.token = auth.valid;
    }, NEVER);
    for (const round of [1, 2]) {
      auth.valid = `token ${round}`;
      await enqueueAll();
      await expect.poll(() => outbox.getState()).toMatchObject({ pending: 0, dead: 0 });
      expect(auth.hook).toHaveBeenCalledTimes(round);
    }
  });

  test.for([
    ['does not help', () => {}],
    ['never returns', () => new Promise(() => {})],
  ])('if it %s, values wait, and it runs once a minute', async ([, hook]) => {
    vi.useFakeTimers();
    const { auth, outbox, enqueueAll } = await openTabs(hook, { minDelayMs: 5000, maxDelayMs: 5000, maxAttempts: 1 });
    await enqueueAll();
    await vi.advanceTimersByTimeAsync(RENEWAL_LEASE_MS - 1);
    expect(auth.fetch.mock.calls.length).toBeGreaterThan(100);
    expect(auth.hook).toHaveBeenCalledTimes(1);
    await vi.advanceTimersByTimeAsync(10_000);
    expect(auth.hook).toHaveBeenCalledTimes(2);
    expect(await outbox.getState()).toMatchObject({ pending: 17, dead: 0 });
  });

  test('if it throws, the next 401 runs it again', async () => {
    const { auth, outbox } = await openTabs((auth) => {
      if (auth.hook.mock.calls.length < 5) throw new PermanentError('The login server is down.');
      auth.token = auth.valid;
    }, QUICK);
    await outbox.enqueue(0);
    await outbox.drain();
    expect(auth.hook).toHaveBeenCalledTimes(5);
    expect(await outbox.getDeadLetters()).toEqual([]);
  });
});
