import { ignore, systemTimers } from '@tabtopics/common/waiting';
import { TopicError } from 'tabtopics';

/** Work under a lock takes moments. A tab that keeps one for this long is taken to be hung. */
const PATIENCE_MS = 10_000;

/** By lock name, the end of the last work to ask for it here. */
const queues = new Map<string, Promise<unknown>>();

/** It must call `assertHeld` before each write. */
type Work = (assertHeld: () => void) => Promise<void>;

/** Runs work alone: among all tabs where there are Web Locks, and otherwise within this process. */
export function withLock(name: string, work: Work): Promise<void> {
  const locks = globalThis.navigator?.locks;
  const result = Promise.resolve(queues.get(name)).then(() => (locks ? withWebLock(locks, name, work) : work(ignore)));
  const end: Promise<unknown> = result.catch(ignore).then(() => queues.get(name) === end && queues.delete(name));
  queues.set(name, end);
  return result;
}

async function withWebLock(locks: LockManager, name: string, work: Work): Promise<void> {
  const message = 'Another tab took over this change to an outbox, because this tab stalled. Call it again.';
  let isLost = false;
  let outcome: Promise<void> | undefined;
  const assertHeld = () => {
    if (isLost) throw new TopicError('CANCELLED', message);
  };
  const hold = () => (outcome = work(assertHeld)).catch(ignore);
  const patience = new AbortController();
  const cancelTimer = systemTimers.setTimer(() => outcome || patience.abort(), PATIENCE_MS);
  try {
    await locks.request(name, { signal: patience.signal }, hold).catch((error: unknown) => {
      if (!patience.signal.aborted) throw error;
      return locks.request(name, { steal: true }, hold);
    });
  } catch (cause) {
    if (!outcome) throw new TopicError('UNSUPPORTED', 'Web Locks were refused. Reload the page.', { cause });
    isLost = true;
  } finally {
    cancelTimer();
  }
  await outcome;
}
