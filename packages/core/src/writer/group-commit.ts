import type { DedupeIndex, FindKey } from '../log/dedupe-index.ts';
import { storeNewSegments } from '../log/merge.ts';
import type { Pages } from '../log/pages.ts';
import { eraseRemoved } from '../log/removal.ts';
import { retain } from '../log/retention.ts';
import { endOf } from '../log/segment.ts';
import type { MapCatalog } from '../maps/map-catalog.ts';
import { MapEdits } from '../maps/map-edits.ts';
import type { Catalog } from '../state/catalog.ts';
import { META, keys, type Segment, type SessionRecord } from '../state/records.ts';
import { TopicDraft } from '../state/topic-draft.ts';
import { isVolatile, requireTopic, type Topic } from '../state/topic.ts';
import { firstIndex } from '../store/search.ts';
import { prefixRange, removeKey, type Change } from '../store/store.ts';
import type { EngineEvent, Published, Runtime, TopicRef } from '../wire/index.ts';
import type { WriteTransaction } from './write-transaction.ts';

/** The engine's state, which a group commit reads and in the end replaces. */
export interface EngineState {
  readonly runtime: Runtime;
  readonly catalog: Catalog;
  readonly maps: MapCatalog;
  readonly pages: Pages;
  readonly dedupe: DedupeIndex;
}

/** The sessions, as a group commit needs them. */
export interface Audience {
  isAsleep(sessionId: string): boolean;
  emit(event: EngineEvent, sessionId?: string): void;
  deliver(published: Published): number;
  announceMaps(edits: MapEdits): void;
}

export interface Writes {
  durable: Change[];
  volatile: Change[];
  durability: 'strict' | 'relaxed';
  /** They add or configure something, so on a full disk they must fail rather than be put off. */
  needsSpace: boolean;
  /** They give out offsets of a memory-only topic, which only the store's epoch keeps apart from another engine's. */
  usesEpoch?: boolean;
}

/** The commands that were waiting, run against a private view of the state and stored in one transaction. */
export class GroupCommit implements WriteTransaction {
  /** By name. */
  readonly drafts = new Map<string, TopicDraft>();
  readonly destroyed: Topic[] = [];
  readonly maps: MapEdits;

  readonly #state: EngineState;
  readonly #audience: Audience;
  readonly #sessionRecords = new Map<string, SessionRecord | undefined>();
  readonly #unsavedSessionRecords = new Set<string>();
  readonly #contentRemovals: Change[] = [];
  readonly #effects: (() => void)[] = [];
  readonly #sends: (() => void)[] = [];

  constructor(state: EngineState, audience: Audience) {
    this.#state = state;
    this.#audience = audience;
    this.maps = new MapEdits(state.maps, this);
  }

  now(): number {
    return this.#state.runtime.now();
  }

  randomId(): string {
    return this.#state.runtime.randomId();
  }

  find(name: string): TopicDraft | undefined {
    const draft = this.drafts.get(name);
    if (draft) return draft;
    const stored = this.#state.catalog.topics.get(name);
    return stored && !this.destroyed.some(({ record }) => record.id === stored.record.id)
      ? this.add(stored)
      : undefined;
  }

  require(ref: TopicRef): TopicDraft {
    return requireTopic(this.find(ref.name), ref);
  }

