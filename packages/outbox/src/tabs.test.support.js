// Shared by this package's tests.
import { PermanentError, connect, reset } from 'tabtopics/testing';
import { afterEach, vi } from 'vitest';
import { createOutbox } from './outbox.ts';

afterEach(async () => {
  await reset();
  vi.useRealTimers();
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

export const PENDING = 'outbox:v1:pending:edits';
export const QUICK = { maxAttempts: 3, minDelayMs: 1, maxDelayMs: 2 };
/** Nothing is tried again unless something ends the wait. */
export const NEVER = { minDelayMs: 3_600_000 };

/** A session with an outbox named 'edits', which records each send before passing it to `options.send`. */
export async function openTab(options = {}, connectOptions) {
  const session = await connect(connectOptions);
  const sends = [];
  const outbox = await createOutbox(session, 'edits', {
    retry: QUICK,
    ...options,
    send(value, context) {
      sends.push({ value, ...context });
      return options.send?.(value, context);
    },
  });
  return { session, outbox, sends, sent: () => sends.map(({ value }) => value) };
}

/** A `send` that ends only when it is aborted. */
export function hang(_value, { signal }) {
  return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
}

export function failWith(error) {
  return () => {
    throw error;
  };
}

/** A `send` that makes a dead letter at once. */
export const refuse = failWith(new PermanentError('no'));

export function valuesOf(entries) {
  return entries.map(({ value }) => value);
}

/** Gives the process a window's connectivity. Returns a function that changes it. */
export function stubNetwork(onLine) {
  const window = new EventTarget();
  vi.stubGlobal('navigator', { onLine });
  vi.stubGlobal('addEventListener', window.addEventListener.bind(window));
  return (onLine) => {
    navigator.onLine = onLine;
    window.dispatchEvent(new Event(onLine ? 'online' : 'offline'));
  };
}

/** Resolves to the ids. */
export function enqueueAll(outbox, values, options) {
  return Promise.all(values.map(async (value) => (await outbox.enqueue(value, options)).id));
}

export const range = (length) => Array.from({ length }, (_, index) => index);
