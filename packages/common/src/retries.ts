// What `consume` and an outbox do alike when the app's code throws.
export const DEFAULT_MAX_ATTEMPTS = 5;
const MAX_ERROR_LENGTH = 2048;

/** The wait after so many failures, unless a `RetryLater` has asked for another. */
export type Backoff = (failureCount: number, askedMs?: number) => number;

/** The wait doubles with each failure, and has up to half as much again added at random. */
export function createBackoff(
  random: () => number,
  minDelayMs = 100,
  maxDelayMs = Math.max(30_000, minDelayMs),
): Backoff {
  return (failureCount, askedMs = NaN) =>
    askedMs >= 0
      ? askedMs
      : Math.min(maxDelayMs, minDelayMs * 2 ** Math.min(failureCount - 1, 60) * (1 + random() / 2));
}

/** What is stored of a thrown value. `thrower` names the app's code, in case the value cannot be read. */
export function describeError(error: unknown, thrower: string): { name: string; message: string } {
  try {
    const { name = 'Error', message = error } = Object(error) as { name?: unknown; message?: unknown };
    return { name: String(name).slice(0, MAX_ERROR_LENGTH), message: String(message).slice(0, MAX_ERROR_LENGTH) };
  } catch {
    return { name: 'Error', message: `${thrower} threw something that cannot be read as text.` };
  }
}