  topics(): Topic[] {
    const topics = new Map(this.#state.catalog.topics);
    for (const { record } of this.destroyed) topics.delete(record.name);
    for (const [name, draft] of this.drafts) topics.set(name, draft);
    return [...topics.values()];
  }

  add(topic: Topic): TopicDraft {
    const draft = new TopicDraft(topic);
    this.drafts.set(topic.record.name, draft);
    return draft;
  }

  destroy(draft: TopicDraft): void {
    this.drafts.delete(draft.record.name);
    this.destroyed.push(draft);
    this.removeContent(draft.record.id);
  }

  removeContent(topicId: string): void {
    this.#contentRemovals.push(...['segment', 'dedupe'].map((kind) => ({ remove: prefixRange(kind, topicId) })));
    this.afterStore(() => this.#state.dedupe.forget(topicId));
  }

  openDedupeKeys(draft: TopicDraft): Promise<FindKey> {
    return this.#state.dedupe.open(draft);
  }

  async findSegment(
    draft: TopicDraft,
    channel: number,
    offset: number,
    readAheadBytes = 0,
  ): Promise<Segment | undefined> {
    const added = draft.newSegments.get(channel) ?? [];
    const isStored = offset < (added[0]?.start.offset ?? Infinity);
    const stored = isStored ? await this.#state.pages.find(draft, channel, offset, readAheadBytes) : undefined;
    return stored ?? added[firstIndex(added, (segment) => endOf(segment) > offset)];
  }

  getSessionRecord(id: string): SessionRecord | undefined {
    return (this.#sessionRecords.has(id) ? this.#sessionRecords : this.#state.catalog.sessionRecords).get(id);
  }

  setSessionRecord(record: SessionRecord, shouldSave: boolean): void {
    this.#sessionRecords.set(record.id, record);
    if (shouldSave) this.#unsavedSessionRecords.add(record.id);
  }

  removeSessionRecord(id: string): void {
    if (!this.getSessionRecord(id)) return;
    this.#sessionRecords.set(id, undefined);
    this.#unsavedSessionRecords.add(id);
  }

  removeRecordsOf(sessionId: string): void {
    this.removeSessionRecord(sessionId);
    for (const record of [...this.#state.catalog.sessionRecords.values(), ...this.#sessionRecords.values()]) {
      if (record?.kind === 'publisher' && record.sessionId === sessionId) this.removeSessionRecord(record.id);
    }
  }

  isAsleep(sessionId: string): boolean {
    return this.#audience.isAsleep(sessionId);
  }

  emit(event: EngineEvent, sessionId?: string): void {
    this.#sends.push(() => this.#audience.emit(event, sessionId));
  }

  deliver(published: Published, onDelivered?: (copies: number) => void): void {
    if (!published.sizes.length) return;
    this.#sends.push(() => {
      const copies = this.#audience.deliver(published);
      onDelivered?.(copies);
    });
  }

  afterStore(effect: () => void): void {
    this.#effects.push(effect);
  }

  /** Finishes the retention that commands left due, once for each topic, and lists what must be written. */
  async close(): Promise<Writes> {
    const writes: Writes = {
      durable: [...this.#contentRemovals],
      volatile: [...this.#contentRemovals],
      durability: 'relaxed',
      needsSpace: false,
    };
    for (const { record } of this.destroyed) {
      writes.durable.push({ remove: prefixRange(META, record.id) });
      if (record.settings.durability === 'strict') writes.durability = 'strict';
    }
    for (const draft of this.drafts.values()) {
      if (draft.isRetentionDue) await retain(this, draft);
      const puts = storeNewSegments(draft);
      await eraseRemoved(this, draft);
      const countBefore = writes.durable.length;
      const content = isVolatile(draft) ? writes.volatile : writes.durable;
      for (const change of [...puts, ...draft.contentChanges]) content.push(change);
      for (const change of draft.metaChanges()) writes.durable.push(change);
      const isStrict = draft.record.settings.durability === 'strict';
      if (isStrict && writes.durable.length > countBefore) writes.durability = 'strict';
      writes.needsSpace ||= draft.needsSpace;
      writes.usesEpoch ||= draft.hasAppended && isVolatile(draft);
    }
    this.maps.close(writes);
    for (const id of this.#unsavedSessionRecords) {
      const value = this.#sessionRecords.get(id);
      writes.durable.push(value ? { key: keys.session(id), value } : removeKey(keys.session(id)));
    }
    return writes;
  }

  /** Makes this the engine's state. Call only once its writes are stored. */
  apply(): void {
    const { catalog, pages, dedupe } = this.#state;
    for (const topic of this.destroyed) {
      catalog.topics.delete(topic.record.name);
      pages.forget(topic);
    }
    for (const [name, draft] of this.drafts) {
      catalog.topics.set(name, draft.snapshot());
      dedupe.absorb(draft);
      pages.absorb(draft);
    }
    for (const [id, record] of this.#sessionRecords) {
      if (record) catalog.sessionRecords.set(id, record);
      else catalog.sessionRecords.delete(id);
    }
    this.maps.apply();
    for (const effect of this.#effects) effect();
    // Causes come first: whatever else a tab hears, it has the state that was stored before.
    this.#audience.announceMaps(this.maps);
    for (const send of this.#sends) send();
  }
}
