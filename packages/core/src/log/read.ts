import type { Segment } from '../state/records.ts';
import { channelLog, type Topic } from '../state/topic.ts';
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
  select?: Select;
}

export interface ReadResult {
  read: ChannelRead;
  scannedBytes: number;
}

/** Reads stored values, passing over those that have expired. `onGap` is told of those that are missing. */
export async function readChannel(
  pages: Pages,
  topic: Topic,
  { channel, from, maxBytes, maxValues = Infinity, select }: ReadRequest,
  nowMs: number,
  onGap: (from: number, to: number) => Promise<void>,
): Promise<ReadResult> {
  const { record } = topic;
  const { head, tail } = channelLog(topic, channel);
  const cutoff = expiryCutoff(topic, channel, nowMs);
  const chunks: Chunk[] = [];
  let next = Math.max(from, head.offset, cutoff.offset);
  let scannedBytes = 0;
  let valueCount = 0;

  while (next < tail.offset && scannedBytes < maxBytes && valueCount < maxValues) {
    const segment =
      pages.cache.find(record.id, channel, next) ?? (await pages.find(topic, channel, next, maxBytes - scannedBytes));
    const found = Math.min(segment?.start.offset ?? Infinity, tail.offset);
    if (found > next) {
      await onGap(next, found);
      next = found;
    }
    if (!segment || next >= tail.offset) break;
    const chunk = toChunk(segment, Math.max(next, offsetAfter(segment, cutoff.timeMs)), select);
    if (chunk) chunks.push(chunk);
    valueCount += chunk?.count ?? 0;
    scannedBytes += sum(segment.sizes);
    next = endOf(segment);
  }
  return { read: { channel, next, chunks }, scannedBytes };
}

function toChunk(segment: Segment, from: number, select: Select | undefined): Chunk | undefined {
  const { start, sizes, times } = segment;
  if (!select && from === start.offset) {
    const timestamps = times.length === 1 ? times[0]![1] : timestampsOf(segment);
    return { values: segment.values, bytes: sum(sizes), offsets: from, timestamps, count: sizes.length };
  }

  const allTimestamps = timestampsOf(segment);
  const stored = unpack(segment.values);
  const values: Encoded[] = [];
  const offsets: number[] = [];
  const timestamps: number[] = [];
  let bytes = 0;
  for (let index = from - start.offset; index < stored.length; index++) {
    const value = select ? select(stored[index]!) : stored[index];
    if (value === undefined) continue;
    values.push(value);
    offsets.push(start.offset + index);
    timestamps.push(allTimestamps[index]!);
    bytes += sizes[index]!;
  }
  if (!values.length) return undefined;
  return { values: pack(values), bytes, offsets: select ? offsets : from, timestamps, count: values.length };
}
