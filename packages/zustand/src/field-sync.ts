import type { SharedMap } from 'tabtopics/state';

export type Fields = Record<string, unknown>;

export interface Store {
  readonly initial: Fields;
  get(): Fields;
  merge(fields: Fields): void;
  /** The fields of a state that are shared. */
  pick(state: Fields): Fields;
  onError(error: unknown): void;
}

/** A missing key means the initial value, so a field that has one needs this to be `undefined` in every tab. */
const UNDEFINED_MARK = '$undefined';

export function changedKeys(before: Fields, after: Fields): string[] {
  return Object.keys({ ...before, ...after }).filter((key) => !Object.is(before[key], after[key]));
}

/** As the state holds them. A `pick` function may build new objects each time, which would always look changed. */
export function sharedFields(store: Store, state: Fields): Fields {
  return Object.fromEntries(Object.keys(store.pick(state)).map((key) => [key, state[key]]));
}

/** Keeps a store's fields and a map's keys the same. It goes by what each side last held, so no change echoes back. */
export class FieldSync {
  readonly #store: Store;
  readonly #map: SharedMap<unknown>;
  #fields: Fields;
  readonly #stored = new Map<string, unknown>();
  #writingKey: string | undefined;

  constructor(store: Store, map: SharedMap<unknown>) {
    this.#store = store;
    this.#map = map;
    this.#fields = sharedFields(store, store.initial);
  }

  /** The shared fields that these keys have changed since they were last read or written. The caller applies them. */
  read(keys: Iterable<string>): Fields {
    const state = this.#store.get();
    const entries: [string, unknown][] = [];
    for (const key of keys) {
      const value = this.#map.get(key);
      if (key === this.#writingKey || Object.is(value, this.#stored.get(key))) continue;
      this.#stored.set(key, value);
      const isMarked = (value as Fields | null | undefined)?.[UNDEFINED_MARK] === true;
      // Another release of the app may have stored data under what is now an action's name.
      if (typeof state[key] === 'function') continue;
      entries.push([key, value === undefined ? this.#store.initial[key] : isMarked ? undefined : value]);
    }
    const picked = this.#store.pick({ ...state, ...Object.fromEntries(entries) });
    const changes = Object.fromEntries(entries.filter(([key]) => Object.hasOwn(picked, key)));
    this.#fields = { ...this.#fields, ...changes };
    return changes;
  }

  /** Stores the fields that have changed. */
  write(): void {
    const before = this.#fields;
    const picked = this.#store.pick(this.#store.get());
    this.#fields = sharedFields(this.#store, this.#store.get());
    for (const key of changedKeys(before, this.#fields)) {
      const value = picked[key];
      const needsMark = value === undefined && this.#store.initial[key] !== undefined;
      const outerKey = this.#writingKey;
      this.#writingKey = key;
      this.#map.set(key, needsMark ? { [UNDEFINED_MARK]: true } : value).catch(this.#store.onError);
      this.#writingKey = outerKey;
      this.#stored.set(key, this.#map.get(key));
    }
  }
}
