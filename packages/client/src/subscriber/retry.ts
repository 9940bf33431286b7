import { DEFAULT_MAX_ATTEMPTS, createBackoff, describeError, type Backoff } from '@tabtopics/common/retries';
import { brand, type Attempt, type DeadLetter } from '@tabtopics/core/wire';
import type { Platform } from '../connection/platform.ts';
import type { RetryOptions } from './types.ts';

/** Thrown by a `consume` handler: do not retry this value. */
export class PermanentError extends Error {
  /** What a dead letter's `error.name` will be. */
  override name = 'PermanentError';

  static {
    brand(this, 'PermanentError');
  }
}

/** Thrown by a `consume` handler: try this value again after a wait, using up no attempt. */
export class RetryLater extends Error {
  /** What a dead letter's `error.name` will be. */
  override name = 'RetryLater';
  /** Without one, the wait is the usual backoff. */
  readonly delayMs: number | undefined;
  /** Count it as a failed attempt after all, for an error that comes with a time to wait. */
  readonly usesAttempt: boolean;

  static {
    brand(this, 'RetryLater', 'usesAttempt');
  }

  constructor(
    delayMs?: number,
    options?: {
      /** Why, for people. */
      message?: string;
      /** What lies beneath it. */
      cause?: unknown;
      /** Count it as a failed attempt. Default false. */
      usesAttempt?: boolean;
    },
  ) {
    super(options?.message ?? 'Retry later.', options);
    this.delayMs = delayMs;
    this.usesAttempt = options?.usesAttempt ?? false;
  }
}

export const INTERRUPTED: DeadLetter['error'] = {
  name: 'Interrupted',
  message: 'The page closed, hung or crashed while handling this value.',
};

/** Decides what follows a failed attempt. */
export class RetryPolicy {
  readonly #platform: Platform;
  readonly #maxAttempts: number;
  readonly #backoffMs: Backoff;

  constructor(platform: Platform, { maxAttempts = DEFAULT_MAX_ATTEMPTS, minDelayMs, maxDelayMs }: RetryOptions = {}) {
    this.#platform = platform;
    this.#maxAttempts = maxAttempts;
    this.#backoffMs = createBackoff(platform.random, minDelayMs, maxDelayMs);
  }

  /** The record that replaces a running attempt's when its handler throws. */
  afterFailure({ offset, count, deferrals = 0 }: Attempt, thrown: unknown): Attempt {
    const error = describeError(thrown, 'The handler');
    const failure = { error, at: this.#platform.now(), isFinal: thrown instanceof PermanentError };
    if (!(thrown instanceof RetryLater))
      return { offset, count, failure: { ...failure, delayMs: this.#backoffMs(count) } };
    return {
      offset,
      count: thrown.usesAttempt ? count : count - 1,
      deferrals: deferrals + 1,
      failure: { ...failure, delayMs: this.#backoffMs(deferrals + 1, thrown.delayMs) },
    };
  }

  isExhausted({ count, failure }: Attempt): boolean {
    return count >= this.#maxAttempts || !!failure?.isFinal;
  }

  /** What is left of the wait, and never more than the whole of it, whatever the clock has done. */
  waitLeftMs({ count, failure }: Attempt): number {
    // One interruption is most likely a reload. More may be this value crashing its tab.
    if (!failure) return count > 1 ? this.#backoffMs(count - 1) : 0;
    return Math.min(failure.delayMs, failure.at + failure.delayMs - this.#platform.now());
  }
}
