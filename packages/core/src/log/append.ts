import type { Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, readsChannel } from '../state/topic.ts';
import { pack, type Encoded, type Packed } from '../wire/index.ts';
import { noteClock } from './expiry.ts';

/** Values bound for one channel, in order. */
export interface Run {
  values: Encoded[];
  sizes: number[];
  costs: number[];
  /** The values as they came, where the run is a whole batch. That saves packing them again. */
  packed?: Packed;
}

/** A timestamp for new values that never goes back, though the clock may. */
export function timestampFor(draft: TopicDraft, nowMs: number): number {
  return Math.max(draft.log.lastTimestamp, nowMs);
}

/** Whether a value added to the channel now must be stored: somebody may read it, or leaving it out would make a gap. */
export function isKept(draft: TopicDraft, channel: number): boolean {
  const { head, tail } = channelLog(draft, channel);
  if (draft.record.settings.retainConsumed || head.offset < tail.offset) return true;
  for (const reader of draft.readers.values()) if (readsChannel(reader, channel)) return true;
  return false;
}

/** Adds a run at the channel's tail, as one segment for each page that it touches. `storeNewSegments` must follow. */
export function append(draft: TopicDraft, channel: number, run: Run, nowMs: number): void {
  const log = draft.editLog();
  draft.hasAppended = true;
  const timestamp = (log.lastTimestamp = timestampFor(draft, nowMs));
  if (log.setBack && timestamp === nowMs) delete log.setBack;
  if (isKept(draft, channel)) {
    for (let index = 0; index < run.values.length;) index = appendSegment(draft, channel, run, index, timestamp);
    return noteClock(draft, channel, nowMs);
  }
  const { tail } = channelLog(draft, channel);
  const mark = { ...tail, offset: tail.offset + run.values.length };
  draft.updateChannel(channel, { head: mark, tail: mark });
}

/** Takes values from `from` until the page is full, and returns the index of the first one left. */
function appendSegment(draft: TopicDraft, channel: number, run: Run, from: number, timestamp: number): number {
  const { settings } = draft.record;
  const log = channelLog(draft, channel);
  const isNewPage = log.pageUnits >= settings.pageCapacity;
  const start = isNewPage ? { ...log.tail, page: log.tail.page + 1 } : log.tail;
  const usedUnits = isNewPage ? 0 : log.pageUnits;

  let to = from;
  let bytes = 0;
  let units = 0;
  let hasCosts = false;
  for (; to < run.values.length && usedUnits + units < settings.pageCapacity; to++) {
    bytes += run.sizes[to]!;
    units += run.costs[to]!;
    hasCosts ||= run.costs[to] !== run.sizes[to];
  }

  const count = to - from;
  const segment: Segment = {
    start,
    values: run.packed && count === run.values.length ? run.packed : pack(run.values.slice(from, to)),
    sizes: run.sizes.slice(from, to),
    ...(hasCosts && { costs: run.costs.slice(from, to) }),
    times: [[count, timestamp]],
  };
  const tail = {
    offset: start.offset + count,
    bytes: start.bytes + bytes,
    units: start.units + units,
    page: start.page,
  };
  const newSegments = draft.newSegments.get(channel) ?? [];
  newSegments.push(segment);
  draft.newSegments.set(channel, newSegments);
  draft.updateChannel(channel, {
    tail,
    pageUnits: usedUnits + units,
    ...(log.head.offset === start.offset && { head: start, headTimestamp: timestamp }),
  });
  return to;
}
