// The commands by which a subscriber moves its reader along.
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { findOffsetAfter } from '../log/retention.ts';
import type { Reader } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, cursorOf, isBounded, remainingFor, tailOf } from '../state/topic.ts';
import { TopicError, range } from '../wire/index.ts';
import type { ChannelBounds, CommitRequest, CommitStatus, Cursor, SeekRequest } from '../wire/index.ts';
import { owns } from './membership.ts';

/** One subscriber's standing in a transaction. */
export interface ReaderScope {
  tx: WriteTransaction;
  draft: TopicDraft;
  reader: Reader;
  subscriberId: string;
}

export function moveCursor({ draft, reader: stored }: ReaderScope, channel: number, next: number): void {
  const isBackward = next < cursorOf(draft, draft.readers.get(stored.id)!, channel);
  // A direct subscriber brings its own cursors to a new engine, so storing a lower one than it has is harmless.
  const reader = draft.editReader(stored, stored.kind === 'group' || isBackward ? 'progress' : 'memory');
  reader.cursors[channel] = next;
  if (isBackward) delete reader.skips[channel];
  if (reader.kind === 'direct') {
    // Otherwise a sweep frees them, and a lone message costs one transaction instead of two.
    draft.isRetentionDue ||= isBounded(draft);
    return;
  }
  reader.committed[channel] = true;
  if (isBackward || (reader.attempts[channel]?.offset ?? next) < next) delete reader.attempts[channel];
  if ((reader.suspectUntil[channel] ?? Infinity) <= next) delete reader.suspectUntil[channel];
  draft.isRetentionDue = true;
}

export function advance(scope: ReaderScope, received: Cursor[]): void {
  for (const [channel, next] of received) {
    if (next > cursorOf(scope.draft, scope.reader, channel)) moveCursor(scope, channel, next);
  }
}

export function commit(scope: ReaderScope, { channel, lease, next, attempt }: CommitRequest): CommitStatus {
  const { draft, reader, subscriberId } = scope;
  const isOwner = owns(reader, subscriberId, channel, lease);
  if ((!isOwner && !draft.record.settings.allowUnownedCommits) || next > tailOf(draft, channel)) return 'rejected';

  const isNew = next > cursorOf(draft, reader, channel);
  const { isRetentionDue } = draft;
  if (isNew) moveCursor(scope, channel, next);
  // Only `consume` sends attempts. It commits often, and one sweep frees the same for far less.
  if (attempt !== undefined && !isBounded(draft)) draft.isRetentionDue = isRetentionDue;
  if (isOwner && attempt !== undefined && reader.kind === 'group' && (attempt || reader.attempts[channel])) {
    const { attempts } = draft.editReader(reader, 'progress');
    if (attempt) attempts[channel] = attempt;
    else delete attempts[channel];
  }
  if (next <= draft.log.base) return 'nothing-to-commit';
  if (!isOwner) return 'unowned';
  return isNew ? 'committed' : 'already-committed';
}

export async function seek(scope: ReaderScope, { targets, shouldCommit }: SeekRequest): Promise<Cursor[]> {
  const { tx, draft, reader, subscriberId } = scope;
  const landings: Cursor[] = [];
  for (const { channel, lease, to } of targets) {
    if (!owns(reader, subscriberId, channel, lease)) {
      const message = `Channel ${channel} of topic "${draft.record.name}" has moved to another member. Seek there.`;
      throw new TopicError('NOT_OWNER', message);
    }
    const { head, tail } = channelLog(draft, channel);
    const wanted = 'next' in to ? to.next : await findOffsetAfter(tx, draft, channel, to.afterMs);
    const next = Math.max(head.offset, Math.min(wanted, tail.offset));
    const isMoving = shouldCommit || reader.kind === 'direct' || next < cursorOf(draft, reader, channel);
    if (isMoving) moveCursor(scope, channel, next);
    landings.push([channel, next]);
  }
  return landings;
}

export function getBounds({ draft, reader }: ReaderScope): ChannelBounds[] {
  return range(draft.record.settings.channelCount).map((channel) => {
    const { head, tail } = channelLog(draft, channel);
    const cursor = cursorOf(draft, reader, channel);
    return {
      head: head.offset,
      tail: tail.offset,
      cursor,
      hasCommit: reader.kind === 'group' && channel in reader.committed && cursor > draft.log.base,
      remaining: remainingFor(draft, reader, channel),
    };
  });
}
