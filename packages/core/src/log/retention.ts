import { PAUSED, SearchBudget } from '../matching/search-budget.ts';
import { segmentRange, type Reader } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, cursorOf, isFull, nonEmptyChannels, readsChannel, type Topic } from '../state/topic.ts';
import { MIB, sum, unpack } from '../wire/index.ts';
import { expiryCutoff, noteClock } from './expiry.ts';
import type { LogAccess } from './log-access.ts';
import { READ_AHEAD_BYTES } from './pages.ts';
import { endOf, markAt, offsetAfter, timestampAt } from './segment.ts';
import { hasSelection, selectorFor } from './selection.ts';

/** How much one reader's filter may decode in one transaction. A sweep carries on from there. */
const MAX_SCAN_BYTES = 2 * MIB;

/** Moves each channel's head past whatever has expired or nobody needs, and removes the segments left behind. */
export async function retain(tx: LogAccess, draft: TopicDraft): Promise<void> {
  draft.isRetentionDue = false;
  await expire(tx, draft);
  if (draft.record.settings.retainConsumed) return;
  await skipDropped(tx, draft);
  await trim(tx, draft, [...draft.readers.values()]);
}

/** Retention for a publisher that needs room. A sleeping tab's direct subscribers give way rather than block it. */
export async function makeRoom(
  tx: LogAccess & { isAsleep(sessionId: string): boolean },
  draft: TopicDraft,
): Promise<void> {
  await retain(tx, draft);
  if (!isFull(draft) || draft.record.settings.retainConsumed) return;
  const awake = [...draft.readers.values()].filter(
    (reader) => reader.kind === 'group' || !tx.isAsleep(reader.sessionId),
  );
  if (awake.length === draft.readers.size) return;
  for (const reader of [...draft.readers.values()]) {
    if (reader.kind === 'group' || awake.includes(reader) || !hasSelection(reader)) continue;
    for (const channel of nonEmptyChannels(draft)) {
      const offset = firstNeeded(draft, awake, channel);
      if (!readsChannel(reader, channel) || offset <= neededBy(draft, reader, channel)) continue;
      const edited = draft.editReader(reader, 'progress');
      edited.missedBefore = { ...edited.missedBefore, [channel]: offset };
    }
  }
  await trim(tx, draft, awake);
}

/** Drops a channel's values below `offset`, read or not. */
export async function dropBefore(tx: LogAccess, draft: TopicDraft, channel: number, offset: number): Promise<void> {
  const { tail, droppedBefore } = channelLog(draft, channel);
  const next = Math.min(offset, tail.offset);
  if (next <= droppedBefore) return;
  draft.updateChannel(channel, { droppedBefore: next });
  await moveHead(tx, draft, channel, next);
}

/** The offset of the first stored value that is stamped later than `timeMs`, or the tail. */
export async function findOffsetAfter(
  tx: LogAccess,
  draft: TopicDraft,
  channel: number,
  timeMs: number,
): Promise<number> {
  const { head, tail } = channelLog(draft, channel);
  let low = head.offset;
  let high = tail.offset;
  // The head is tried first because expiry, the usual caller, seldom has far to go.
  for (let probe = low; low < high; probe = Math.floor((low + high) / 2)) {
    const segment = await tx.findSegment(draft, channel, probe);
    const after = segment && offsetAfter(segment, timeMs);
    if (!segment || after === undefined) high = probe;
    else if (after === segment.start.offset) high = Math.min(probe, after);
    else if (after === endOf(segment)) low = after;
    else return Math.max(low, after);
  }
  return low;
}

/** Whether `retain` would free something or has more to look at, expiry aside. */
export function hasRetentionWork(topic: Topic): boolean {
  if (topic.record.settings.retainConsumed) return false;
  const readers = [...topic.readers.values()];
  return nonEmptyChannels(topic).some(
    (channel) =>
      firstNeeded(topic, readers, channel) > channelLog(topic, channel).head.offset ||
      readers.some((reader) => isScanDue(topic, reader, channel)),
  );
}

