import type { Mark, Segment } from '../state/records.ts';
import { joinPacked, sum } from '../wire/index.ts';

export function endOf(segment: Segment): number {
  return segment.start.offset + segment.sizes.length;
}

export function markAt({ start, sizes, costs }: Segment, offset: number): Mark {
  const count = Math.max(0, offset - start.offset);
  return {
    offset,
    bytes: start.bytes + sum(sizes, count),
    units: start.units + sum(costs ?? sizes, count),
    page: start.page,
  };
}

export function endMark(segment: Segment): Mark {
  return markAt(segment, endOf(segment));
}

/** They must be neighbours, in order, within one page. */
export function joinSegments(segments: Segment[]): Segment {
  const all = <T>(pick: (segment: Segment) => T[]) => segments.flatMap(pick);
  return {
    start: segments[0]!.start,
    values: joinPacked(segments.map(({ values }) => values)),
    sizes: all(({ sizes }) => sizes),
    ...(segments.some(({ costs }) => costs) && { costs: all(({ costs, sizes }) => costs ?? sizes) }),
    times: all(({ times }) => times),
  };
}

export function timestampsOf(segment: Segment): number[] {
  const timestamps: number[] = [];
  for (const [count, timestamp] of segment.times) {
    for (let index = 0; index < count; index++) timestamps.push(timestamp);
  }
  return timestamps;
}

export function timestampAt(segment: Segment, offset: number): number {
  let end = segment.start.offset;
  return segment.times.find(([count]) => (end += count) > offset)![1];
}

/** The offset of the first value stamped later than `timeMs`, or the segment's end. */
export function offsetAfter(segment: Segment, timeMs: number): number {
  let offset = segment.start.offset;
  for (const [count, timestamp] of segment.times) {
    if (timestamp > timeMs) break;
    offset += count;
  }
  return offset;
}

/** Checks the shape of a stored record. Whether each line decodes is found out by whoever decodes it. */
export function isSegment(value: unknown): value is Segment {
  try {
    const { start, values, sizes, times } = value as Segment;
    let lineCount = 1;
    for (let at = values.text.indexOf('\n'); at >= 0; at = values.text.indexOf('\n', at + 1)) lineCount++;
    const isCounted = sizes.length === lineCount && sum(times.map(([count]) => count)) === lineCount;
    return isCounted && Number.isInteger(start.offset) && Number.isFinite(start.bytes + start.units + sum(sizes));
  } catch {
    return false;
  }
}
