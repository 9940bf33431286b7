import { keys, segmentRange, type Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, nonEmptyChannels, type Topic } from '../state/topic.ts';
import { KIB, MIB, sum } from '../wire/index.ts';
import { LOOSE_SEGMENTS_TO_MERGE, SMALL_SEGMENT_BYTES } from './append.ts';
import type { LogAccess } from './log-access.ts';
import { READ_AHEAD_BYTES } from './pages.ts';
import { endOf, joinSegments } from './segment.ts';

/** Below the size at which Chromium moves a record into a file of its own. */
const MAX_MERGED_BYTES = 48 * KIB;
const MAX_BYTES_PER_TRANSACTION = MIB;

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
