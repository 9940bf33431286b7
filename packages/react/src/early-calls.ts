import { snapshot } from '@tabtopics/common/snapshot';
import { TopicError } from 'tabtopics';
import type { Shared } from './shared.ts';

export const MAX_EARLY_CALLS = 100_000;

function copyOf<V>(value: V): V {
  try {
    // An outbox takes forms, which structured clone does not.
    if (/FormData|URLSearchParams/.test(Object.prototype.toString.call(value))) {
      const form = new ((value as FormData).constructor as typeof FormData)();
      for (const [name, field] of value as FormData) form.append(name, field);
      return form as V;
    }
    const copy = snapshot(value);
    // An `Orderable` keeps its method on its prototype, and `orderBy` may use others.
    const isInstance = Object.prototype.toString.call(copy) === '[object Object]';
    return isInstance ? Object.setPrototypeOf(copy, Object.getPrototypeOf(value)) : copy;
  } catch {
    // The call itself then refuses it, and says why.
    return value;
  }
}

/**
 * Lets values be sent before the target is open, and after the component has gone. They keep their order, are captured
 * at the call, and hold the target open until they settle. A target that has ended is replaced once the app has been told.
 */
export function createSender<T extends object, V, O, R>(
  shared: Shared<T>,
  send: (target: T, value: V, options?: O) => Promise<R>,
): (value: V, options?: O) => Promise<R> {
  let waitingCount = 0;
  let opened: { promise: Promise<T>; target: T } | undefined;

  return async (value, options) => {
    if (waitingCount >= MAX_EARLY_CALLS) {
      throw new TopicError('BACKLOG_FULL', `Values waiting for connect are at the limit of ${MAX_EARLY_CALLS}.`);
    }
    shared.renew();
    const lease = shared.acquire();
    try {
      if (opened?.promise === lease.value && !waitingCount) return await send(opened.target, value, options);
      const copy = copyOf(value);
      waitingCount++;
      let target: T;
      try {
        target = await lease.value;
      } finally {
        waitingCount--;
      }
      opened = { promise: lease.value, target };
      return await send(target, copy, options);
    } catch (error) {
      lease.noteReported();
      throw error;
    } finally {
      lease.release();
    }
  };
}
