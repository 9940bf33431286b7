// The ways in which a simulated app reads. Each runs until its subscriber closes.
import { PermanentError, RetryLater } from '@tabtopics/client/api';
import { DEAD_LETTER_TOPIC } from '../recorder.js';

const COMMIT_RETRY_MS = 200;

export function consume(reader, { random, thread }, { hasDeadLetters }, { peeks, expiryMs = 200 }) {
  const failureChance = random.pick([0, 0.05, 0.2]);
  const slowChance = random.pick([0, 0.2, 1]);
  const finish = ({ isPoison }) => {
    if (isPoison && hasDeadLetters) throw random.chance(0.3) ? new PermanentError('Poison.') : new Error('Poison.');
    if (random.chance(failureChance)) throw random.chance(0.3) ? new RetryLater() : new Error('Bad luck.');
  };
  const peekChance = peeks ? random.pick([0.05, 0.3]) : 0;
  // Slow enough, at times, for the value in hand to expire.
  const peekAndFinish = async ({ value, channel }) => {
    await thread.delay(random.next() * Math.min(1000, 1.5 * expiryMs));
    await reader.peek(random.chance(0.8) ? channel : random.pick(reader.subscriber.getChannels()));
    finish(value);
  };
  reader.consume(
    (element) => {
      if (random.chance(peekChance)) return peekAndFinish(element);
      if (!random.chance(slowChance)) return finish(element.value);
      return thread.delay(random.spread(1, 200)).then(() => finish(element.value));
    },
    {
      concurrency: random.integer(1, 3),
      retry: { maxAttempts: 3, minDelayMs: 10, maxDelayMs: 500 },
      deadLetter: hasDeadLetters ? DEAD_LETTER_TOPIC : undefined,
      countInterruptions: random.chance(0.8),
    },
  );
}

export async function receiveAndCommit(reader, { random, thread }) {
  const uncommitted = new Map();
  const commitChannel = async (elements) => {
    while (reader.subscriber.isActive() && !(await reader.commit(elements))) await thread.delay(COMMIT_RETRY_MS);
  };
  const commitAll = () => {
    const runs = [...uncommitted.values()];
    uncommitted.clear();
    return Promise.all(runs.map(commitChannel));
  };
  if (random.chance(0.5)) reader.beforeRelease = commitAll;

  while (reader.subscriber.isActive()) {
    const controller = new AbortController();
    if (uncommitted.size) thread.setTimer(() => controller.abort(), random.spread(1, 300));
    const elements = await reader.receive(random.integer(1, 8), { signal: controller.signal });
    for (const element of elements) {
      uncommitted.set(element.channel, [...(uncommitted.get(element.channel) ?? []), element]);
    }
    if (random.chance(0.5)) await thread.delay(random.spread(1, 200));
    if (!elements.length || random.chance(0.6)) await commitAll();
  }
}

export async function receiveDirectly(reader, { random, thread }) {
  const slowChance = random.pick([0, 0.5]);
  while (reader.subscriber.isActive()) {
    const elements = await reader.receive(random.integer(1, 8));
    if (!elements.length || random.chance(slowChance)) await thread.delay(random.spread(1, 200));
  }
}

/** Goes to an end of a channel, or to a place that it has been. */
export async function seek(reader, { random, tab, recorder }) {
  const { subscriber } = reader;
  const channel = random.pick(subscriber.getChannels());
  if (channel === undefined) return;
  const { position, timestamp } = random.pick(reader.recent.get(channel) ?? []) ?? {};
  const to = random.pick(['head', 'tail', ...(position ? [position, position, new Date(timestamp)] : [])]);
  const landing = await reader.seek(channel, to, random.chance(0.3));
  // Going forward leaves the commit behind, and no later value may come to move it.
  const commit = () => recorder.call('commit', () => subscriber.commit(channel, landing));
  while (landing && subscriber.isActive() && !(await commit())) await tab.thread.delay(COMMIT_RETRY_MS);
}
