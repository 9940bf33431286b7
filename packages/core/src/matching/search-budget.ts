import type { Steps } from './regex-machine.ts';

/** Stands for the result of a filter that has used up its slice of time. */
export const PAUSED = Symbol('paused');

const SLICE_MS = 10;
const STEPS_PER_CLOCK_READ = 20_000;

/** Cuts the `$regex` searches of one read into slices of time, so that a slow one cannot hold the engine's thread. */
export class SearchBudget {
  readonly #now: () => number;
  #steps = 0;
  #sliceStartMs: number | undefined;
  /** The value that was paused, what its searches have found so far, and the one under way. */
  #subject: unknown = PAUSED;
  #results: boolean[] = [];
  #search: Steps<boolean> | undefined;
  #searchCount = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** After `PAUSED`, a call with the same subject carries on in a new slice. `filter` must repeat its searches in order. */
  run<T>(subject: unknown, filter: () => T): T | typeof PAUSED {
    if (subject !== this.#subject) {
      this.#results = [];
      this.#search = undefined;
    }
    this.#subject = PAUSED;
    this.#searchCount = 0;
    try {
      return filter();
    } catch (thrown) {
      if (thrown !== PAUSED) throw thrown;
      this.#subject = subject;
      this.#sliceStartMs = undefined;
      return PAUSED;
    }
  }

  /** Gives the result of a search, or unwinds to `run`. */
  finish(search: Steps<boolean>): boolean {
    const index = this.#searchCount++;
    while (index === this.#results.length) {
      const step = (this.#search ??= search).next();
      if (step.done) {
        this.#results.push(step.value);
        this.#search = undefined;
      } else if ((this.#steps += step.value) > STEPS_PER_CLOCK_READ) {
        this.#steps = 0;
        const nowMs = this.#now();
        // The clock may be set back.
        if (Math.abs(nowMs - (this.#sliceStartMs ??= nowMs)) >= SLICE_MS) throw PAUSED;
      }
    }
    return this.#results[index]!;
  }
}
