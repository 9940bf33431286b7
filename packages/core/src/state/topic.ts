import { firstIndex } from '../store/search.ts';
import { MIB, TopicError, destroyedError, type TopicRef } from '../wire/index.ts';
import type { ChannelLog, GroupRecord, LogRecord, Reader, TopicRecord } from './records.ts';

/** Holds the groups that are elections. It is left out of the list of topics, and of the stats. */
export const ELECTIONS_TOPIC = 'tabtopics:elections';

/** A topic of `durability: 'none'` is full at this size whatever its capacity, since it lives in the engine's heap. */
const MAX_VOLATILE_BYTES = 32 * MIB;

/** One topic's metadata. Never changed in place: a transaction edits a draft, which replaces it once stored. */
export interface Topic {
  readonly record: Readonly<TopicRecord>;
  readonly log: Readonly<LogRecord>;
  readonly readers: ReadonlyMap<string, Readonly<Reader>>;
}

export function emptyLog(topicId: string, base = 0): LogRecord {
  return { kind: 'log', topicId, base, lastTimestamp: 0, dedupeCount: 0, channels: {} };
}

export function emptyChannel(offset: number): ChannelLog {
  const mark = { offset, bytes: 0, units: 0, page: 0 };
  return {
    head: mark,
    tail: mark,
    headTimestamp: 0,
    pageUnits: 0,
    droppedBefore: offset,
    looseFrom: offset,
    looseCount: 0,
    largestSegmentBytes: 0,
  };
}

export function channelLog(topic: Topic, channel: number): Readonly<ChannelLog> {
  return topic.log.channels[channel] ?? emptyChannel(topic.log.base);
}

export function tailOf(topic: Topic, channel: number): number {
  return topic.log.channels[channel]?.tail.offset ?? topic.log.base;
}

export function nonEmptyChannels(topic: Topic): number[] {
  const { channels } = topic.log;
  return Object.keys(channels)
    .map(Number)
    .filter((channel) => channels[channel]!.head.offset < channels[channel]!.tail.offset);
}

export function held(topic: Topic, measure: 'offset' | 'bytes' | 'units'): number {
  return Object.values(topic.log.channels).reduce((total, { head, tail }) => total + tail[measure] - head[measure], 0);
}

export function isVolatile(topic: Topic): boolean {
  return topic.record.settings.durability === 'none';
}

export function isBounded(topic: Topic): boolean {
  return topic.record.settings.capacity < Infinity || isVolatile(topic);
}

/** The topic is full when either is zero or less. */
export function roomIn(topic: Topic): { units: number; bytes: number } {
  const { capacity } = topic.record.settings;
  return {
    units: capacity < Infinity ? capacity - held(topic, 'units') : Infinity,
    bytes: isVolatile(topic) ? MAX_VOLATILE_BYTES - held(topic, 'bytes') : Infinity,
  };
}

export function isFull(topic: Topic): boolean {
  const room = roomIn(topic);
  return room.units <= 0 || room.bytes <= 0;
}

export function readsChannel(reader: Reader, channel: number): boolean {
  return reader.kind === 'group' || !reader.pinned || reader.pinned.includes(channel);
}

export function cursorOf(topic: Topic, reader: Reader, channel: number): number {
  return Math.max(reader.cursors[channel] ?? 0, topic.log.base);
}

export function remainingFor(topic: Topic, reader: Reader, channel: number): number {
  const { tail, droppedBefore, removed = [] } = channelLog(topic, channel);
  const next = Math.max(cursorOf(topic, reader, channel), droppedBefore);
  const count = Math.max(0, tail.offset - next);
  return removed.reduce((left, [from, to]) => left - Math.max(0, to - Math.max(from, next)), count);
}

/** The first offset from this one on that has not been removed. */
export function skipRemoved({ removed }: ChannelLog, offset: number): number {
  const run = removed?.[firstIndex(removed, ([, to]) => to > offset)];
  return run && run[0] <= offset ? run[1] : offset;
}

export function groupsOf(topic: Topic): GroupRecord[] {
  return [...topic.readers.values()].filter((reader) => reader.kind === 'group');
}

export function findGroup(topic: Topic, name: string): GroupRecord | undefined {
  return groupsOf(topic).find((group) => group.name === name);
}

export function requireGroup(topic: Topic, name: string): GroupRecord {
  const group = findGroup(topic, name);
  if (group) return group;
  const message = `Topic "${topic.record.name}" has no group "${name}". Create it with ensureSubscriberGroup.`;
  throw new TopicError('UNKNOWN_GROUP', message);
}

export function requireReader(topic: Topic, readerId: string): Reader {
  const reader = topic.readers.get(readerId);
  if (reader) return reader;
  throw new TopicError('DESTROYED', `This subscriber's group in topic "${topic.record.name}" was destroyed.`);
}

export function requireTopic<T extends Topic>(topic: T | undefined, ref: TopicRef): T {
  if (topic?.record.id === ref.id) return topic;
  throw destroyedError(ref.name);
}
