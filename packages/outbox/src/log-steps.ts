// All that the outbox needs beyond the public API: offsets, and the steps of a transaction that work on them.
import { CLAIMS_VALUES, COMMIT_TARGET, TRANSACTION_STEP, contextOf } from '@tabtopics/client/extension';
import type { AddStep, CommitTarget } from '@tabtopics/client/extension';
import type { Element, NamedTopic, Position } from 'tabtopics';
import type { Transaction } from 'tabtopics/state';

type AnyTopic = Pick<NamedTopic<never>, 'getTopicService'>;

/** A subscriber's option. Such a member is given channels ahead of those of release 276b0d1, and keeps values guarded. */
export const CLAIMING_MEMBER = { [CLAIMS_VALUES]: true };

/** This tab's hold on a channel. */
export interface ChannelLease {
  readonly channel: number;
  /** The offset after the last value known to be committed. */
  committed: number;
  /** Whether another tab is waiting for the channel. */
  isWanted(): boolean;
  /** The transaction fails unless the channel is still held. */
  fence(tx: Transaction): void;
  /** The same, and it commits up to and including an offset. */
  commit(tx: Transaction, offset: number): void;
}

export function offsetOf({ position }: { position: Position }): number {
  return (position as unknown as { offset: number }).offset;
}

export function positionBefore(offset: number): Position {
  return { offset: offset - 1 } as unknown as Position;
}

export function parseElementId(id: string): { channel: number; offset: number } | undefined {
  const [, channel, offset] = /^[^-]+-(\d{1,4})-(\d{1,15})-\d+$/.exec(id) ?? [];
  return offset ? { channel: Number(channel), offset: Number(offset) } : undefined;
}

export function topicIdOf(topic: AnyTopic): string {
  return reach(topic).ref.id;
}

export function leaseOf(element: Element<unknown>, topic: AnyTopic): ChannelLease {
  const getTarget = () => (element as unknown as { [COMMIT_TARGET](): CommitTarget })[COMMIT_TARGET]();
  const target = getTarget();
  const { readerId, subscriberId, channel } = target;
  const lease = { topic: target.topic, readerId, subscriberId, channel, lease: target.lease };
  return {
    channel,
    committed: 0,
    isWanted: () => !getTarget().isOpen,
    fence: (tx) => addStep(tx, topic, ['fence', lease]),
    commit: (tx, offset) => addStep(tx, topic, ['commit', lease, offset]),
  };
}

/** The transaction fails with `CONFLICT` unless the value is stored, and the group has yet to commit it. */
export function expectValue(tx: Transaction, topic: AnyTopic, channel: number, offset: number, group: string): void {
  addStep(tx, topic, ['require', { topic: reach(topic).ref, channel, offsets: [offset], group }]);
}

/**
 * The same, and it erases them. With `isGuarded` it fails with `NOT_OWNER` if a member that does not claim values may
 * have been given one.
 */
export function removeValues(
  tx: Transaction,
  topic: AnyTopic,
  channel: number,
  offsets: number[],
  options?: { group: string; isGuarded: boolean },
): void {
  addStep(tx, topic, ['remove', { topic: reach(topic).ref, channel, offsets, ...options }]);
}

const reached = new WeakMap<AnyTopic, { context: Parameters<AddStep>[0]; ref: CommitTarget['topic'] }>();

/** Remembered, since a session that is closing gives out nothing. */
function reach(topic: AnyTopic) {
  if (!reached.has(topic)) {
    const context = contextOf(topic.getTopicService(), 'An outbox');
    reached.set(topic, { context, ref: context.findTopic(topic, false)!.ref });
  }
  return reached.get(topic)!;
}

function addStep(tx: Transaction, topic: AnyTopic, step: Parameters<AddStep>[2]): void {
  (tx as unknown as { [TRANSACTION_STEP]: AddStep })[TRANSACTION_STEP](reach(topic).context, 'An outbox', step);
}
