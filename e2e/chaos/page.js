// What each chaos tab runs. It reports to the witness, a tab that no fault touches, so its history outlives it.
import { connect } from 'tabtopics';
import { RecordedSubscriber } from '../../simulator/workload/recorded-subscriber.js';
import { DEAD_LETTER_TOPIC, Recorder, toMappings } from '../../simulator/workload/recorder.js';
import { HISTORY_CHANNEL, TOPICS } from './plan.js';

const KEY_COUNT = 50;
const BURST_VALUES = 25;
const POISON_EVERY = 500;
const DEDUPE_EVERY = 20;

let recorder;
let session;
let publishers;
let allowance = 0;
let publishCount = 0;
let isPublishing = false;
let isHidden = false;

/** Events leave in the task in which they happened, as the library's own messages do. */
function createReporter(tab) {
  const channel = new BroadcastChannel(HISTORY_CHANNEL);
  let events = [];
  let number = 0;
  const send = () => {
    channel.postMessage({ tab, number: ++number, json: JSON.stringify(events) });
    events = [];
  };
  return (event) => {
    event.at = Date.now();
    if (events.push(event) === 1) queueMicrotask(send);
  };
}

async function receiveAndCommit(reader) {
  while (reader.subscriber.isActive()) {
    const byChannel = Map.groupBy(await reader.receive(200), ({ channel }) => channel);
    await Promise.all([...byChannel.values()].map((elements) => reader.commit(elements)));
  }
}

function consume(reader) {
  const handle = ({ value }) => {
    if (value.isPoison) throw new Error('Poison.');
  };
  reader.consume(handle, { concurrency: 2, retry: { maxAttempts: 3, minDelayMs: 1 }, deadLetter: DEAD_LETTER_TOPIC });
}

async function receiveDirectly(reader) {
  while (reader.subscriber.isActive()) await reader.receive(200);
}

async function subscribe(topic, group) {
  const place = { topic, group: group?.name, isFiltered: group?.isFiltered };
  const reader = await RecordedSubscriber.open(recorder, session, place);
  if (reader) void (!group ? receiveDirectly : group.isConsuming ? consume : receiveAndCommit)(reader);
}

function publishOne({ topic, publish }) {
  const serial = ++publishCount;
  const value = { key: serial % KEY_COUNT, isMarked: serial % 3 === 0 };
  if (serial % DEDUPE_EVERY !== 1) {
    return publish({ ...value, id: recorder.newId(), isPoison: serial % POISON_EVERY === 0 });
  }
  // Every tab counts from 1, so they all publish the same keys.
  const dedupeKey = `${topic}/${serial}`;
  return publish({ ...value, id: dedupeKey }, { dedupeKey });
}

/** In bursts with pauses between, so that the next fault most likely finds it under way. */
async function publishAllowance() {
  isPublishing = true;
  const bursts = [];
  while (allowance > 0 && !isHidden) {
    const count = Math.min(allowance, BURST_VALUES);
    allowance -= count;
    const publisher = publishers[Math.floor(Math.random() * publishers.length)];
    bursts.push(Promise.all(Array.from({ length: count }, () => publishOne(publisher))));
    await Promise.all([bursts.length > 4 && bursts.shift(), new Promise((resolve) => setTimeout(resolve, 20))]);
  }
  isPublishing = false;
}

/** `stateUrl` is that of state-page.js, for a tab whose build has maps. */
export async function start({ tab, stateUrl }) {
  recorder = new Recorder(tab, createReporter(tab), () => performance.now());
  addEventListener('pagehide', () => (isHidden = true));
  session = await connect({ topics: toMappings(TOPICS) });
  recorder.watchErrors(session);
  publishers = await Promise.all(
    TOPICS.map(async ({ name: topic, onFailure }) => ({
      topic,
      ...(await recorder.createPublisher(session, topic, { orderBy: ({ key }) => key, onFailure })),
    })),
  );
  await Promise.all(
    TOPICS.flatMap(({ name, groups, hasDirectSubscribers }) => [
      ...groups.map((group) => subscribe(name, group)),
      hasDirectSubscribers && subscribe(name),
    ]),
  );
  if (stateUrl) await (await import(stateUrl)).start(session, recorder, tab);
}

export function publishMore(count) {
  allowance += count;
  if (!isPublishing) void publishAllowance();
}

export function isDonePublishing() {
  return !isPublishing && publishers.every(({ publisher }) => !publisher.getFlowControl().backlog);
}

export function getStats() {
  return session.getStats();
}

export function readDeadLetters() {
  return recorder.readDeadLetters(session);
}

/** Its last event tells the witness that none is still on its way. */
export async function finish() {
  await recorder.call('session.close', () => session.close());
  await new Promise((resolve) => setTimeout(resolve));
  recorder.note('finished');
}
