// Everything that is stored, and under which key. docs/internals/storage-format.md is the specification.
import type { Key, KeyRange } from '../store/store.ts';
import type {
  Attempt,
  Packed,
  Placement,
  Receipt,
  Selection,
  StateReceipt,
  TopicChange,
  TopicInfo,
} from '../wire/index.ts';

export const FORMAT_VERSION = 1;

export interface TopicRecord extends TopicInfo {
  kind: 'topic';
  /** It has been given a dead letter, so no config turns `retainConsumed` off. */
  holdsDeadLetters?: true;
  /** What a mapping asked for while a backlog was in the way. */
  waiting?: TopicChange;
}

/** A place in a channel. Bytes and units are running totals, so the difference between two marks is what lies between. */
export interface Mark {
  offset: number;
  bytes: number;
  units: number;
  page: number;
}

export interface ChannelLog {
  head: Mark;
  tail: Mark;
  headTimestamp: number;
  /** What the last page holds. */
  pageUnits: number;
  /** Values below this offset expired or were cleared, whether or not they had been read. */
  droppedBefore: number;
  /** The run of small segments at the tail that has yet to be merged. */
  looseFrom: number;
  looseCount: number;
  /** Tells how many segments can be read at once within a memory budget. */
  largestSegmentBytes: number;
  /** The runs of values that were removed from the middle, in order. */
  removed?: [from: number, to: number][];
}

/** The values below `end` were stored by this time on the clock. */
export type StoredBy = [end: number, timeMs: number];

export interface LogRecord {
  kind: 'log';
  topicId: string;
  /** The first offset of every channel. */
  base: number;
  lastTimestamp: number;
  /** The clock was set back from this timestamp. The notes are by channel, and rise in both offset and time. */
  setBack?: { from: number; notes: Record<number, StoredBy[]> };
  dedupeCount: number;
  /** Only channels that have been used. */
  channels: Record<number, ChannelLog>;
}

/** A run of one channel's values, within one page. Never changed once written. */
export interface Segment {
  start: Mark;
  values: Packed;
  sizes: number[];
  /** Absent where they equal `sizes`. */
  costs?: number[];
  times: [count: number, timestamp: number][];
}

interface ReaderFields extends Selection {
  id: string;
  topicId: string;
  /** By channel, the first offset that the reader still needs. Absent means the base. */
  cursors: Record<number, number>;
  /** By channel, how far past the cursor the selection is known to drop every value, and whether it keeps the next. */
  skips: Record<number, { next: number; isKept: boolean }>;
}

export interface Member {
  id: string;
  sessionId: string;
  pinned?: number[];
  /** Only for a candidate in an election, which may be idle, but not silent for this long. */
  timeoutMs?: number;
  /** It acts on a value only once a transaction has said so, and so never on one that was removed. */
  claimsValues?: boolean;
}

export interface GroupRecord extends ReaderFields {
  kind: 'group';
  name: string;
  /** The channels in which a member has ever committed. */
  committed: Record<number, true>;
  members: Member[];
  /** By channel. Where the two differ, the owner has been asked to release it. */
  owners: (string | null)[];
  targets: (string | null)[];
  leases: number[];
  attempts: Record<number, Attempt>;
  suspectUntil: Record<number, number>;
  /** By channel: no value from this offset on has been open to a member that does not claim values. Void under another lease. */
  guards?: Record<number, [lease: number, from: number]>;
}

export interface DirectRecord extends ReaderFields {
  kind: 'direct';
  /** By channel, how far a full topic dropped values that this reader's selection keeps, while its tab slept. */
  missedBefore?: Record<number, number>;
  sessionId: string;
  pinned?: number[];
}

/** Whatever holds values in a topic until it has read them. */
export type Reader = GroupRecord | DirectRecord;

export interface PublisherRecord {
  kind: 'publisher';
  id: string;
  sessionId: string;
  nextSequence: number;
  /** For the batches whose reply may not have arrived. */
  receipts: (Receipt | StateReceipt)[];
}

/** While this lasts, so do the session's publisher records, which makes its unload journal safe to replay. */
export interface PresenceRecord {
  kind: 'session';
  id: string;
  linkNumber: number;
  /** Nothing is known of what came on earlier connections. */
  firstLinkNumber: number;
  /** A page in the back/forward cache holds no lock, so this is what tells it from a closed one. */
  parkedAt?: number;
  /** It can leave a journal that only a page can read, so it is not forgotten before one has looked. */
  hasJournalStore?: boolean;
}

export type SessionRecord = PublisherRecord | PresenceRecord;
export type MetaRecord = TopicRecord | LogRecord | Reader | SessionRecord;

export type DedupeEntry = [key: string, serial: number, placement: Placement];

export const META = 'meta';

export const keys = {
  topic: (topicId: string): Key => [META, topicId],
  log: (topicId: string): Key => [META, topicId, 'log'],
  reader: (topicId: string, readerId: string): Key => [META, topicId, 'reader', readerId],
  session: (recordId: string): Key => [META, '', recordId],
  /** Keyed by its end, so that the first key above an offset finds the segment that holds it. */
  segment: (topicId: string, channel: number, end: number): Key => ['segment', topicId, channel, end],
  dedupe: (topicId: string, lastSerial: number): Key => ['dedupe', topicId, lastSerial],
};

/** The segments that end after `from` and no later than `to`. */
export function segmentRange(topicId: string, channel: number, from: number, to: number): KeyRange {
  return { from: keys.segment(topicId, channel, from + 1), to: keys.segment(topicId, channel, to) };
}
