/** Ordered as IndexedDB orders arrays: part by part, numbers before strings, a prefix first. */
export type Key = (string | number)[];

/** Both ends are included. */
export interface KeyRange {
  from: Key;
  to: Key;
}

export type Put = { key: Key; value: unknown };
export type Change = Put | { remove: KeyRange };

/**
 * An ordered map, as one engine sees it. Opening a database again deposes the store opened before.
 *
 * Failures are `TopicError`s:
 * - `QUOTA_EXCEEDED` and `STORAGE_FAILED`: nothing changed, and the store can be used again.
 * - `CONNECTION_LOST`: the store is deposed or closed for good, and a write may or may not have happened.
 */
export interface Store {
  /** Random, and new whenever the database is created, as it is after being wiped. */
  readonly storeId: string;
  /** Rises with each opening. */
  readonly epoch: number;
  /**
   * Present while a full disk has kept `epoch` from being stored, so that the next opening may get the same.
   * Nothing that must be unique may be derived from it before this has resolved. It fails as a write does.
   */
  saveEpoch?: () => Promise<void>;
  /** Values in key order. Neither side may change a value that it has written or read. */
  read(range: KeyRange, limit?: number): Promise<unknown[]>;
  /** Works even where a value cannot be read. */
  readKeys(range: KeyRange, limit?: number): Promise<Key[]>;
  /** Applies all of the changes in order, or none. A write that only removes needs no free space. */
  write(changes: readonly Change[], durability: 'strict' | 'relaxed'): Promise<void>;
}

export function prefixRange(...prefix: Key): KeyRange {
  return { from: prefix, to: [...prefix, '\uffff'] };
}

export function removeKey(key: Key): Change {
  return { remove: { from: key, to: key } };
}

/** The keys whose earlier values a change does away with. */
export function rangeOf(change: Change): KeyRange {
  return 'key' in change ? { from: change.key, to: change.key } : change.remove;
}

export function compareKeys(a: Key, b: Key): number {
  for (let index = 0; index < a.length && index < b.length; index++) {
    const left = a[index]!;
    const right = b[index]!;
    if (typeof left !== typeof right) return typeof left === 'number' ? -1 : 1;
    if (left !== right) return left < right ? -1 : 1;
  }
  return a.length - b.length;
}

export function isInRange(key: Key, { from, to }: KeyRange): boolean {
  return compareKeys(from, key) <= 0 && compareKeys(key, to) <= 0;
}
