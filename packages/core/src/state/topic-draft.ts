import { removeKey, type Change } from '../store/store.ts';
import type { Cursor, TopicChange, TopicSettings } from '../wire/index.ts';
import { keys, type ChannelLog, type DedupeEntry, type LogRecord, type Reader, type Segment } from './records.ts';
import type { TopicRecord } from './records.ts';
import { channelLog, isVolatile, type Topic } from './topic.ts';

/** `progress` is stored unless the topic's values are not. `memory` can be rebuilt, so it waits for another write. */
export type Persistence = 'always' | 'progress' | 'memory';

/** A topic as one transaction is changing it. Copies on write, so dropping the draft undoes everything. */
export class TopicDraft implements Topic {
  record: TopicRecord;
  log: LogRecord;
  readonly readers: Map<string, Reader>;

  /** Segment and dedupe changes, in order. The new segments are written before them. */
  readonly contentChanges: Change[] = [];
  readonly newSegments = new Map<number, Segment[]>();
  readonly mergedSegments: [channel: number, segment: Segment][] = [];
  /** By channel. */
  readonly removedOffsets = new Map<number, number[]>();
  /** Those that have lost whole segments from their front. */
  readonly trimmedChannels = new Set<number>();
  /** Tabs must drop what they hold below these. */
  readonly clearedHeads: Cursor[] = [];
  readonly newDedupeKeys = new Map<string, DedupeEntry>();
  /** Readers whose subscribers are due an `assignment` event. */
  readonly reassigned = new Set<string>();
  /** Readers whose stored record must not outlast this change, even if a full disk puts off the new one. */
  readonly retracted = new Set<string>();
  isRecordChanged = false;
  isRetentionDue = false;
  hasAppended = false;
  /** It adds or configures something, so on a full disk it must fail rather than put off its writes. */
  needsSpace = false;

  #isLogChanged = false;
  readonly #copiedReaders = new Set<string>();
  readonly #unsavedReaders = new Set<string>();

  constructor(topic: Topic) {
    this.record = topic.record;
    this.log = topic.log;
    this.readers = new Map(topic.readers);
  }

  setSettings(settings: TopicSettings): void {
    this.record = { ...this.record, settings };
    this.isRecordChanged = this.needsSpace = true;
  }

  setWaiting(waiting: TopicChange | undefined): void {
    this.record = { ...this.record, waiting };
    this.isRecordChanged = true;
  }

  editLog(): LogRecord {
    if (!this.#isLogChanged) this.log = { ...this.log, channels: { ...this.log.channels } };
    this.#isLogChanged = true;
    return this.log;
  }

  updateChannel(channel: number, fields: Partial<ChannelLog>): void {
    this.editLog().channels[channel] = { ...channelLog(this, channel), ...fields };
  }

  addReader(reader: Reader): void {
    this.readers.set(reader.id, reader);
    this.#copiedReaders.add(reader.id);
    this.#unsavedReaders.add(reader.id);
  }

  /** Returns a copy whose fields, and their entries, may be assigned. */
  editReader<R extends Reader>({ id }: R, persistence: Persistence): R {
    if (persistence === 'always' || (persistence === 'progress' && !isVolatile(this))) this.#unsavedReaders.add(id);
    if (!this.#copiedReaders.has(id)) {
      this.#copiedReaders.add(id);
      this.readers.set(id, copyReader(this.readers.get(id)!));
    }
    return this.readers.get(id) as R;
  }

  removeReader(id: string): void {
    this.readers.delete(id);
    this.#unsavedReaders.add(id);
    this.isRetentionDue = true;
  }

  metaChanges(): Change[] {
    const { id } = this.record;
    const changes: Change[] = [];
    if (this.isRecordChanged) changes.push({ key: keys.topic(id), value: this.record });
    if (this.isRecordChanged || (this.#isLogChanged && !isVolatile(this))) {
      changes.push({ key: keys.log(id), value: this.log });
    }
    for (const readerId of this.#unsavedReaders) {
      const value = this.readers.get(readerId);
      const key = keys.reader(id, readerId);
      if (!value || this.retracted.has(readerId)) changes.push(removeKey(key));
      if (value) changes.push({ key, value });
    }
    return changes;
  }

  snapshot(): Topic {
    return { record: this.record, log: this.log, readers: this.readers };
  }
}

function copyReader(reader: Reader): Reader {
  const copy = { ...reader, cursors: { ...reader.cursors }, skips: { ...reader.skips } };
  if (copy.kind === 'direct') return copy;
  return {
    ...copy,
    committed: { ...copy.committed },
    owners: [...copy.owners],
    leases: [...copy.leases],
    attempts: { ...copy.attempts },
    suspectUntil: { ...copy.suspectUntil },
  };
}
