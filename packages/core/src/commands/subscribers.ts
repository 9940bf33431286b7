import { channelLog, groupsOf, requireReader, type Topic } from '../state/topic.ts';
import type { Cursor, SubscriberSpec } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { checkSelection, ensureGroup, startingCursors } from './groups.ts';
import { join, leave } from './membership.ts';
import { advance } from './progress.ts';
import { requireRetained } from './topics.ts';

/** Joins the subscriber to its group, or gives it a reader of its own. Returns the reader's id. */
export async function openSubscriber(
  tx: WriteTransaction,
  sessionId: string,
  id: string,
  spec: SubscriberSpec,
): Promise<string> {
  const { topic, group: name, filter, convert, channels: pinned, claimsValues, resume } = spec;
  const draft = await requireRetained(tx, topic);
  const missedHeads = resume ? droppedSince(draft, resume.cursors) : [];
  if (missedHeads.length) tx.emit({ type: 'topic-cleared', topic, heads: missedHeads }, sessionId);

  if (name !== undefined) {
    const group = resume ? requireReader(draft, resume.readerId) : ensureGroup(tx, draft, { name, filter, convert });
    if (group.kind === 'group' && resume?.shouldJoin !== false)
      join(draft, group, { id, sessionId, pinned, ...(claimsValues && { claimsValues }) });
    return group.id;
  }

  const reader = draft.readers.get(id);
  if (reader) {
    advance({ tx, draft, reader, subscriberId: id }, resume?.cursors ?? []);
  } else {
    checkSelection(draft, spec);
    const cursors = resume ? Object.fromEntries(resume.cursors) : startingCursors(draft);
    const topicId = draft.record.id;
    const record = { kind: 'direct', id, topicId, sessionId, pinned, filter, convert, cursors, skips: {} } as const;
    // It was given up for gone, so nothing has been kept for it since.
    const heads = resume?.cursors.map(([channel]): Cursor => [channel, channelLog(draft, channel).head.offset]);
    draft.addReader(heads ? { ...record, missedBefore: Object.fromEntries(heads) } : record);
  }
  draft.reassigned.add(id);
  return id;
}

/** The tab may still hold values that were cleared while it had no connection. */
function droppedSince(topic: Topic, received: Cursor[]): Cursor[] {
  return received.flatMap(([channel, next]): Cursor[] => {
    const { droppedBefore } = channelLog(topic, channel);
    return droppedBefore > Math.max(next, topic.log.base) ? [[channel, droppedBefore]] : [];
  });
}

export function closeSubscriber(tx: WriteTransaction, topicName: string, id: string): void {
  const draft = tx.find(topicName);
  if (!draft) return;
  if (draft.readers.has(id)) draft.removeReader(id);
  for (const group of groupsOf(draft)) leave(draft, group, (member) => member.id === id, true);
  // The page may be about to close, and the engine with it, before a sweep.
  draft.isRetentionDue = true;
}
