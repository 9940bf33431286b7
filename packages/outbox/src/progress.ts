import { systemTimers } from '@tabtopics/common/waiting';
import { coalesce } from './waiting.ts';
import type { Element, Subscriber } from 'tabtopics';

/** How far other tabs' counts may lag while a backlog is being sent. */
const MAX_LAG_MS = 100;

/**
 * Announces that sent values have left the queue. `consume` commits them but does not say when, so this commits them
 * too. To keep that off the path of a long backlog, it speaks now and then, and at once when the last value has gone.
 */
export class Progress {
  /** The last value sent in each channel, until its commit is known to be stored. */
  readonly #unconfirmed = new Map<number, Element<unknown>>();
  readonly #announceSoon: () => void;
  /** Attempts that have ended here, either way. */
  #endedCount = 0;
  /** The least that `#endedCount` can be when the backlog is done. */
  #finalCount = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(subscriber: Subscriber<unknown>, announce: () => void, signal: AbortSignal) {
    this.#announceSoon = coalesce(async () => {
      const endedCount = this.#endedCount;
      const elements = [...this.#unconfirmed.values()];
      const commits = elements.map((element) => element.commit());
      const [remaining] = await Promise.all([subscriber.getRemainingMessages(), ...commits]);
      for (const element of elements) {
        if (this.#unconfirmed.get(element.channel) === element) this.#unconfirmed.delete(element.channel);
      }
      this.#finalCount = endedCount + remaining;
      announce();
    }, signal);
  }

  noteSent(element: Element<unknown>): void {
    this.#unconfirmed.set(element.channel, element);
    if (++this.#endedCount >= this.#finalCount) this.announceNow();
    else this.#cancelTimer ??= systemTimers.setTimer(() => this.announceNow(), MAX_LAG_MS);
  }

  announceNow(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#announceSoon();
  }

  /** The value may leave the backlog without being sent, as a dead letter does. */
  noteFailed(): void {
    this.#endedCount++;
    if (this.#unconfirmed.size) this.announceNow();
  }
}
