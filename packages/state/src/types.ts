import type { Durability } from '@tabtopics/core/wire';
import type { Element, NamedTopic, PublishOptions, Session, TopicError } from 'tabtopics';

export type { MapInfo } from '@tabtopics/core/wire';

/** The options of `openMap`. */
export interface MapOptions {
  /** What stored values outlast, as for a topic. It is stored with the map, and is `'relaxed'` for a new one. */
  durability?: Durability;
}

/** The options of `update`. */
export interface UpdateOptions {
  /** The key is removed this long after it is stored. */
  expiryMs?: number;
  /** The key goes when this session closes, crashes or sleeps, and is set again if it wakes. */
  ephemeral?: boolean;
}

/** The options of `delete`. */
export interface DeleteOptions {
  /** Fail with `CONFLICT` unless the stored value has this revision. 0 means that there must be none. */
  ifRevision?: number;
}

/** The options of `set`. */
export interface SetOptions extends UpdateOptions, DeleteOptions {}

/** A change in what `get` shows. */
export interface MapChange<V> {
  /** The key that changed. */
  key: string;
  /** `undefined` if the key was removed. */
  value: V | undefined;
  /** `undefined` if the key is new. */
  previous: V | undefined;
  /** Whether a write of this session made the change. The undoing of a failed write is not local. */
  isLocal: boolean;
}

/** Keys and values that every tab shares. Reads come from memory, and are in key order. */
export interface SharedMap<V> extends Iterable<[string, V]>, AsyncDisposable {
  /** What was given to `openMap`. */
  readonly name: string;
  /** The number of keys. */
  readonly size: number;
  /** The same object until the key changes. Do not change it in place. */
  get(key: string): V | undefined;
  /** Whether the key has a value. */
  has(key: string): boolean;
  /** The keys, as they are when this is called. */
  keys(): IterableIterator<string>;
  /** The values, as they are when this is called. */
  values(): IterableIterator<V>;
  /** The keys with their values, as they are when this is called. */
  entries(): IterableIterator<[string, V]>;
  /** The same as `entries`. */
  [Symbol.iterator](): IterableIterator<[string, V]>;
  /** That of the stored value, or 0 if there is none. No revision is given out twice. */
  getRevision(key: string): number;
  /** Shows at once, unless it has `ifRevision`, and resolves to the revision once stored. `undefined` deletes. */
  set(key: string, value: V | undefined, options?: SetOptions): Promise<number>;
  /** Changes a value atomically across tabs, and resolves to the new one. `change` is synchronous and may run again. */
  update<R extends V | undefined>(
    key: string,
    change: (current: V | undefined) => R,
    options?: UpdateOptions,
  ): Promise<R>;
  /** Removes a key. Shows at once, unless it has `ifRevision`, and resolves once stored. */
  delete(key: string, options?: DeleteOptions): Promise<void>;
  /** Removes every key. */
  clear(): Promise<void>;
  /** Calls `listener` whenever what `get` shows changes. Returns a function that removes it. */
  subscribe(listener: (changes: MapChange<V>[]) => void): () => void;
  /** Waits for the writes under way, and stops following the map. What is stored stays. */
  close(): Promise<void>;
  /** Removes the map and its values, and closes it in every tab. */
  destroy(): Promise<void>;
  /** `action` gets the error that closed the map, or `undefined` after an ordinary close. */
  onClose(action: (reason: TopicError | undefined) => void): void;
  /** False once it is closing or closed. */
  isActive(): boolean;
  /** The session that it was opened with. */
  getSession(): Session;
}

/** What the body of a `transaction` reads and writes through. All of it is stored, or none. */
export interface Transaction {
  /** A copy of the value, with this transaction's writes. The body runs again if the key changes before it is stored. */
  get<V>(map: SharedMap<V>, key: string): V | undefined;
  /** As on the map. */
  set<V>(map: SharedMap<V>, key: string, value: NoInfer<V> | undefined, options?: SetOptions): void;
  /** As on the map, but returns the new value at once. */
  update<V, R extends V | undefined>(
    map: SharedMap<V>,
    key: string,
    change: (current: V | undefined) => R,
    options?: UpdateOptions,
  ): R;
  /** As on the map. */
  delete<V>(map: SharedMap<V>, key: string, options?: DeleteOptions): void;
  /** Publishes a value. A full topic fails the transaction with `TOPIC_FULL`. */
  publish<V>(topic: NamedTopic<V>, value: NoInfer<V>, options?: Pick<PublishOptions, 'orderId' | 'origin'>): void;
  /** Commits a group's element. `NOT_OWNER` if its channel has moved, and `CONFLICT` if it is already committed. */
  commit(element: Element<unknown>): void;
}
