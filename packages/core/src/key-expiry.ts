import { expireKeys } from './commands/maps.ts';
import type { MapCatalog } from './maps/map-catalog.ts';
import { isExpiryDue } from './maps/map-draft.ts';
import type { Cancel, Runtime } from './wire/index.ts';
import type { Writer } from './writer/writer.ts';

/** Each pass looks at every key that can expire, so keys that expire close together share one. */
const MIN_DELAY_MS = 20;
/** Timers stand still while a laptop sleeps, so the clock is checked now and then. */
const MAX_DELAY_MS = 2000;

/** Removes the keys of open maps as they expire. */
export class KeyExpiry {
  readonly #catalog: MapCatalog;
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  #timer: { dueMs: number; cancel: Cancel } | undefined;

  constructor(catalog: MapCatalog, writer: Writer, runtime: Runtime) {
    this.#catalog = catalog;
    this.#writer = writer;
    this.#runtime = runtime;
  }

  /** Call after a map changes. */
  schedule(minDelayMs = MIN_DELAY_MS): void {
    const dueMs = Math.min(...this.#expiring().map(({ expiry }) => expiry.dueMs));
    if (dueMs >= (this.#timer?.dueMs ?? Infinity)) return;
    this.#timer?.cancel();
    const delayMs = Math.max(minDelayMs, Math.min(dueMs - this.#runtime.now(), MAX_DELAY_MS));
    this.#timer = { dueMs, cancel: this.#runtime.setTimer(() => this.#expire(), delayMs) };
  }

  #expiring() {
    return [...this.#catalog.contents.values()].filter(({ specialKeys }) => specialKeys.size);
  }

  #expire(): void {
    this.#timer = undefined;
    if (!this.#expiring().some((contents) => isExpiryDue(contents, this.#runtime.now()))) return this.schedule();
    this.#writer.run(expireKeys).then(
      () => this.schedule(),
      () => this.schedule(MAX_DELAY_MS),
    );
  }
}
