import { removeKey, type Change } from '../store/store.ts';
import type { Encoded } from '../wire/index.ts';
import type { MapContents } from './map-contents.ts';
import { mapKeys, toPageRecord, type Entry, type Extras, type MapRecord } from './records.ts';

/** A map as one transaction is changing it. Its contents are too large to copy, so they change in place, and can be undone. */
export class MapDraft {
  record: MapRecord;
  readonly contents: MapContents;
  /** For each key that has changed, what it held before. */
  readonly previous = new Map<string, Entry | undefined>();
  readonly changedPages = new Set<number>();
  /** A session asked for a change, so it must be stored or fail. Housekeeping may be put off on a full disk. */
  isRequested = false;
  readonly #wasVolatile: boolean;

  constructor(record: MapRecord, contents: MapContents) {
    this.record = record;
    this.contents = contents;
    this.#wasVolatile = this.isVolatile;
  }

  get isVolatile(): boolean {
    return this.record.durability === 'none';
  }

  /** 0 if the key has no value. */
  revisionOf(key: string, nowMs: number): number {
    const entry = this.contents.entries.get(key);
    return entry && !hasExpired(entry, nowMs) ? entry.revision : 0;
  }

  set(key: string, value: Encoded, bytes: number, revision: number, extras: Extras | undefined): void {
    this.#put(key, { value, bytes, revision, extras, page: this.contents.findPage(key, bytes, extras) });
  }

  delete(key: string): void {
    if (this.contents.entries.has(key)) this.#put(key, undefined);
  }

  /** Removes the ephemeral keys of the sessions that `isGone`. */
  dropEphemeral(isGone: (sessionId: string) => boolean): void {
    for (const key of this.contents.specialKeys) {
      const { ownerId } = this.contents.entries.get(key)!.extras!;
      if (ownerId !== undefined && isGone(ownerId)) this.delete(key);
    }
  }

  /** A value that was stored in what is now the future starts its time again, since the clock has been set back. */
  expire(nowMs: number): void {
    const { contents } = this;
    if (!isExpiryDue(contents, nowMs)) return;
    contents.expiry = { dueMs: Infinity, latestMs: -Infinity };
    for (const key of [...contents.specialKeys]) {
      const entry = contents.entries.get(key)!;
      const { expiry } = entry.extras!;
      if (!expiry) continue;
      if (hasExpired(entry, nowMs)) this.delete(key);
      else if (expiry[0] <= nowMs) contents.noteExpiry(expiry);
      else this.#put(key, { ...entry, extras: { ...entry.extras, expiry: [nowMs, expiry[1]] } });
    }
  }

  pageChanges(): Change[] {
    const { id } = this.record;
    const { entries } = this.contents;
    if (this.isVolatile) return this.#wasVolatile ? [] : [{ remove: mapKeys.pages(id) }];
    if (!entries.size && this.changedPages.size) return [{ remove: mapKeys.pages(id) }];
    return [...this.changedPages].map((page) => {
      const keys = this.contents.keysIn(page);
      const key = mapKeys.page(id, page);
      return keys.length ? { key, value: toPageRecord(keys, entries) } : removeKey(key);
    });
  }

  undo(): void {
    for (const [key, entry] of this.previous) this.contents.put(key, entry);
  }

  #put(key: string, entry: Entry | undefined): void {
    const old = this.contents.entries.get(key);
    if (!this.previous.has(key)) this.previous.set(key, old);
    if (old) this.changedPages.add(old.page);
    if (entry) this.changedPages.add(entry.page);
    this.contents.put(key, entry);
  }
}

export function isExpiryDue({ expiry }: MapContents, nowMs: number): boolean {
  return expiry.dueMs <= nowMs || expiry.latestMs > nowMs;
}

function hasExpired({ extras }: Entry, nowMs: number): boolean {
  return !!extras?.expiry && extras.expiry[0] + extras.expiry[1] <= nowMs;
}
