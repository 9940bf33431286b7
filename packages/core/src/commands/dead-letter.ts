import { append } from '../log/append.ts';
import { timestampAt } from '../log/segment.ts';
import { channelLog, cursorOf, skipRemoved } from '../state/topic.ts';
import { channelOf, decode, elementId, pack, unpack, utf8Length } from '../wire/index.ts';
import type { DeadLetter, DeadLetterRequest } from '../wire/index.ts';
import { changeSettings } from './config.ts';
import { owns } from './membership.ts';
import { moveCursor, type ReaderScope } from './progress.ts';
import { openTopic } from './topics.ts';

/**
 * Commits a value and appends it, as it was published, to the dead-letter topic, all in one transaction.
 * That topic's capacity is not checked: waiting for room there would hold up the channel that this is meant to free.
 */
export async function deadLetter(scope: ReaderScope, request: DeadLetterRequest): Promise<boolean> {
  const { tx, draft, reader, subscriberId } = scope;
  const { channel, offset, error, attempts } = request;
  if (!owns(reader, subscriberId, channel, request.lease)) return false;
  if (offset < cursorOf(draft, reader, channel)) return true;

  const segment = offset >= channelLog(draft, channel).head.offset && (await tx.findSegment(draft, channel, offset));
  moveCursor(scope, channel, offset + 1);
  if (reader.kind === 'direct') draft.editReader(reader, 'progress');
  // It may have expired or been cleared or removed while it was being retried.
  if (!segment || segment.start.offset > offset || skipRemoved(channelLog(draft, channel), offset) > offset)
    return true;

  const index = offset - segment.start.offset;
  const timestamp = timestampAt(segment, offset);
  const details: Omit<DeadLetter, 'value'> = {
    error,
    attempts,
    id: elementId(draft.record.id, channel, offset, timestamp),
    topic: draft.record.name,
    group: reader.kind === 'group' ? reader.name : null,
    channel,
    timestamp,
  };
  const values = [{ clone: { value: decode(unpack(segment.values)[index]!), ...details } }];
  const sizes = [segment.sizes[index]! + utf8Length(JSON.stringify(details))];

  const { topic } = request;
  const target = tx.find(topic.name) ?? (await openTopic(tx, topic));
  target.needsSpace = true;
  if (!target.record.holdsDeadLetters) {
    await changeSettings(tx, target, { retainConsumed: true });
    target.record = { ...target.record, holdsDeadLetters: true };
    target.isRecordChanged = true;
  }
  const { channelCount, elementCalculator } = target.record.settings;
  const run = { values, sizes, costs: elementCalculator === 'fixed' ? [1] : sizes };
  append(target, channelOf(channel, channelCount), run, tx.now());
  tx.deliver({ topicName: topic.name, values: pack(values), sizes });
  return true;
}
