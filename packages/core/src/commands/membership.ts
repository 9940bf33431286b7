import { assignChannels } from './assignment.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import type { GroupRecord, Member, Reader } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { ELECTIONS_TOPIC, channelLog, cursorOf, readsChannel, tailOf, type Topic } from '../state/topic.ts';
import { MAX_UNCOMMITTED_VALUES, range, type Assignment, type Grant } from '../wire/index.ts';

export const TIMED_OUT: Assignment = { grants: [], isAwaitingHandover: false, isTimedOut: true };

/** Chooses a target for each channel. A free one is granted at once; an owned one waits for its release. */
export function rebalance(draft: TopicDraft, stored: GroupRecord): void {
  const group = draft.editReader(stored, 'always');
  const claiming = group.members.filter(({ claimsValues }) => claimsValues);
  const members = claiming.length ? claiming : group.members;
  group.targets = assignChannels(draft.record.settings.channelCount, members, group.targets);
  group.targets.forEach((target, channel) => {
    if (group.owners[channel]) return;
    group.owners[channel] = target;
    const guardedFrom = guardedFromOf(group, channel);
    // The last engine may have given out leases that a full disk kept it from storing.
    const lease = (group.leases[channel] = Math.max(group.leases[channel] ?? 0, draft.log.base) + 1);
    // Otherwise the next engine could find the last leader still in its post.
    if (draft.record.name === ELECTIONS_TOPIC) draft.retracted.add(group.id);
    if (claiming.length || (group.guards && !target)) {
      group.guards = { ...group.guards, [channel]: [lease, Math.min(guardedFrom, tailOf(draft, channel))] };
    }
  });
  draft.reassigned.add(group.id);
}

/** A lease that an earlier release gave out voids the guard, as does one to a member that does not claim values. */
export function guardedFromOf({ guards, leases }: GroupRecord, channel: number): number {
  const [lease, from] = guards?.[channel] ?? [0, 0];
  return lease === (leases[channel] ?? 0) ? from : Infinity;
}

export function join(draft: TopicDraft, stored: GroupRecord, member: Member): void {
  draft.reassigned.add(stored.id);
  if (stored.members.some(({ id }) => id === member.id)) return;
  const group = draft.editReader(stored, 'always');
  group.members = [...group.members, member];
  rebalance(draft, group);
}

export function owns(reader: Reader, memberId: string, channel: number, lease: number | undefined): boolean {
  if (reader.kind === 'direct') return readsChannel(reader, channel);
  return reader.owners[channel] === memberId && reader.leases[channel] === lease;
}

export function release(draft: TopicDraft, stored: GroupRecord, memberId: string, leases: [number, number][]): void {
  const group = draft.editReader(stored, 'always');
  for (const [channel, lease] of leases) if (owns(group, memberId, channel, lease)) group.owners[channel] = null;
  rebalance(draft, group);
}

/** `isOrderly` means that the members stored their progress first. Otherwise a value may have crashed them. */
export function leave(
  draft: TopicDraft,
  stored: GroupRecord,
  isLeaving: (member: Member) => boolean,
  isOrderly: boolean,
): void {
  const leaving = new Set(stored.members.filter(isLeaving).map(({ id }) => id));
  if (!leaving.size) return;
  const group = draft.editReader(stored, 'always');
  group.members = group.members.filter(({ id }) => !leaving.has(id));
  group.owners.forEach((owner, channel) => {
    if (owner === null || !leaving.has(owner)) return;
    group.owners[channel] = null;
    const { head, tail } = channelLog(draft, channel);
    const next = Math.max(head.offset, cursorOf(draft, group, channel));
    if (!isOrderly && next < tail.offset) {
      group.suspectUntil[channel] = Math.min(tail.offset, next + MAX_UNCOMMITTED_VALUES);
    }
  });
  rebalance(draft, group);
}

/** Takes a session's members out of every group. */
export function leaveGroups(tx: WriteTransaction, sessionId: string, isOrderly: boolean): void {
  const isLeaving = (member: Member) => member.sessionId === sessionId;
  for (const { record, readers } of tx.topics()) {
    for (const reader of readers.values()) {
      if (reader.kind !== 'group' || !reader.members.some(isLeaving)) continue;
      leave(tx.require(record), reader, isLeaving, isOrderly);
    }
  }
}

export function removeDirectReaders(tx: WriteTransaction, sessionId: string, keptIds: string[] = []): void {
  for (const { record, readers } of tx.topics()) {
    for (const reader of readers.values()) {
      if (reader.kind !== 'direct' || reader.sessionId !== sessionId) continue;
      if (!keptIds.includes(reader.id)) tx.require(record).removeReader(reader.id);
    }
  }
}

export function assignmentFor(topic: Topic, reader: Reader, subscriberId: string): Assignment {
  const grants: Grant[] = [];
  let isAwaitingHandover = false;
  for (const channel of range(topic.record.settings.channelCount)) {
    const cursor = cursorOf(topic, reader, channel);
    if (reader.kind === 'direct') {
      if (readsChannel(reader, channel)) grants.push({ channel, lease: 0, cursor, isRevoked: false });
    } else if (reader.owners[channel] === subscriberId) {
      grants.push({
        channel,
        lease: reader.leases[channel]!,
        cursor,
        isRevoked: reader.targets[channel] !== subscriberId,
        attempt: reader.attempts[channel],
        suspectUntil: reader.suspectUntil[channel],
      });
    } else {
      isAwaitingHandover ||= reader.targets[channel] === subscriberId;
    }
  }
  return { grants, isAwaitingHandover, isTimedOut: false };
}
