import { applyWaitingChange, isWaitOver } from './commands/config.ts';
import { nextExpiryMs } from './log/expiry.ts';
import { looseChannels, mergeSegments } from './log/merge.ts';
import { hasRetentionWork, retain } from './log/retention.ts';
import { hasSelection } from './log/selection.ts';
import type { Catalog } from './state/catalog.ts';
import type { Topic } from './state/topic.ts';
import { ignore, type Cancel, type Runtime } from './wire/index.ts';
import type { Writer } from './writer/writer.ts';

/** Long enough that a trickle of messages does not pay for one sweep each. */
const SWEEP_DELAY_MS = 100;
/** Removing costs about as much as storing, so a burst is not made to wait for it, unless it lasts for this many delays. */
const MAX_DEFERRALS = 9;
const FAILED_SWEEP_DELAY_MS = 5000;
/** Timers stand still while a laptop sleeps, so a distant expiry is checked against the clock now and then. */
const MAX_SWEEP_DELAY_MS = 60_000;

/** Housekeeping off the path of a message: expiry, freeing what subscribers are done with, and merging. */
export class Sweeper {
  readonly #catalog: Catalog;
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  /** By topic name. */
  readonly #timers = new Map<string, { isSoon: boolean; isBusy: boolean; cancel: Cancel }>();

  constructor(catalog: Catalog, writer: Writer, runtime: Runtime) {
    this.#catalog = catalog;
    this.#writer = writer;
    this.#runtime = runtime;
  }

  /** Call after a topic changes. It costs next to nothing when a sweep is already near. */
  noteChange(topic: Topic): void {
    const { name } = topic.record;
    // At once, since the next publish makes a new backlog. After a failure, the next change tries again.
    if (isWaitOver(topic)) this.#writer.run((tx) => applyWaitingChange(tx, tx.require(topic.record))).catch(ignore);
    const timer = this.#timers.get(name);
    if (!timer?.isSoon) this.#schedule(name, SWEEP_DELAY_MS);
    // A sweep does only so much filtering, so with fewer it would fall behind.
    else timer.isBusy ||= ![...topic.readers.values()].some(hasSelection);
  }

  #schedule(name: string, delayMs: number, deferrals = 0): void {
    this.#timers.get(name)?.cancel();
    const cancel = this.#runtime.setTimer(() => {
      if (timer.isBusy && deferrals < MAX_DEFERRALS) this.#schedule(name, delayMs, deferrals + 1);
      else void this.#sweep(name);
    }, delayMs);
    const timer = { isSoon: delayMs === SWEEP_DELAY_MS, isBusy: false, cancel };
    this.#timers.set(name, timer);
  }

  async #sweep(name: string): Promise<void> {
    this.#timers.delete(name);
    const topic = this.#catalog.topics.get(name);
    if (!topic) return;
    const nowMs = this.#runtime.now();
    const expiresInMs = nextExpiryMs(topic, nowMs) - nowMs;
    const isRetaining = expiresInMs <= 0 || hasRetentionWork(topic);
    const isMerging = looseChannels(topic).length > 0;
    if (!isRetaining && !isMerging) {
      if (expiresInMs < Infinity) this.#schedule(name, Math.min(expiresInMs, MAX_SWEEP_DELAY_MS));
      return;
    }
    // Each transaction notes a change, which brings the next sweep. Merging is apart because it alone needs free space.
    try {
      if (isRetaining) await this.#writer.run((tx) => retain(tx, tx.require(topic.record)));
      if (isMerging) await this.#writer.run((tx) => mergeSegments(tx, tx.require(topic.record)));
    } catch {
      if (!this.#timers.has(name)) this.#schedule(name, FAILED_SWEEP_DELAY_MS);
    }
  }
}
