import { offsetOf, positionBefore } from '../log-steps.ts';
import { GROUP, KEYS } from '../records.ts';
import type { Store } from '../store.ts';
import { unlessDiskIsFull, type Tidier } from '../tidier.ts';
import type { Queued } from './attempt.ts';

const MIN_PAGE_LENGTH = 256;

/** The next values of one channel. */
export class ReadAhead<V> {
  /** In order. It may hold some that have been removed since, if `isStale`. */
  elements: Queued<V>[] = [];
  /** Nothing has been dropped since they were read. */
  isFresh = false;
  readonly #store: Store<V>;
  readonly #tidier: Tidier;
  readonly #channel: number;
  /** The offset of the first value that is not done with. */
  #from: number;
  /** That of the last removal which the elements take in. */
  #revision = -1;

  constructor(store: Store<V>, tidier: Tidier, channel: number, from: number) {
    this.#store = store;
    this.#tidier = tidier;
    this.#channel = channel;
    this.#from = from;
  }

  get isStale(): boolean {
    return this.#revision !== this.#store.control.getRevision(KEYS.removal);
  }

  /** Reads again from the front: `count` values at least, unless they are large or there are no more. */
  async read(count: number): Promise<void> {
    const { pending, control } = this.#store;
    const browse = () => {
      this.#revision = control.getRevision(KEYS.removal);
      const max = Math.max(MIN_PAGE_LENGTH, count);
      return pending.browse(this.#channel, { after: positionBefore(this.#from), group: GROUP, max });
    };
    const known = this.elements.at(-1);
    const isNew = (element: Queued<V>) => !known || offsetOf(element) > offsetOf(known);
    let elements = await browse();
    // What a value replaces must go before the value does, or nothing would be left to say so.
    if (elements.some((element) => element.value.replaceKey && isNew(element))) {
      await this.#tidier.run().catch(unlessDiskIsFull);
      const last = offsetOf(elements.at(-1)!);
      if (this.isStale) elements = (await browse()).filter((element) => offsetOf(element) <= last);
    }
    this.elements = elements;
    this.isFresh = true;
  }

  dropThrough(element: Queued<V>): void {
    this.#from = offsetOf(element) + 1;
    this.isFresh = false;
    const count = this.elements.findIndex((other) => offsetOf(other) >= this.#from);
    this.elements.splice(0, count < 0 ? Infinity : count);
  }
}
