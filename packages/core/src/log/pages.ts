import { segmentRange, type Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, isVolatile, type Topic } from '../state/topic.ts';
import { MemoryDatabase } from '../store/memory-store.ts';
import { readSalvaging } from '../store/salvage.ts';
import type { Store } from '../store/store.ts';
import { KIB } from '../wire/index.ts';
import { SegmentCache } from './segment-cache.ts';
import { endOf, isSegment } from './segment.ts';

const MAX_SEGMENTS_PER_READ = 256;
export const READ_AHEAD_BYTES = 512 * KIB;

/** Finds stored segments, in the cache or else in whichever store holds the topic's values. */
export class Pages {
  readonly cache = new SegmentCache();
  readonly volatileStore = new MemoryDatabase('volatile').open();
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  storeFor(topic: Topic): Store {
    return isVolatile(topic) ? this.volatileStore : this.#store;
  }

  /** Call once the draft is stored. */
  absorb(draft: TopicDraft): void {
    const { id } = draft.record;
    for (const [channel, segments] of draft.newSegments) {
      for (const segment of segments) this.cache.add(id, channel, segment);
    }
    for (const [channel, segment] of draft.mergedSegments) this.cache.add(id, channel, segment);
    for (const channel of draft.trimmedChannels)
      this.cache.dropBefore(id, channel, channelLog(draft, channel).head.offset);
  }

  forget({ record, log }: Topic): void {
    for (const channel of Object.keys(log.channels)) this.cache.dropBefore(record.id, Number(channel), Infinity);
  }

  /**
   * The first readable segment that ends after `offset`. It starts later than `offset`, or there is none,
   * when values are missing.
   */
  async find(topic: Topic, channel: number, offset: number, readAheadBytes = 0): Promise<Segment | undefined> {
    const { id } = topic.record;
    const cached = this.cache.find(id, channel, offset);
    if (cached) return cached;

    const { tail, largestSegmentBytes } = channelLog(topic, channel);
    const store = this.storeFor(topic);
    const affordable = Math.floor(readAheadBytes / (largestSegmentBytes || Infinity));
    const limit = Math.max(1, Math.min(MAX_SEGMENTS_PER_READ, affordable));
    for (let from = offset; from < tail.offset;) {
      const range = segmentRange(id, channel, from, Infinity);
      const records = await readSalvaging(store, range, limit);
      const segments = records.filter((record): record is Segment => isSegment(record) && endOf(record) > offset);
      for (const segment of segments) this.cache.add(id, channel, segment);
      if (segments.length || !records.length) return segments[0];
      const damagedKeys = await store.readKeys(range, records.length);
      from = Number(damagedKeys.at(-1)?.at(-1) ?? Infinity);
    }
    return undefined;
  }
}
