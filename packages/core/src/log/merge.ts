import { keys, segmentRange, type Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, nonEmptyChannels, type Topic } from '../state/topic.ts';
import type { Put } from '../store/store.ts';
import { KIB, MIB, isRecord, sum } from '../wire/index.ts';
import type { LogAccess } from './log-access.ts';
import { READ_AHEAD_BYTES } from './pages.ts';
import { endMark, endOf, joinSegments } from './segment.ts';

const SMALL_SEGMENT_BYTES = 4 * KIB;
const LOOSE_SEGMENTS_TO_MERGE = 32;
/** V8 puts a string of over 128 KiB in fresh memory, which is slow to touch. */
const MAX_JOINED_BYTES = 120 * KIB;
/** Binary values seldom compress, so Chromium makes a file for each such record, and fewer files are quicker. */
const MAX_JOINED_BINARY_BYTES = MIB;
/** Below the size at which Chromium moves a record into a file of its own. */
const MAX_MERGED_BYTES = 48 * KIB;
const MAX_BYTES_PER_TRANSACTION = MIB;

/** Lists the segments that a transaction has added and still holds, joined first, since each record is costly to write. */
export function storeNewSegments(draft: TopicDraft): Put[] {
  const puts: Put[] = [];
  for (const [channel, added] of draft.newSegments) {
    const log = channelLog(draft, channel);
    let { looseFrom, looseCount, largestSegmentBytes } = log;
    const held = added.filter((segment) => endOf(segment) > log.head.offset);
    // A merge in this transaction may have taken some of them, and replaces those by their keys.
    const segments = draft.mergedSegments.length ? held : joinNeighbours(held);
    for (const segment of segments) {
      const bytes = sum(segment.sizes);
      if (!looseCount) looseFrom = segment.start.offset;
      // A few small segments between large ones cost little to read, so they are left as they are.
      looseCount = bytes < SMALL_SEGMENT_BYTES || looseCount >= LOOSE_SEGMENTS_TO_MERGE ? looseCount + 1 : 0;
      largestSegmentBytes = Math.max(largestSegmentBytes, bytes);
      puts.push({ key: keys.segment(draft.record.id, channel, endOf(segment)), value: segment });
    }
    draft.newSegments.set(channel, segments);
    draft.updateChannel(channel, { looseFrom, looseCount, largestSegmentBytes });
  }
  return puts;
}

function joinNeighbours(segments: Segment[]): Segment[] {
  const groups: Segment[][] = [];
  for (const segment of segments) {
    const start = groups.at(-1)?.[0]!.start;
    const maxBytes = isBinary(segment.values.clones?.[0]) ? MAX_JOINED_BINARY_BYTES : MAX_JOINED_BYTES;
    const fits = start?.page === segment.start.page && endMark(segment).bytes - start.bytes <= maxBytes;
    if (fits) groups.at(-1)!.push(segment);
    else groups.push([segment]);
  }
  return groups.map((group) => (group.length > 1 ? joinSegments(group) : group[0]!));
}

/** It is bytes, or has a field that is. A wrong guess costs only speed. */
function isBinary(value: unknown): boolean {
  return (isRecord(value) ? Object.values(value) : [value]).some((part) => (part as ArrayBuffer | null)?.byteLength);
}

export function looseChannels(topic: Topic): number[] {
  return nonEmptyChannels(topic).filter((channel) => channelLog(topic, channel).looseCount >= LOOSE_SEGMENTS_TO_MERGE);
}

/** Replaces runs of small segments with single records, since reading costs far more by the record than by the byte. */
export async function mergeSegments(tx: LogAccess, draft: TopicDraft): Promise<void> {
  let budgetBytes = MAX_BYTES_PER_TRANSACTION;
  for (const channel of looseChannels(draft)) {
    const { head, tail, looseFrom } = channelLog(draft, channel);
    let offset = Math.max(looseFrom, head.offset);
    let group: Segment[] = [];
    let groupBytes = 0;
    while (offset < tail.offset && budgetBytes > 0) {
      const segment = await tx.findSegment(draft, channel, offset, READ_AHEAD_BYTES);
      const bytes = segment ? sum(segment.sizes) : Infinity;
      const isSmall = bytes < SMALL_SEGMENT_BYTES;
      const isNeighbour = segment?.start.offset === offset && segment.start.page === group[0]?.start.page;
      if (!isSmall || !isNeighbour || groupBytes + bytes > MAX_MERGED_BYTES) {
        replace(draft, channel, group);
        group = [];
        groupBytes = 0;
      }
      if (segment && isSmall) {
        group.push(segment);
        groupBytes += bytes;
      }
      budgetBytes -= bytes;
      offset = segment ? endOf(segment) : tail.offset;
    }
    replace(draft, channel, group);
    draft.updateChannel(channel, { looseFrom: offset, ...(offset >= tail.offset && { looseCount: 0 }) });
  }
}

function replace(draft: TopicDraft, channel: number, group: Segment[]): void {
  if (group.length < 2) return;
  draft.needsSpace = true;
  const { id } = draft.record;
  const merged = joinSegments(group);
  draft.contentChanges.push(
    { remove: segmentRange(id, channel, merged.start.offset, endOf(merged)) },
    { key: keys.segment(id, channel, endOf(merged)), value: merged },
  );
  const largestSegmentBytes = Math.max(channelLog(draft, channel).largestSegmentBytes, sum(merged.sizes));
  draft.updateChannel(channel, { largestSegmentBytes });
  draft.mergedSegments.push([channel, merged]);
}
