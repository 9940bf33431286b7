import { ignore, sleep, systemTimers } from '@tabtopics/common/waiting';

/** Timers stand still while a laptop sleeps, so a distant time is checked against the clock this often. */
export const CLOCK_CHECK_MS = 60_000;

/** Tasks that wait to be called, in the order in which they came. */
export class WaitingRoom {
  /** Lets a task see that it would have been called while it was busy. */
  callCount = 0;
  readonly #wakers = new Set<() => void>();

  /** Resolves when called or timed out, and rejects when aborted. */
  wait(signal: AbortSignal, timeoutMs = Infinity): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const wake = () => {
        this.#wakers.delete(wake);
        signal.removeEventListener('abort', wake);
        cancelTimer();
        if (signal.aborted) reject(signal.reason);
        else resolve();
      };
      const cancelTimer = systemTimers.setTimer(wake, timeoutMs);
      signal.addEventListener('abort', wake);
      this.#wakers.add(wake);
    });
  }

  /** Returns whether anybody was waiting. */
  callNext(): boolean {
    const [wake] = this.#wakers;
    wake?.();
    return !!wake;
  }

  callAll(): void {
    this.callCount++;
    while (this.callNext());
  }

  get isEmpty(): boolean {
    return !this.#wakers.size;
  }
}

/** Lets a number of tasks run at once, in the order in which they came. */
export class Slots {
  readonly #queue = new WaitingRoom();
  #freeCount: number;

  constructor(count: number) {
    this.#freeCount = count;
  }

  get isWanted(): boolean {
    return !this.#queue.isEmpty;
  }

  async use(signal: AbortSignal, task: () => Promise<void>): Promise<void> {
    if (this.#freeCount > 0) this.#freeCount--;
    else await this.#queue.wait(signal);
    try {
      await task();
    } finally {
      if (!this.#queue.callNext()) this.#freeCount++;
    }
  }
}

/**
 * Returns a function that has `task` run once more, however often it is called meanwhile. After a failure the task is
 * run again later, until `signal` aborts.
 */
export function coalesce(task: () => Promise<void>, signal: AbortSignal): () => void {
  let isDue = false;
  let isRunning = false;
  async function run(): Promise<void> {
    isRunning = true;
    for (let failures = 0; isDue && !signal.aborted;) {
      isDue = false;
      try {
        await task();
        failures = 0;
      } catch {
        isDue = true;
        await sleep(systemTimers, Math.min(5000, 50 * 2 ** failures++), signal);
      }
    }
    isRunning = false;
  }
  return () => {
    isDue = true;
    if (!isRunning) void run();
  };
}

/** Returns a function that resolves after a run of `task` that began after the call. Runs do not overlap, and calls share one. */
export function shared(task: () => Promise<void>): () => Promise<void> {
  let last: Promise<void> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () =>
    (next ??= last =
      last.catch(ignore).then(() => {
        next = undefined;
        return task();
      }));
}
