// How maps are stored. Their keys lie outside `meta`, where a release that has no maps leaves them alone.
import { prefixRange, type Key, type KeyRange } from '../store/store.ts';
import { pack, unpack, type Encoded, type MapInfo, type MapRef, type Packed } from '../wire/index.ts';

export interface MapRecord extends MapRef, MapInfo {}

/** No revision above `reserved` has been given out, in any map. */
export interface RevisionRecord {
  reserved: number;
}

/** What few entries have. */
export interface Extras {
  expiry?: [fromMs: number, forMs: number];
  /** The session that set an ephemeral key. */
  ownerId?: string;
  hasBlob?: boolean;
}

export interface Entry {
  readonly value: Encoded;
  readonly bytes: number;
  readonly revision: number;
  readonly extras: Extras | undefined;
  readonly page: number;
}

/** Some of a map's entries, in no order. It is rewritten whenever one of them changes. */
export interface PageRecord {
  keys: string[];
  values: Packed;
  sizes: number[];
  revisions: number[];
  /** By index. */
  extras?: Record<number, Extras>;
}

export const MAP_RECORDS: KeyRange = prefixRange('map');

export const mapKeys = {
  revision: ['map'] as Key,
  map: (id: string): Key => ['map', id],
  page: (id: string, page: number): Key => ['map-page', id, page],
  pages: (id: string): KeyRange => prefixRange('map-page', id),
};

export function toPageRecord(keys: string[], entries: ReadonlyMap<string, Entry>): PageRecord {
  const values: Encoded[] = [];
  const record: Omit<PageRecord, 'values'> = { keys, sizes: [], revisions: [] };
  keys.forEach((key, index) => {
    const { value, bytes, revision, extras } = entries.get(key)!;
    values.push(value);
    record.sizes.push(bytes);
    record.revisions.push(revision);
    if (extras) (record.extras ??= {})[index] = extras;
  });
  return { ...record, values: pack(values) };
}

/** Returns nothing for a damaged record. */
export function fromPageRecord(record: unknown, page: number): [key: string, entry: Entry][] | undefined {
  try {
    const { keys, values: packed, sizes, revisions, extras } = record as PageRecord;
    const values = unpack(packed);
    if ([values, sizes, revisions].some(({ length }) => length !== keys.length)) return undefined;
    return keys.map((key, index) => [
      key,
      { value: values[index]!, bytes: sizes[index]!, revision: revisions[index]!, extras: extras?.[index], page },
    ]);
  } catch {
    return undefined;
  }
}
