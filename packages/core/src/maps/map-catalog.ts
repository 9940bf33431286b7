import { readSalvaging } from '../store/salvage.ts';
import type { Store } from '../store/store.ts';
import { TopicError } from '../wire/index.ts';
import type { MapContents } from './map-contents.ts';
import { MAP_RECORDS, type MapRecord, type RevisionRecord } from './records.ts';

/** The maps as last stored. */
export interface MapCatalog {
  readonly store: Store;
  /** By name. */
  readonly records: Map<string, MapRecord>;
  /** By name, for the maps that a session has open, and those that live in memory. */
  readonly contents: Map<string, MapContents>;
  lastRevision: number;
  reservedRevision: number;
}

export async function loadMapCatalog(store: Store, report: (error: TopicError) => void): Promise<MapCatalog> {
  const records = new Map<string, MapRecord>();
  let reserved = 0;
  for (const value of await readSalvaging(store, MAP_RECORDS)) {
    const record = Object(value) as MapRecord & RevisionRecord;
    if (record.id && record.name) records.set(record.name, record);
    else if (record.reserved) reserved = record.reserved;
    else report(new TopicError('STORAGE_FAILED', 'The stored record of a map is unreadable. It will open empty.'));
  }
  return { store, records, contents: new Map(), lastRevision: reserved, reservedRevision: reserved };
}
