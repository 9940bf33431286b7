import { MAX_TIMER_MS, ignore, type Cancel, type Runtime } from '@tabtopics/core/wire';

export { defer, ignore, type Cancel, type Deferred } from '@tabtopics/core/wire';

export type Timers = Pick<Runtime, 'setTimer'>;

/** The host's own timers. A delay too long for one is waited out in parts. */
export const systemTimers: Timers = {
  setTimer(action, delayMs) {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const start = (leftMs: number) => {
      timer = setTimeout(
        leftMs > MAX_TIMER_MS ? () => start(leftMs - MAX_TIMER_MS) : action,
        Math.min(leftMs, MAX_TIMER_MS),
      );
    };
    if (delayMs < Infinity) start(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves to whether the promise settled in time. */
export function settlesWithin(timers: Timers, promise: Promise<unknown>, timeoutMs: number): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = timeoutMs < Infinity ? timers.setTimer(() => resolve(false), timeoutMs) : ignore;
    void promise.then(ignore, ignore).then(() => {
      cancel();
      resolve(true);
    });
  });
}

/** Calls `action` on abort, or now if that has happened. */
export function onAbort(signal: AbortSignal, action: () => void): Cancel {
  if (signal.aborted) action();
  else signal.addEventListener('abort', action);
  return () => signal.removeEventListener('abort', action);
}

/** Stops waiting on abort. The work itself goes on. */
export function unlessAborted<T>(work: T | PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(signal.reason));
    void Promise.resolve(work).then(resolve, reject).then(forget);
  });
}

/** Resolves after the delay, or sooner on abort. */
export function sleep(timers: Timers, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    let forget = ignore;
    const wake = () => {
      cancel();
      forget();
      resolve();
    };
    const cancel = timers.setTimer(wake, delayMs);
    if (signal) forget = onAbort(signal, wake);
  });
}
