import { sleep, systemTimers } from '@tabtopics/common/waiting';

/** Tasks that wait to be called, in the order in which they came. */
export class WaitingRoom {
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
    while (this.callNext());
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
