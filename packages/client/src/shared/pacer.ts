import type { Platform } from '../connection/platform.ts';

const SLICE_MS = 8;
const STEPS_PER_CLOCK_READ = 4;

/** A loop over buffered values awaits only microtasks, and would hold the page's thread until the buffer was empty. */
export class Pacer {
  readonly #platform: Platform;
  #sliceStartMs = 0;
  #steps = 0;
  #pause: Promise<void> | undefined;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** Call from a task that has just begun. */
  beginSlice(): void {
    this.#sliceStartMs = this.#platform.elapsedMs();
  }

  /** Call before each value. A promise means that it is time to let the page run until it resolves. */
  step(): Promise<void> | undefined {
    if (this.#pause || ++this.#steps % STEPS_PER_CLOCK_READ) return this.#pause;
    if (this.#platform.elapsedMs() - this.#sliceStartMs < SLICE_MS) return undefined;
    return (this.#pause = this.#platform.yieldTask().then(() => {
      this.#pause = undefined;
      this.beginSlice();
    }));
  }
}
