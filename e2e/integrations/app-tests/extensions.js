import { connect } from 'tabtopics';
import 'tabtopics/inspector';
import { runAsLeader } from 'tabtopics/leader';
import { bridge } from 'tabtopics/nats';
import { createOutbox, httpSender } from 'tabtopics/outbox';
import { connect as connectInServiceWorker } from 'tabtopics/service-worker';
import { openMap, transaction } from 'tabtopics/state';
import { reset } from 'tabtopics/testing';
import { shared } from 'tabtopics/zustand';
import { createStore } from 'zustand/vanilla';

afterEach(reset);

test('a map and a transaction reach another session', async () => {
  const session = await connect();
  const [here, there] = [await openMap(session, 'cart'), await openMap(await connect(), 'cart')];
  const changed = new Promise((resolve) => there.subscribe(resolve));
  await transaction(session, (tx) => tx.set(here, 'tea', { note: new Blob(['hot']) }));
  await changed;
  expect(there.get('tea').note.size).toBe(3);
});

test('leadership passes on', async () => {
  const sessions = [await connect(), await connect()];
  const lead = (session) => new Promise((resolve) => runAsLeader(session, 'feed', resolve));
  const first = await lead(sessions[0]);
  const second = lead(sessions[1]);
  await sessions[0].close();
  expect((await second).term).toBeGreaterThan(first.term);
});

test('a Zustand store reaches another session', async () => {
  const open = () => createStore(shared(() => ({ count: 0 }), { session: connect(), name: 'counter' }));
  const [here, there] = [open(), open()];
  await Promise.all([here.shared.ready, there.shared.ready]);
  const changed = new Promise((resolve) => there.subscribe(resolve));
  here.setState({ count: 1 });
  expect(await changed).toEqual({ count: 1 });
});

test.each([
  ['data', { total: 5 }, '{"total":5}'],
  ['a File', new File(['hello'], 'note.txt'), expect.objectContaining({ size: 5 })],
])('an outbox sends %s to a relative URL through a mocked fetch', async (_, value, body) => {
  const requests = [];
  globalThis.fetch = async (url, init) => (requests.push([String(url), init.body]), { ok: true, status: 200 });
  const outbox = await createOutbox(await connect(), 'orders', { send: httpSender({ url: '/api' }) });
  const { id } = await outbox.enqueue(value);
  expect(await outbox.outcome(id)).toMatchObject({ status: 'sent' });
  expect(requests).toEqual([[expect.stringMatching(/\/api$/), body]]);
});

test('the entries that need a real browser or server load, and say what they lack', async () => {
  expect(customElements.get('tabtopics-inspector')).toBeDefined();
  await expect(connectInServiceWorker()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(bridge(await connect(), undefined, {})).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});
