// What follows a failed send.
import { DEFAULT_MAX_ATTEMPTS, createBackoff, describeError } from '@tabtopics/common/retries';
import { PermanentError, RetryLater, type RetryOptions } from 'tabtopics';
import { offsetOf } from '../log-steps.ts';
import { enqueuedAtOf, errorOf, idOf, type Failure } from '../records.ts';
import type { Queued } from './attempt.ts';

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
  const { maxAttempts = DEFAULT_MAX_ATTEMPTS, minDelayMs, maxDelayMs } = options;
  const { batch, error, isOutage, failureCount } = setback;
  const request = error instanceof RetryLater ? error : undefined;
  const usesAttempt = !isOutage && (request?.usesAttempt ?? true);
  const attempts = setback.attempts + Number(usesAttempt);
  if (error instanceof PermanentError || (usesAttempt && attempts >= maxAttempts)) return undefined;

  const backoffMs = createBackoff(Math.random, minDelayMs, maxDelayMs);
  const delayMs = Math.ceil(backoffMs(usesAttempt ? attempts : failureCount, request?.delayMs));
  const nowMs = Date.now();
  return {
    id: idOf(batch[0]!),
    offset: offsetOf(batch[0]!),
    end: offsetOf(batch.at(-1)!) + 1,
    enqueuedAt: enqueuedAtOf(batch[0]!),
    error: errorOf({ error: describeError(error, 'send') }),
    attempts,
    since: setback.since ?? nowMs,
    retryAt: nowMs + delayMs,
    delayMs,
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
