// Removes values from the middle of a channel, for the outbox. The log lists their offsets, and they are erased from
// their segments. What is left of each is stamped -Infinity and stands at the front of a segment, because there every
// release passes over it as expired. So it must not be used on a topic whose values expire.
import { keys, type Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, skipRemoved } from '../state/topic.ts';
import { pack, unpack } from '../wire/index.ts';
import type { LogAccess } from './log-access.ts';
import { dropBefore } from './retention.ts';
import { endOf, markAt, timestampsOf } from './segment.ts';

/** No release can decode it. */
const ERASED_LINE = '!';

/** They are gone from now on. `eraseRemoved` must follow before the draft is stored. */
export function markRemoved(draft: TopicDraft, channel: number, offsets: number[]): void {
  const added = offsets.map((offset): [number, number] => [offset, offset + 1]);
  const removed: [number, number][] = [];
  for (const [from, to] of added.concat(channelLog(draft, channel).removed ?? []).sort(([a], [b]) => a - b)) {
    const last = removed.at(-1);
    if (last && last[1] >= from) last[1] = to;
    else removed.push([from, to]);
  }
  draft.updateChannel(channel, { removed });
  draft.removedOffsets.set(channel, offsets.concat(draft.removedOffsets.get(channel) ?? []));
  draft.needsSpace = true;
}

/** Moves each head past removed values, and erases the others that the draft has removed. Call after retention. */
export async function eraseRemoved(tx: LogAccess, draft: TopicDraft): Promise<void> {
  for (const [key, log] of Object.entries(draft.log.channels)) {
    if (!log.removed) continue;
    const channel = Number(key);
    const offsets = (draft.removedOffsets.get(channel) ?? []).sort((a, b) => a - b);
    let next = skipRemoved(log, log.head.offset);
    if (next > log.head.offset) await dropBefore(tx, draft, channel, next);
    // A tab of any release may have it in hand.
    if (offsets[0]! < next) draft.clearedHeads.push([channel, next]);
    const removed = log.removed.filter(([, to]) => to > next);
    if (removed.length < log.removed.length) draft.updateChannel(channel, { removed: removed[0] && removed });
    for (const offset of offsets) if (offset >= next) next = await rewrite(tx, draft, channel, offset);
  }
}

/** Splits the segment that holds an offset before each run of removed values. Returns its end. */
async function rewrite(tx: LogAccess, draft: TopicDraft, channel: number, offset: number): Promise<number> {
  const holds = (segment?: Segment) => segment && segment.start.offset <= offset && offset < endOf(segment);
  const segment =
    draft.mergedSegments.find(([other, merged]) => other === channel && holds(merged))?.[1] ??
    (await tx.findSegment(draft, channel, offset));
  if (!segment || !holds(segment)) return offset;
  const log = channelLog(draft, channel);
  const [values, timestamps, end] = [unpack(segment.values), timestampsOf(segment), endOf(segment)];
  for (let from = Math.max(segment.start.offset, log.head.offset), to; from < end; from = to) {
    const kept = Math.min(end, skipRemoved(log, from));
    for (to = kept; to < end && skipRemoved(log, to) === to;) to++;
    const cut = <T>(items: T[], erased: T) =>
      Array<T>(kept - from)
        .fill(erased)
        .concat(items.slice(kept - segment.start.offset, to! - segment.start.offset));
    const times: Segment['times'] = [];
    for (const timestamp of cut(timestamps, -Infinity)) {
      if (times.at(-1)?.[1] === timestamp) times.at(-1)![0]++;
      else times.push([1, timestamp]);
    }
    const piece: Segment = {
      start: { ...markAt(segment, kept), offset: from },
      values: pack(cut(values, ERASED_LINE)),
      sizes: cut(segment.sizes, 0),
      ...(segment.costs && { costs: cut(segment.costs, 0) }),
      times,
    };
    draft.contentChanges.push({ key: keys.segment(draft.record.id, channel, to), value: piece });
    draft.mergedSegments.push([channel, piece]);
    // A merge with the segment before would put the erased values in the middle.
    if (from > channelLog(draft, channel).looseFrom) draft.updateChannel(channel, { looseFrom: from });
  }
  return end;
}
