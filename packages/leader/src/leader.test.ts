import { listLeaders, runAsLeader } from 'tabtopics/leader';
import { openMap, transaction } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { MemoryBroker } from '../../testing/src/broker.ts';
import { expectFailure } from '../../testing/src/behaviour/tabs.test.support.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.unstubAllGlobals());
const pass = (ms = 0) => vi.advanceTimersByTimeAsync(ms);

async function stand(options, task = () => {}) {
  const session = await connect();
  const tab = { session, terms: [], changes: [] };
  tab.election = runAsLeader(session, 'feed', (leadership) => (tab.terms.push(leadership), task(leadership)), options);
  tab.election.onChange((isLeader) => tab.changes.push(isLeader));
  await pass();
  return tab;
}

const leading = (...tabs) => tabs.map(({ election }) => election.isLeader);

it('has one leader, however long its task has been done, and hands over with a higher term', async () => {
  const [first, second] = [await stand(), await stand()];
  await pass(3_600_000);
  expect(leading(first, second)).toEqual([true, false]);
  const [{ term }] = first.terms;
  expect(await listLeaders(second.session)).toEqual([
    { name: 'feed', sessionId: first.session.id, term, candidates: 2 },
  ]);
  expect([await first.session.getTopicNames(), (await first.session.getStats()).topics]).toEqual([[], []]);

  await first.election.close();
  await pass();
  expect([first.changes, second.changes, first.terms[0].signal.aborted]).toEqual([[true, false], [true], true]);
  await Promise.all([first.session.close(), second.session.close()]);
  const later = await stand();
  expect(second.terms[0].term).toBeGreaterThan(term);
  expect(later.terms[0].term).toBeGreaterThan(second.terms[0].term);
});

it.each([
  [1000, 1000],
  [60_000, 3000],
])('waits for a task that takes %d ms to end for %d ms', async (taskMs, waitMs) => {
  const linger = ({ signal }) => new Promise((resolve) => (signal.onabort = () => setTimeout(resolve, taskMs)));
  const [first, second] = [await stand({}, linger), await stand()];
  void first.session.close();
  await pass(waitMs - 1);
  expect(leading(first, second)).toEqual([false, false]);
  await pass(1);
  expect(leading(first, second)).toEqual([false, true]);
});

it('gives way when its task throws, and stands again after a growing backoff', async () => {
  const onError = vi.fn();
  const failing = await stand({ onError }, () => Promise.reject(new RangeError()));
  await pass(250 + 500 + 999);
  expect(onError.mock.calls).toEqual(Array(3).fill([expect.any(RangeError)]));
  const healthy = await stand();
  await pass(60_000);
  expect([leading(failing, healthy), onError.mock.calls.length]).toEqual([[false, true], 3]);
});

it('fences a transaction by its term, and the next leader sees what the last one stored', async () => {
  const first = await stand();
  const session = await connect();
  const [mine, theirs] = [await openMap(first.session, 'feed'), await openMap(session, 'feed')];
  const seen = [];
  runAsLeader(session, 'feed', () => void seen.push(theirs.get('cursor')));
  const write = (value) =>
    transaction(first.session, (tx) => (first.terms[0].fence(tx), tx.set(mine, 'cursor', value)));
  await Promise.all([write(1), first.election.close()]);
  await expectFailure(write(2), 'NOT_LEADER');
  await pass();
  expect([seen, theirs.get('cursor')]).toEqual([[1], 1]);
  await expectFailure(
    transaction(session, (tx) => first.terms[0].fence(tx)),
    'INVALID_ARGUMENT',
    /fence/,
  );
});

it('shows the next leader what the last one stored, though its first try at reconnecting was cut short', async () => {
  const first = await stand();
  const held = [];
  let lose;
  const { createTransport } = MemoryBroker.prototype;
  vi.spyOn(MemoryBroker.prototype, 'createTransport').mockImplementationOnce(function (sessionId) {
    const transport = createTransport.call(this, sessionId);
    const dial = async (request) => {
      const route = await transport.dial(request);
      lose = request.onLost;
      const postMessage = (message) => {
        const send = () => route.endpoint.postMessage(message);
        const calls = (name) => JSON.stringify(message).includes(`"${name}"`);
        if (request.linkNumber === 2 && calls('stand')) lose();
        else if (request.linkNumber === 3 && calls('watch')) held.push(send);
        else send();
      };
      return { ...route, endpoint: { ...route.endpoint, postMessage } };
    };
    return { ...transport, dial };
  });
  const session = await connect();
  const [mine, theirs] = [await openMap(first.session, 'feed'), await openMap(session, 'feed')];
  const seen = [];
  runAsLeader(session, 'feed', () => void seen.push(theirs.get('cursor')));
  await pass();
  lose();
  await vi.waitUntil(() => held.length);
  await Promise.all([mine.set('cursor', 1), first.election.close()]);
  await pass();
  held[0]();
  await pass();
  expect(seen).toEqual([1]);
});

it('moves to a visible tab, but not for a glance', async () => {
  const openPage = async (visibilityState) => {
    const page = Object.assign(new EventTarget(), { visibilityState });
    vi.stubGlobal('document', page);
    const show = (state) => ((page.visibilityState = state), page.dispatchEvent(new Event('visibilitychange')));
    return { ...(await stand({ prefer: 'visible' })), show };
  };
  const [first, second] = [await openPage('visible'), await openPage('hidden')];
  const look = (at, away) => (away.show('hidden'), at.show('visible'));
  look(second, first);
  await pass(900);
  look(first, second);
  await pass(5000);
  expect(first.changes).toEqual([true]);
  look(second, first);
  await pass(1000);
  expect(leading(first, second)).toEqual([false, true]);
  second.show('hidden');
  await pass(5000);
  expect(second.changes).toEqual([true]);
});

it("stands against a group's subscribers", async () => {
  const session = await connect();
  const topic = await session.getTopic('old-election', { channelCount: 1 });
  const member = await topic.createSubscriber({ group: 'all' });
  const election = runAsLeader(session, 'feed', () => {}, { group: { topic, name: 'all' } });
  await pass();
  expect(election.isLeader).toBe(false);
  await member.close();
  await pass();
  expect(election.isLeader).toBe(true);
  await topic.destroy();
  expect([election.isLeader, election.isActive()]).toEqual([false, false]);
});

it('names the cause of bad input', async () => {
  const session = await connect();
  expect(() => runAsLeader(connect(), 'feed', () => {})).toThrow(/session must be what connect resolves to/);
  expect(() => runAsLeader(session, '', () => {})).toThrow(/name must be/);
  expect(() => runAsLeader(session, 'feed')).toThrow(/task must be a function/);
  expect(() => runAsLeader(session, 'feed', () => {}, { prefer: 'hidden' })).toThrow(/prefer/);
  await session.close();
  expect(() => runAsLeader(session, 'feed', () => {})).toThrow(/closed/);
});
