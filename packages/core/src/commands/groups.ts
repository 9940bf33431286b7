import type { WriteTransaction } from '../writer/write-transaction.ts';
import { selectorFor } from '../log/selection.ts';
import { isSameSelectionPart } from '../matching/selector.ts';
import type { GroupRecord } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { findGroup, type Topic } from '../state/topic.ts';
import { TopicError, type GroupSpec, type Selection } from '../wire/index.ts';

/** Where a new reader begins: at the oldest value if the topic retains them, and otherwise at the tail. */
export function startingCursors({ record, log }: Topic): Record<number, number> {
  const edge = record.settings.retainConsumed ? 'head' : 'tail';
  return Object.fromEntries(Object.entries(log.channels).map(([channel, marks]) => [channel, marks[edge].offset]));
}

export function checkSelection(topic: Topic, selection: Selection): void {
  try {
    selectorFor(selection);
  } catch (cause) {
    throw new TopicError('INVALID_ARGUMENT', `Topic "${topic.record.name}": ${(cause as Error).message}`, { cause });
  }
}

/** The part of a selection that was given and is not the group's. */
export function differingPart(group: Selection, given: Selection): keyof Selection | undefined {
  return (['filter', 'convert'] as const).find(
    (part) => given[part] !== undefined && !isSameSelectionPart(given[part], group[part]),
  );
}

export function ensureGroup(tx: WriteTransaction, draft: TopicDraft, spec: GroupSpec): GroupRecord {
  checkSelection(draft, spec);
  const existing = findGroup(draft, spec.name);
  const part = existing && differingPart(existing, spec);
  // A deploy gives its members the selection of its mapping, and it is they who must drain the backlog.
  const waiting = draft.record.waiting?.groups.find(({ name }) => name === spec.name);
  if (part && (!waiting || differingPart({ ...existing, ...waiting }, spec))) {
    const message =
      `Group "${spec.name}" of topic "${draft.record.name}" has a different ${part}. ` +
      'Give none to inherit it, use another group name, or destroy the group first.';
    throw new TopicError('GROUP_MISMATCH', message);
  }
  if (existing) return existing;

  const group: GroupRecord = {
    kind: 'group',
    id: tx.randomId(),
    topicId: draft.record.id,
    name: spec.name,
    filter: spec.filter,
    convert: spec.convert,
    cursors: startingCursors(draft),
    skips: {},
    committed: {},
    members: [],
    owners: [],
    targets: [],
    leases: [],
    attempts: {},
    suspectUntil: {},
  };
  draft.addReader(group);
  draft.needsSpace = true;
  return group;
}

export function destroyGroup(tx: WriteTransaction, draft: TopicDraft, name: string): void {
  const group = findGroup(draft, name);
  if (!group) return;
  draft.removeReader(group.id);
  tx.emit({ type: 'group-destroyed', readerId: group.id });
}
