import { PermanentError, RetryLater } from 'tabtopics';

// fetch rejects with a TypeError, as a bug does. Only each runtime's wording tells the two apart.
const FETCH_FAILURE = /^(Failed to fetch|fetch failed|Load failed|Network ?Error|The (Internet|network) connection)/i;

export function isNetworkError(error: unknown): boolean {
  return error instanceof TypeError && FETCH_FAILURE.test(error.message);
}

export function isOffline(): boolean {
  return globalThis.navigator?.onLine === false;
}

/** Whether a failed send says nothing against its value, and names no time at which to try again. */
export function isOutage(error: unknown, wasOffline: boolean): boolean {
  if (error instanceof RetryLater) return !(error.delayMs! >= 0) && !error.usesAttempt;
  if (error instanceof PermanentError) return false;
  if (wasOffline || isOffline()) return true;
  return isNetworkError(error) || (error instanceof Error && error.name === 'TimeoutError');
}
