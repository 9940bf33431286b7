import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { destroyedMapError, ignore } from '@tabtopics/core/wire';
import type { Session } from 'tabtopics';
import { valueOf, type Mirror, type MirrorUser } from './mirror.ts';
import type { SessionState } from './session-state.ts';
import type { DeleteOptions, MapChange, SetOptions, SharedMap, UpdateOptions } from './types.ts';
import type { Body } from './write-queue.ts';

const CONDITION = { ifRevision: v.integerIn(0, Infinity) };
const TRAITS = { expiryMs: v.checkPositive, ephemeral: v.checkBoolean };
const OPTION_CHECKS = {
  set: v.options({ ...CONDITION, ...TRAITS }),
  update: v.options(TRAITS),
  delete: v.options(CONDITION),
  get: ignore as v.Check,
};

export type Method = keyof typeof OPTION_CHECKS;

/** How a transaction reaches a map's mirror, also from another copy of the package. */
export const REACH = Symbol.for('tabtopics.map');

export function checkCall(mirror: Mirror, method: Method, key: unknown, options: unknown): void {
  v.checkName(key, `Map "${mirror.ref.name}": a key`);
  if (options !== undefined) OPTION_CHECKS[method](options, `Map "${mirror.ref.name}": ${method}'s options`);
}

/** What one call of `openMap` gives. Those of one session and name share a mirror, and close apart. */
export class MapHandle<V> extends Resource implements SharedMap<V> {
  readonly name: string;
  readonly #lifetime = lifetimeOf(this);
  readonly #session: Session;
  readonly #state: SessionState;
  readonly #mirror: Mirror;
  readonly #user: MirrorUser = {
    listeners: new Set(),
    close: () => this.close(),
    end: (error) => this.#lifetime.end(error),
  };

  constructor(session: Session, state: SessionState, mirror: Mirror) {
    super(`This handle on map "${mirror.ref.name}"`, state.session.platform.logError, {
      finish: async () => void (await state.drain()),
      abandon: () => {
        // Writes that have just failed are undone first.
        state.refresh();
        this.#user.listeners.clear();
        mirror.users.delete(this.#user);
        state.refresh();
      },
    });
    this.name = mirror.ref.name;
    this.#session = session;
    this.#state = state;
    this.#mirror = mirror;
    mirror.users.add(this.#user);
  }

  get size(): number {
    return this.#mirror.shown.size;
  }

  get(key: string): V | undefined {
    return valueOf(this.#mirror.shown.get(key)) as V | undefined;
  }

  has(key: string): boolean {
    return this.#mirror.shown.has(key);
  }

  keys(): IterableIterator<string> {
    return this.#mirror.sortedKeys.values();
  }

  values(): IterableIterator<V> {
    return this.#mirror.sortedKeys.map((key) => this.get(key)!).values();
  }

  entries(): IterableIterator<[string, V]> {
    return this.#mirror.sortedKeys.map((key): [string, V] => [key, this.get(key)!]).values();
  }

  [Symbol.iterator](): IterableIterator<[string, V]> {
    return this.entries();
  }

  getRevision(key: string): number {
    return this.#mirror.stored.get(key)?.revision ?? 0;
  }

  set(key: string, value: V | undefined, options?: SetOptions): Promise<number> {
    return this.#write(options, (plan) => {
      checkCall(this.#mirror, 'set', key, options);
      const version = plan.set(this.#mirror, key, value, options);
      return () => version.revision;
    });
  }

  update<R extends V | undefined>(
    key: string,
    change: (current: V | undefined) => R,
    options?: UpdateOptions,
  ): Promise<R> {
    return this.#write(undefined, (plan) => {
      checkCall(this.#mirror, 'update', key, options);
      const version = plan.update(this.#mirror, key, change, options);
      return () => (version.encoded && valueOf(version)) as R;
    });
  }

  delete(key: string, options?: DeleteOptions): Promise<void> {
    return this.#write(options, (plan) => {
      checkCall(this.#mirror, 'delete', key, options);
      plan.set(this.#mirror, key, undefined, options);
      return ignore;
    });
  }

  clear(): Promise<void> {
    return this.#write(undefined, (plan) => {
      plan.clear(this.#mirror);
      return ignore;
    });
  }

  subscribe(listener: (changes: MapChange<V>[]) => void): () => void {
    this.#lifetime.assertActive();
    v.checkFunction(listener, 'subscribe: listener');
    const registration = { listener };
    this.#user.listeners.add(registration);
    return () => void this.#user.listeners.delete(registration);
  }

  async destroy(): Promise<void> {
    this.#lifetime.assertActive();
    const { ref } = this.#mirror;
    await this.#state.drain();
    await this.#state.session.connection.call((remote) => remote.maps.destroy(ref));
    this.#lifetime.end(destroyedMapError(ref.name));
  }

  getSession(): Session {
    return this.#session;
  }

  /** A write that runs again may finish on a handle that has begun to close. */
  [REACH](state: SessionState, isFirstRun: boolean): Mirror | undefined {
    if (isFirstRun || !this.#mirror.users.has(this.#user)) this.#lifetime.assertActive();
    return state === this.#state ? this.#mirror : undefined;
  }

  // Not `async`, which would add a promise to each call.
  #write<T>(options: DeleteOptions | undefined, body: Body<T>): Promise<T> {
    try {
      this.#lifetime.assertActive();
      return this.#state.writes.add(body, options?.ifRevision === undefined);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
