import { assignmentFor } from '../commands/membership.ts';
import { isFull, type Topic } from '../state/topic.ts';
import type { GroupCommit } from '../writer/group-commit.ts';
import type { Presence } from './presence.ts';
import type { Services } from './services.ts';

/** Tells sessions and long polls what a stored group commit changed. Events go before its replies. */
export function announce(commit: GroupCommit, { presence, liveness, valueWatchers, roomWatchers }: Services): void {
  for (const { record } of commit.destroyed) {
    presence.emit({ type: 'topic-destroyed', topic: record });
    valueWatchers.notify(record.name);
    roomWatchers.notify(record.name);
  }
  for (const [name, draft] of commit.drafts) {
    const { record, clearedHeads } = draft;
    // Ahead of new settings, under which a tab might take an expired value for a live one.
    if (clearedHeads.length)
      presence.emit({ type: 'topic-cleared', topic: { name, id: record.id }, heads: clearedHeads });
    if (draft.isRecordChanged) presence.emit({ type: 'topic', topic: record });
    const hasRoom = !isFull(draft);
    if (draft.isRecordChanged || draft.reassigned.size || !hasRoom) liveness.cover(draft);
    for (const readerId of draft.reassigned) sendAssignments(presence, draft, readerId);
    if (draft.newSegments.size) valueWatchers.notify(name);
    if (hasRoom) roomWatchers.notify(name);
  }
}

function sendAssignments(presence: Presence, topic: Topic, readerId: string): void {
  const reader = topic.readers.get(readerId);
  if (!reader) return;
  for (const { id, sessionId } of reader.kind === 'group' ? reader.members : [reader]) {
    presence.emit({ type: 'assignment', subscriberId: id, assignment: assignmentFor(topic, reader, id) }, sessionId);
  }
}
