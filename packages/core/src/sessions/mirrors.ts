import type { MapCatalog } from '../maps/map-catalog.ts';
import type { MapDraft } from '../maps/map-draft.ts';
import type { MapEdits } from '../maps/map-edits.ts';
import { KIB, MIB, pack, type Encoded, type MapChanges, type StateEvent, type StateReceipt } from '../wire/index.ts';
import type { Connection } from './connection.ts';

/** Each part is a task of its own in the tab, so these keep its tasks short. */
const MAX_PART_KEYS = 4096;
const MAX_PART_BYTES = 512 * KIB;
/** A tab that has not read this much is hung, or nearly. It is cut off, and catches up in one step when it reconnects. */
const MAX_UNACKNOWLEDGED_BYTES = 64 * MIB;
const KEY_OVERHEAD_BYTES = 64;

interface Watcher {
  mapIds: Set<string>;
  unacknowledgedBytes: number;
}

/** What a transaction has for one connection, besides changes. */
interface News {
  loaded: MapDraft[];
  destroyedIds: string[];
  receipts: StateReceipt[];
}

/** Keeps each tab's copy of its maps in step with what is stored. */
export class Mirrors {
  readonly #catalog: MapCatalog;
  readonly #isUnsaved: (mapId: string) => boolean;
  readonly #watchers = new Map<Connection, Watcher>();
  readonly #news = new Map<Connection, News>();
  #mayUnload = false;

  constructor(catalog: MapCatalog, isUnsaved: (mapId: string) => boolean) {
    this.#catalog = catalog;
    this.#isUnsaved = isUnsaved;
  }

  /** Call once the transaction is stored, and before `announce`. */
  tell(connection: Connection, { loaded = [], destroyedIds = [], receipts = [] }: Partial<News>): void {
    this.#mayUnload ||= connection.isMuted;
    if (connection.isMuted) return;
    if (!this.#watchers.has(connection)) {
      this.#watchers.set(connection, { mapIds: new Set(), unacknowledgedBytes: 0 });
      connection.muteListeners.add(() => (this.#mayUnload = this.#watchers.delete(connection)));
    }
    const news = this.#news.get(connection) ?? { loaded: [], destroyedIds: [], receipts: [] };
    this.#news.set(connection, news);
    news.loaded.push(...loaded);
    news.destroyedIds.push(...destroyedIds);
    news.receipts.push(...receipts);
  }

  unwatch(connection: Connection, mapId: string): void {
    const news = this.#news.get(connection);
    if (news) news.loaded = news.loaded.filter(({ record }) => record.id !== mapId);
    this.#watchers.get(connection)?.mapIds.delete(mapId);
    this.#mayUnload = true;
  }

  acknowledge(connection: Connection, bytes: number): void {
    const watcher = this.#watchers.get(connection);
    if (watcher) watcher.unacknowledgedBytes = Math.max(0, watcher.unacknowledgedBytes - bytes);
  }

  /** Sends each connection one event for a stored transaction. */
  announce({ drafts, destroyedIds }: MapEdits): void {
    if (drafts.size || destroyedIds.length || this.#news.size) {
      const changed = [...drafts.values()].filter(({ previous }) => previous.size);
      const changes = changed.map((draft) => describe(draft, [...draft.previous.keys()]));
      for (const [change] of changes) if (this.#isUnsaved(change.id)) change.isUnsaved = true;
      for (const [connection, watcher] of this.#watchers) this.#send(connection, watcher, changes, destroyedIds);
      this.#news.clear();
    }
    if (this.#mayUnload || [...drafts.values()].some(({ record }) => !this.#isWatched(record.id))) this.#unload();
  }

  #send(connection: Connection, watcher: Watcher, changes: [MapChanges, number][], destroyedIds: string[]): void {
    const news = this.#news.get(connection);
    const { mapIds } = watcher;
    const event: StateEvent = { type: 'state', changes: [], loaded: [], destroyedIds: [], receipts: [], bytes: 0 };
    for (const [change, bytes] of changes) {
      if (!mapIds.has(change.id)) continue;
      event.changes.push(change);
      event.bytes += bytes;
    }
    if (event.bytes && watcher.unacknowledgedBytes > MAX_UNACKNOWLEDGED_BYTES) {
      connection.emit({ type: 'cut-off' });
      return connection.mute();
    }
    watcher.unacknowledgedBytes += event.bytes;
    for (const draft of news?.loaded ?? []) {
      if (mapIds.has(draft.record.id)) continue;
      mapIds.add(draft.record.id);
      event.loaded.push({ ...draft.record, isUnsaved: this.#isUnsaved(draft.record.id) });
      sendParts(connection, draft);
    }
    event.destroyedIds = [...(news?.destroyedIds ?? []), ...destroyedIds.filter((id) => mapIds.delete(id))];
    event.receipts = news?.receipts ?? [];
    if (news || event.changes.length || event.destroyedIds.length) connection.emit(event);
  }

  #isWatched(mapId: string): boolean {
    for (const { mapIds } of this.#watchers.values()) if (mapIds.has(mapId)) return true;
    return false;
  }

  /** Only between transactions, when no draft refers to the contents. */
  #unload(): void {
    this.#mayUnload = false;
    for (const name of this.#catalog.contents.keys()) {
      const { id, durability } = this.#catalog.records.get(name)!;
      if (durability !== 'none' && !this.#isWatched(id)) this.#catalog.contents.delete(name);
    }
  }
}

/** In key order, which leaves the tab little to sort. */
function sendParts(connection: Connection, draft: MapDraft): void {
  const { entries } = draft.contents;
  const keys = [...entries.keys()].sort();
  for (let from = 0, to = 0; from < keys.length; from = to) {
    for (let bytes = 0; to < keys.length && to - from < MAX_PART_KEYS && bytes < MAX_PART_BYTES;) {
      bytes += entries.get(keys[to++]!)!.bytes;
    }
    connection.emit({ type: 'map-part', ...describe(draft, keys.slice(from, to))[0] });
  }
}

function describe({ record, contents }: MapDraft, keys: string[]): [changes: MapChanges, bytes: number] {
  const revisions: number[] = [];
  const values: Encoded[] = [];
  let bytes = 0;
  for (const key of keys) {
    const entry = contents.entries.get(key);
    revisions.push(entry?.revision ?? 0);
    if (entry) values.push(entry.value);
    bytes += KEY_OVERHEAD_BYTES + key.length + (entry?.bytes ?? 0);
  }
  return [{ id: record.id, keys, revisions, values: pack(values) }, bytes];
}
