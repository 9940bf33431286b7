import { PAUSED, type SearchBudget } from '../matching/search-budget.ts';
import type { Segment } from '../state/records.ts';
import { channelLog, skipRemoved, type Topic } from '../state/topic.ts';
import { pack, sum, unpack, type ChannelRead, type Chunk, type Encoded } from '../wire/index.ts';
import { expiryCutoff } from './expiry.ts';
import type { Pages } from './pages.ts';
import { endOf, offsetAfter, timestampsOf } from './segment.ts';
import type { Select } from './selection.ts';

export interface ReadRequest {
  channel: number;
  from: number;
  /** Reading stops at the first segment edge past either. */
  maxBytes: number;
  maxValues?: number;
  selection?: ReadSelection;
}

export interface ReadSelection {
  select: Select;
  budget: SearchBudget;
  /** Lets others run while the value at `offset` is being filtered. False ends the read before that value. */
  pause(offset: number): Promise<boolean>;
}

export interface ReadResult {
  read: ChannelRead;
  scannedBytes: number;
}

/** Reads stored values, passing over those that have expired. `onGap` is told of those that are missing. */
export async function readChannel(
  pages: Pages,
  topic: Topic,
  { channel, from, maxBytes, maxValues = Infinity, selection }: ReadRequest,
  nowMs: number,
  onGap: (from: number, to: number) => Promise<void>,
): Promise<ReadResult> {
  const { record } = topic;
  const log = channelLog(topic, channel);
  const { head, tail } = log;
  const cutoff = expiryCutoff(topic, channel, nowMs);
  const chunks: Chunk[] = [];
  let next = Math.max(from, head.offset, cutoff.offset);
  let scannedBytes = 0;
  let valueCount = 0;

  while ((next = skipRemoved(log, next)) < tail.offset && scannedBytes < maxBytes && valueCount < maxValues) {
    const segment =
      pages.cache.find(record.id, channel, next) ?? (await pages.find(topic, channel, next, maxBytes - scannedBytes));
    const found = Math.min(segment?.start.offset ?? Infinity, tail.offset);
    if (found > next) {
      await onGap(next, found);
      next = found;
    }
    if (!segment || next >= tail.offset) break;
    const first = Math.max(next, offsetAfter(segment, cutoff.timeMs));
    const selected = selection && (await selectFrom(segment, first, selection, valueCount > 0));
    const chunk = toChunk(segment, first, selected);
    if (chunk) chunks.push(chunk);
    valueCount += chunk?.count ?? 0;
    scannedBytes += sum(segment.sizes);
    next = selected ? first + selected.length : endOf(segment);
    if (next < endOf(segment)) break;
  }
  return { read: { channel, next, chunks }, scannedBytes };
}

/** One entry for each value from `from` on. It stops short at a slow value rather than hold up those already found. */
async function selectFrom(
  segment: Segment,
  from: number,
  { select, budget, pause }: ReadSelection,
  hasFound: boolean,
): Promise<(Encoded | undefined)[]> {
  const selected: (Encoded | undefined)[] = [];
  for (const encoded of unpack(segment.values).slice(from - segment.start.offset)) {
    let value;
    while ((value = select(encoded, budget)) === PAUSED) {
      if (!(await pause(from + selected.length)) || hasFound) return selected;
    }
    hasFound ||= value !== undefined;
    selected.push(value);
  }
  return selected;
}

function toChunk(segment: Segment, from: number, selected: (Encoded | undefined)[] | undefined): Chunk | undefined {
  const { start, sizes, times } = segment;
  if (!selected && from === start.offset) {
    const timestamps = times.length === 1 ? times[0]![1] : timestampsOf(segment);
    return { values: segment.values, bytes: sum(sizes), offsets: from, timestamps, count: sizes.length };
  }

  const allTimestamps = timestampsOf(segment);
  const skipped = from - start.offset;
  const candidates = selected ?? unpack(segment.values).slice(skipped);
  const values: Encoded[] = [];
  const offsets: number[] = [];
  const timestamps: number[] = [];
  let bytes = 0;
  for (let index = skipped; index < skipped + candidates.length; index++) {
    const value = candidates[index - skipped];
    if (value === undefined) continue;
    values.push(value);
    offsets.push(start.offset + index);
    timestamps.push(allTimestamps[index]!);
    bytes += sizes[index]!;
  }
  if (!values.length) return undefined;
  return { values: pack(values), bytes, offsets: selected ? offsets : from, timestamps, count: values.length };
}