export async function expire(tx: LogAccess, draft: TopicDraft): Promise<void> {
  if (draft.record.settings.expiryMs === Infinity) return;
  const nowMs = tx.now();
  for (const channel of nonEmptyChannels(draft)) {
    const cutoff = expiryCutoff(draft, channel, nowMs);
    const { head, headTimestamp } = channelLog(draft, channel);
    if (cutoff.offset > head.offset) {
      // Tabs go by timestamps, so they cannot tell.
      draft.clearedHeads.push([channel, cutoff.offset]);
      await dropBefore(tx, draft, channel, cutoff.offset);
    } else if (headTimestamp <= cutoff.timeMs) {
      const offset = await findOffsetAfter(tx, draft, channel, cutoff.timeMs);
      // The head's value has expired even if its record is missing, so there is always progress.
      await dropBefore(tx, draft, channel, Math.max(offset, head.offset + 1));
    }
    noteClock(draft, channel, nowMs);
  }
}

function neededBy(topic: Topic, reader: Reader, channel: number): number {
  const { head } = channelLog(topic, channel);
  return Math.max(head.offset, cursorOf(topic, reader, channel), reader.skips[channel]?.next ?? 0);
}

function firstNeeded(topic: Topic, readers: Reader[], channel: number): number {
  let offset = channelLog(topic, channel).tail.offset;
  for (const reader of readers) {
    if (readsChannel(reader, channel)) offset = Math.min(offset, neededBy(topic, reader, channel));
  }
  return offset;
}

function isScanDue(topic: Topic, reader: Reader, channel: number): boolean {
  if (!hasSelection(reader) || !readsChannel(reader, channel)) return false;
  const offset = neededBy(topic, reader, channel);
  const skip = reader.skips[channel];
  return offset < channelLog(topic, channel).tail.offset && !(skip?.isKept && skip.next === offset);
}

/** Lets each filtered reader go of the values that it would drop, even while nobody is reading for it. */
async function skipDropped(tx: LogAccess, draft: TopicDraft): Promise<void> {
  for (const reader of [...draft.readers.values()].filter(hasSelection)) {
    const select = selectorFor(reader)!;
    const searches = new SearchBudget(() => tx.now());
    let budgetBytes = MAX_SCAN_BYTES;
    for (const channel of nonEmptyChannels(draft)) {
      if (!isScanDue(draft, reader, channel)) continue;
      const tail = channelLog(draft, channel).tail.offset;
      let next = neededBy(draft, reader, channel);
      let isKept = false;
      while (!isKept && next < tail && budgetBytes > 0) {
        const segment = await tx.findSegment(draft, channel, next, READ_AHEAD_BYTES);
        // Missing values count as kept, so that a subscriber comes upon them and reports the loss.
        isKept = !segment || segment.start.offset > next;
        if (!segment || isKept) break;
        const values = unpack(segment.values).slice(next - segment.start.offset);
        for (const value of values) {
          let selected = select(value, searches);
          if (selected === PAUSED) {
            // One more slice, and the scan ends. A value that needs longer is kept for the subscriber's fetch to judge.
            budgetBytes = 0;
            selected = select(value, searches);
          }
          isKept = selected !== undefined;
          if (!isKept) next++;
          if (isKept || !budgetBytes) break;
        }
        if (!isKept) budgetBytes -= sum(segment.sizes);
      }
      draft.editReader(reader, 'memory').skips[channel] = { next, isKept };
    }
  }
}

async function trim(tx: LogAccess, draft: TopicDraft, readers: Reader[]): Promise<void> {
  for (const channel of nonEmptyChannels(draft)) {
    const offset = firstNeeded(draft, readers, channel);
    if (offset > channelLog(draft, channel).head.offset) await moveHead(tx, draft, channel, offset);
  }
}

async function moveHead(tx: LogAccess, draft: TopicDraft, channel: number, offset: number): Promise<void> {
  const { id } = draft.record;
  const { head, tail, looseCount } = channelLog(draft, channel);
  if (offset <= head.offset) return;
  if (offset === tail.offset) {
    draft.updateChannel(channel, { head: tail, looseCount: 0, largestSegmentBytes: 0 });
  } else {
    const segment = await tx.findSegment(draft, channel, offset);
    draft.updateChannel(channel, {
      head: segment ? markAt(segment, offset) : { ...tail, offset },
      headTimestamp: segment ? timestampAt(segment, offset) : draft.log.lastTimestamp,
      looseCount: Math.min(looseCount, tail.offset - offset),
    });
    // Nothing to remove while the head stays within one segment.
    if (segment && segment.start.offset <= head.offset) return;
  }
  draft.contentChanges.push({ remove: segmentRange(id, channel, head.offset, offset) });
  draft.trimmedChannels.add(channel);
}
