import { ignore, systemTimers } from '@tabtopics/common/waiting';
import type { ChannelLease } from '../log-steps.ts';
import type { ChannelRecord } from '../records.ts';
import { shared } from '../waiting.ts';
import type { Finished, Recorder } from './recorder.ts';

/** Says what is to be stored now. */
type Describe = () => { record: ChannelRecord; isLast: boolean };

/**
 * One channel's writes, one at a time, each carrying all that has changed. A request may leave only for a value that
 * the stored record claims, which is how `cancel` can be sure that none has.
 */
export class Claim<V> {
  /** Values below this offset are claimed, and stay so through the write that is under way. */
  until = 0;
  /** Resolves once all changes so far are stored. */
  readonly flush: () => Promise<void>;
  /** Why a write that nobody was waiting for has failed. */
  #failure: { error: unknown } | undefined;
  #finished: Finished<V>[] = [];
  #cancelTimer: (() => void) | undefined;

  constructor(recorder: Recorder<V>, lease: ChannelLease, signal: AbortSignal, describe: Describe) {
    let stored: string | undefined;
    this.flush = shared(async () => {
      this.#cancelTimer?.();
      this.#cancelTimer = undefined;
      this.throwIfFailed();
      const { record, isLast } = describe();
      const finished = this.#finished.splice(0);
      const text = JSON.stringify(record);
      if (text === stored && !finished.length) return;
      this.until = Math.min(this.until, record.claimed);
      try {
        await recorder.store({ lease, record, finished, isLast, signal });
      } catch (error) {
        this.#failure = { error };
        throw error;
      }
      this.until = record.claimed;
      stored = text;
    });
  }

  finish(item: Finished<V>): void {
    this.#finished.push(item);
  }

  flushSoon(): void {
    this.flush().catch(ignore);
  }

  flushWithin(delayMs: number): void {
    this.#cancelTimer ??= systemTimers.setTimer(() => this.flushSoon(), delayMs);
  }

  throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }
}
