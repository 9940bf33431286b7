import { TopicError } from '../wire/errors.ts';
import { firstIndex } from './search.ts';
import { compareKeys, rangeOf, type Change, type KeyRange, type Put, type Store } from './store.ts';

/** A database that lives as long as this object. It holds the values of `durability: 'none'`, and everything in tests. */
export class MemoryDatabase {
  readonly #storeId: string;
  readonly #entries: Put[] = [];
  #epoch = 0;

  constructor(storeId: string) {
    this.#storeId = storeId;
  }

  open(): Store {
    const epoch = ++this.#epoch;
    return {
      storeId: this.#storeId,
      epoch,
      read: async (range, limit) => this.#slice(range, limit).map((entry) => entry.value),
      readKeys: async (range, limit) => this.#slice(range, limit).map((entry) => entry.key),
      write: async (changes) => {
        if (epoch !== this.#epoch) throw new TopicError('CONNECTION_LOST', 'Another engine has taken over.');
        if (!changes.every(isValid)) throw new TopicError('STORAGE_FAILED', 'A key or range is invalid.');
        for (const change of changes) this.#apply(change);
      },
    };
  }

  #bounds({ from, to }: KeyRange): [start: number, end: number] {
    return [
      firstIndex(this.#entries, (entry) => compareKeys(entry.key, from) >= 0),
      firstIndex(this.#entries, (entry) => compareKeys(entry.key, to) > 0),
    ];
  }

  #slice(range: KeyRange, limit = Infinity): Put[] {
    const [start, end] = this.#bounds(range);
    return this.#entries.slice(start, Math.min(end, start + limit));
  }

  #apply(change: Change): void {
    const [start, end] = this.#bounds(rangeOf(change));
    this.#entries.splice(start, end - start, ...('key' in change ? [change] : []));
  }
}

/** As strict as IndexedDB, so that a fault of this kind shows outside a browser too. */
function isValid(change: Change): boolean {
  const { from, to } = rangeOf(change);
  return !from.includes(NaN) && !to.includes(NaN) && compareKeys(from, to) <= 0;
}
