import { TopicError, type Session } from 'tabtopics';
import { openMap, type SharedMap } from 'tabtopics/state';
import { MAX_EARLY_CALLS } from './early-calls.ts';
import { Shared } from './shared.ts';

type AnyMap = SharedMap<unknown>;

/** What the hooks on one map share. It takes writes before the map is open, and shows them meanwhile. */
export class MapStore {
  readonly shared: Shared<AnyMap>;
  readonly #listeners = new Set<() => void>();
  /** It stays once closed, so that a tree which is shown again keeps its values while the map reopens. */
  #map: AnyMap | undefined;
  #entries: [string, unknown][] | undefined;
  #unsubscribe: (() => void) | undefined;
  readonly #earlyValues = new Map<string, unknown>();
  readonly #earlyWrites: ((map: AnyMap) => void)[] = [];

  /** A map that is given open is the app's to close. */
  constructor(sessions: Shared<Session>, map: string | AnyMap, onClosed: () => void) {
    const isOwn = typeof map !== 'object';
    if (!isOwn) this.#map = map;
    this.shared = isOwn
      ? sessions.derive(
          `Map "${map}"`,
          async (session) => this.#follow(await openMap(session, map)),
          (opened) => (onClosed(), opened.close()),
        )
      : new Shared(
          `Map "${map.name}"`,
          async () => this.#follow(map),
          () => this.shared.getOpening().value ?? (onClosed(), this.#unsubscribe?.()),
        );
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  get(key: string): unknown {
    return this.#earlyValues.has(key) ? this.#earlyValues.get(key) : this.#map?.get(key);
  }

  /** The same array until the map changes. */
  getEntries(): [string, unknown][] | undefined {
    return (this.#entries ??= this.#map && [...this.#map]);
  }

  /** `action` is a value, or a function of the current one. */
  async write(key: string, action: unknown): Promise<unknown> {
    const change = typeof action === 'function' && (action as (current: unknown) => unknown);
    const writeTo = (map: AnyMap) => (change ? map.update(key, change) : map.set(key, action));
    this.shared.renew();
    const lease = this.shared.acquire();
    try {
      if (this.#map?.isActive()) return await writeTo(this.#map);
      if (this.#earlyWrites.length >= MAX_EARLY_CALLS) {
        throw new TopicError('BACKLOG_FULL', `Writes waiting for connect are at the limit of ${MAX_EARLY_CALLS}.`);
      }
      let written: Promise<unknown> | undefined;
      this.#earlyValues.set(key, change ? change(this.get(key)) : action);
      this.#earlyWrites.push((map) => (written = writeTo(map)));
      this.#notify();
      // If the map has failed to open or has closed, every early write fails with this one.
      const map = await lease.value.finally(() => written ?? this.#dropEarlyWrites());
      return await (written ?? writeTo(map));
    } catch (error) {
      lease.noteReported();
      throw error;
    } finally {
      lease.release();
    }
  }

  /** The map shows its own writes at once, so it takes over from the early values with no gap. */
  #follow(map: AnyMap): AnyMap {
    this.#unsubscribe?.();
    this.#unsubscribe = map.subscribe(() => this.#notify());
    this.#map = map;
    for (const write of this.#earlyWrites) write(map);
    this.#dropEarlyWrites();
    return map;
  }

  #dropEarlyWrites(): void {
    this.#earlyWrites.length = 0;
    this.#earlyValues.clear();
    this.#notify();
  }

  #notify(): void {
    this.#entries = undefined;
    for (const listener of this.#listeners) listener();
  }
}

const storesByProvider = /* @__PURE__ */ new WeakMap<Shared<Session>, Map<string | AnyMap, MapStore>>();

export function storeFor(sessions: Shared<Session>, map: string | AnyMap): MapStore {
  const stores = storesByProvider.get(sessions) ?? new Map<string | AnyMap, MapStore>();
  storesByProvider.set(sessions, stores);
  const store: MapStore =
    stores.get(map) ?? new MapStore(sessions, map, () => stores.get(map) === store && stores.delete(map));
  stores.set(map, store);
  return store;
}
