// What follows a failed send.
import { PermanentError, RetryLater, type RetryOptions } from 'tabtopics';
import { offsetOf } from '../log-steps.ts';
import { enqueuedAtOf, errorOf, idOf, type Failure, type Letter } from '../records.ts';
import type { Queued } from './attempt.ts';

const MAX_ERROR_LENGTH = 2048;

export function describeError(error: unknown): Letter<unknown>['error'] {
  try {
    const { name = 'Error', message = error } = Object(error) as { name?: unknown; message?: unknown };
    return { name: String(name).slice(0, MAX_ERROR_LENGTH), message: String(message).slice(0, MAX_ERROR_LENGTH) };
  } catch {
    return { name: 'Error', message: 'send threw something that cannot be read as text.' };
  }
}

export interface Setback {
  batch: Queued<unknown>[];
  error: unknown;
  isOutage: boolean;
  /** Those used before this try. */
  attempts: number;
  /** The tries of this value that have failed in this tab, this one included. */
  failureCount: number;
  since: number | undefined;
}

/** The wait before the next try, or nothing if there is to be none. */
export function planRetry(options: RetryOptions = {}, setback: Setback): Failure | undefined {
  const { maxAttempts = 5, minDelayMs = 100, maxDelayMs = Math.max(30_000, minDelayMs) } = options;
  const { batch, error, isOutage, failureCount } = setback;
  const request = error instanceof RetryLater ? error : undefined;
  const usesAttempt = !isOutage && (request?.usesAttempt ?? true);
  const attempts = setback.attempts + Number(usesAttempt);
  if (error instanceof PermanentError || (usesAttempt && attempts >= maxAttempts)) return undefined;

  const doublings = Math.min(60, (usesAttempt ? attempts : failureCount) - 1);
  const backoffMs = Math.min(maxDelayMs, minDelayMs * 2 ** doublings * (1 + Math.random() / 2));
  const { delayMs: askedMs = NaN } = request ?? {};
  const delayMs = askedMs >= 0 ? askedMs : backoffMs;
  const nowMs = Date.now();
  return {
    id: idOf(batch[0]!),
    offset: offsetOf(batch[0]!),
    end: offsetOf(batch.at(-1)!) + 1,
    enqueuedAt: enqueuedAtOf(batch[0]!),
    error: errorOf({ error: describeError(error) }),
    attempts,
    since: setback.since ?? nowMs,
    retryAt: nowMs + Math.ceil(delayMs),
    delayMs: Math.ceil(delayMs),
    isOutage,
  };
}

/** How many values go in a batch. One that would be given up on is halved, until the value at fault stands alone. */
export class BatchSize {
  limit: number;
  readonly #max: number;
  /** The offset after the last batch that was halved. */
  #suspectEnd = 0;

  constructor(max: number) {
    this.limit = this.#max = max;
  }

  halve(batch: Queued<unknown>[]): void {
    this.limit = Math.ceil(batch.length / 2);
    this.#suspectEnd = offsetOf(batch.at(-1)!) + 1;
  }

  noteSent(last: Queued<unknown>): void {
    if (offsetOf(last) + 1 >= this.#suspectEnd) this.limit = Math.min(this.#max, 2 * this.limit);
  }
}
