import { removeKey, type Change } from '../store/store.ts';
import { TopicError, toWireError, type EngineEvent, type MapRef } from '../wire/index.ts';
import type { MapCatalog } from './map-catalog.ts';
import { MapContents } from './map-contents.ts';
import { MapDraft } from './map-draft.ts';
import { mapKeys, type MapRecord } from './records.ts';

/** Revisions are reserved in blocks, so that a write seldom has to store the count. */
const REVISIONS_PER_BLOCK = 100_000;

interface Surroundings {
  now(): number;
  isAsleep(sessionId: string): boolean;
  emit(event: EngineEvent): void;
}

/** What commands can do with maps. */
export type MapAccess = Omit<MapEdits, 'drafts' | 'destroyedIds' | 'close' | 'apply' | 'undo'>;

/** All that one transaction does to maps. */
export class MapEdits {
  /** By name. */
  readonly drafts = new Map<string, MapDraft>();
  readonly destroyedIds: string[] = [];
  readonly #catalog: MapCatalog;
  readonly #tx: Surroundings;
  readonly #destroyedDrafts: MapDraft[] = [];
  #reservedRevision: number | undefined;

  constructor(catalog: MapCatalog, tx: Surroundings) {
    this.#catalog = catalog;
    this.#tx = tx;
  }

  get nextRevision(): number {
    return this.#catalog.lastRevision + 1;
  }

  /** Revisions stay taken even if the transaction fails. */
  takeRevisions(count: number): void {
    const last = (this.#catalog.lastRevision += count);
    if (count && last > this.#catalog.reservedRevision) this.#reservedRevision = last + REVISIONS_PER_BLOCK;
  }

  records(): MapRecord[] {
    const names = new Set([...this.#catalog.records.keys(), ...this.drafts.keys()]);
    return [...names].flatMap((name) => this.find(name) ?? []);
  }

  find(name: string): MapRecord | undefined {
    const record = this.drafts.get(name)?.record ?? this.#catalog.records.get(name);
    return record && !this.destroyedIds.includes(record.id) ? record : undefined;
  }

  /** Reads the map from the store if no session has it open. Returns nothing if it has been destroyed. */
  async open({ name, id }: MapRef): Promise<MapDraft | undefined> {
    const record = this.find(name);
    if (record?.id !== id) return undefined;
    const draft = this.#draftInMemory(name);
    if (draft) return draft;

    const [contents, lostPages] = await MapContents.load(this.#catalog.store, id);
    const loaded = this.add(record, contents);
    loaded.dropEphemeral((sessionId) => this.#tx.isAsleep(sessionId));
    loaded.expire(this.#tx.now());
    for (const page of lostPages) loaded.changedPages.add(page);
    if (lostPages.length) {
      const message = `Map "${name}" lost the keys in ${lostPages.length} missing or damaged records. The rest are whole.`;
      this.#tx.emit({ type: 'error', error: toWireError(new TopicError('STORAGE_FAILED', message)) });
    }
    return loaded;
  }

  /** The maps in memory that have keys which expire or are ephemeral. */
  openSpecial(): MapDraft[] {
    const names = new Set([...this.#catalog.contents.keys(), ...this.drafts.keys()]);
    return [...names].flatMap((name) => {
      const contents = this.drafts.get(name)?.contents ?? this.#catalog.contents.get(name)!;
      return (contents.specialKeys.size && this.#draftInMemory(name)) || [];
    });
  }

  add(record: MapRecord, contents = new MapContents()): MapDraft {
    const draft = new MapDraft(record, contents);
    this.drafts.set(record.name, draft);
    return draft;
  }

  destroy({ name, id }: MapRef): void {
    if (this.find(name)?.id !== id) return;
    const draft = this.drafts.get(name);
    if (draft) this.#destroyedDrafts.push(draft);
    this.drafts.delete(name);
    this.destroyedIds.push(id);
  }

  /** Adds what must be written. */
  close(writes: { durable: Change[]; durability: 'strict' | 'relaxed'; needsSpace: boolean }): void {
    const { durable } = writes;
    for (const id of this.destroyedIds) {
      durable.push(removeKey(mapKeys.map(id)), { remove: mapKeys.pages(id) });
      writes.durability = 'strict';
    }
    for (const [name, draft] of this.drafts) {
      const { record } = draft;
      const isRecordChanged = record !== this.#catalog.records.get(name);
      const changes = draft.pageChanges();
      if (isRecordChanged) changes.push({ key: mapKeys.map(record.id), value: record });
      for (const change of changes) durable.push(change);
      if (changes.length && record.durability === 'strict') writes.durability = 'strict';
      // An empty map opens on a full disk, or an outbox from before maps could not be drained to make room.
      const isEmptyAndNew = !draft.contents.entries.size && !this.#catalog.records.has(name);
      writes.needsSpace ||=
        (isRecordChanged && !isEmptyAndNew) || (draft.isRequested && changes.some((change) => 'key' in change));
    }
    if (!this.#reservedRevision) return;
    durable.push({ key: mapKeys.revision, value: { reserved: this.#reservedRevision } });
    writes.needsSpace = true;
  }

  /** Call once the writes are stored. */
  apply(): void {
    const catalog = this.#catalog;
    catalog.reservedRevision = this.#reservedRevision ?? catalog.reservedRevision;
    for (const [name, { id }] of this.destroyedIds.length ? catalog.records : []) {
      if (!this.destroyedIds.includes(id)) continue;
      catalog.records.delete(name);
      catalog.contents.delete(name);
    }
    for (const [name, { record, contents }] of this.drafts) {
      catalog.records.set(name, record);
      catalog.contents.set(name, contents);
    }
  }

  /** Call if they are not. */
  undo(): void {
    for (const draft of [...this.#destroyedDrafts, ...this.drafts.values()]) draft.undo();
  }

  #draftInMemory(name: string): MapDraft | undefined {
    const record = this.find(name);
    const contents = this.#catalog.contents.get(name);
    return this.drafts.get(name) ?? (record && contents && this.add(record, contents));
  }
}
