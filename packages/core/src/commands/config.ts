// Changing a topic's settings and the groups in its config.
import { forgetKeys } from '../log/dedupe-index.ts';
import { expire, retain } from '../log/retention.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, cursorOf, findGroup, held, isVolatile, nonEmptyChannels, type Topic } from '../state/topic.ts';
import { TopicError, toWireError, type TopicChange, type TopicSettings } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { checkSelection, differingPart, ensureGroup } from './groups.ts';
import { rebalance } from './membership.ts';

/** Why the change would alter the meaning of stored values, if it would. */
function findMismatch(topic: Topic, { settings, groups }: TopicChange): string | undefined {
  const { name, settings: stored } = topic.record;
  const { durability = stored.durability, elementCalculator = stored.elementCalculator } = settings;
  const isMovingStore = (durability === 'none') !== isVolatile(topic);
  if ((isMovingStore || elementCalculator !== stored.elementCalculator) && held(topic, 'offset') > 0) {
    const option = isMovingStore ? 'durability' : 'elementCalculator';
    return `Topic "${name}" holds values stored with ${option} '${stored[option]}', so it cannot change to '${settings[option]}'.`;
  }
  for (const spec of groups) {
    const group = findGroup(topic, spec.name);
    const part = group && differingPart(group, spec);
    const isUnread = (channel: number) => cursorOf(topic, group!, channel) < channelLog(topic, channel).tail.offset;
    if (part && nonEmptyChannels(topic).some(isUnread)) {
      return `Group "${spec.name}" of topic "${name}" has a backlog, so its ${part} cannot change.`;
    }
  }
  return undefined;
}

/** `findMismatch`, leaving out values that have expired or are no longer needed. */
async function findLiveMismatch(
  tx: WriteTransaction,
  draft: TopicDraft,
  change: TopicChange,
): Promise<string | undefined> {
  if (!findMismatch(draft, change)) return undefined;
  await retain(tx, draft);
  return findMismatch(draft, change);
}

/** Throws `CONFIG_MISMATCH` rather than alter the meaning of stored values. */
export async function applyChange(tx: WriteTransaction, draft: TopicDraft, change: TopicChange): Promise<void> {
  for (const spec of change.groups) checkSelection(draft, spec);
  await changeExpiry(tx, draft, change.settings.expiryMs);
  const mismatch = await findLiveMismatch(tx, draft, change);
  if (mismatch) {
    throw new TopicError(
      'CONFIG_MISMATCH',
      `${mismatch} Open it with findTopic, and consume or clear the values first.`,
    );
  }
  await changeSettings(tx, draft, change.settings);
  for (const spec of change.groups) {
    const group = findGroup(draft, spec.name) ?? ensureGroup(tx, draft, spec);
    if (!differingPart(group, spec)) continue;
    const { filter = group.filter, convert = group.convert } = spec;
    Object.assign(draft.editReader(group, 'always'), { filter, convert, skips: {} });
    draft.needsSpace = true;
  }
  if (draft.record.waiting) draft.setWaiting(without(draft.record.waiting, change));
}

/**
 * Applies a mapping with `given` over it. Users cannot act on a mapping's mismatch, so it waits for the backlog to drain,
 * and only `given` applies now. So do new groups, which would otherwise miss values.
 */
export async function applyMapping(
  tx: WriteTransaction,
  draft: TopicDraft,
  sessionId: string,
  change: TopicChange,
  given: TopicChange = { settings: {}, groups: [] },
): Promise<void> {
  const expiresAll = draft.log.lastTimestamp + (change.settings.expiryMs ?? Infinity) <= tx.now();
  const mismatch = !expiresAll && (await findLiveMismatch(tx, draft, change));
  if (!mismatch) return applyChange(tx, draft, change);

  for (const spec of change.groups) checkSelection(draft, spec);
  const newGroups = change.groups.filter(({ name }) => !findGroup(draft, name));
  await applyChange(tx, draft, { settings: given.settings, groups: [...given.groups, ...newGroups] });
  const earlier = draft.record.waiting && without(draft.record.waiting, change);
  draft.setWaiting({
    settings: { ...earlier?.settings, ...change.settings },
    groups: [...(earlier?.groups ?? []), ...change.groups.filter(({ filter, convert }) => filter ?? convert)],
  });
  const error = new TopicError('CONFIG_MISMATCH', `${mismatch} The mapping will apply once the values are consumed.`);
  tx.emit({ type: 'error', error: toWireError(error), isOnce: true }, sessionId);
}

export function isWaitOver(topic: Topic): boolean {
  return !!topic.record.waiting && !findMismatch(topic, topic.record.waiting);
}

export async function applyWaitingChange(tx: WriteTransaction, draft: TopicDraft): Promise<void> {
  if (isWaitOver(draft)) await applyChange(tx, draft, draft.record.waiting!);
}

/** What is left of a waiting change once a later one has had its say. */
function without(waiting: TopicChange, later: TopicChange): TopicChange | undefined {
  const settings = Object.entries(waiting.settings).filter(([option]) => !(option in later.settings));
  const groups = waiting.groups.filter(
    ({ name }) => !later.groups.some((spec) => spec.name === name && (spec.filter ?? spec.convert)),
  );
  return settings.length || groups.length ? { settings: Object.fromEntries(settings), groups } : undefined;
}

/** What has expired stays expired, so the old setting has its effect first, and tabs drop what they have prefetched. */
async function changeExpiry(tx: WriteTransaction, draft: TopicDraft, expiryMs: number | undefined): Promise<void> {
  if (expiryMs === undefined || expiryMs === draft.record.settings.expiryMs) return;
  await expire(tx, draft);
  draft.setSettings({ ...draft.record.settings, expiryMs });
  await expire(tx, draft);
  for (const [channel, { droppedBefore }] of Object.entries(draft.log.channels)) {
    if (droppedBefore > draft.log.base) draft.clearedHeads.push([Number(channel), droppedBefore]);
  }
}

/** For settings that are no mismatch. A smaller channel count is ignored, since an older deploy may go on asking for it. */
export async function changeSettings(
  tx: WriteTransaction,
  draft: TopicDraft,
  given: Partial<TopicSettings>,
): Promise<void> {
  const stored = draft.record.settings;
  const settings = { ...stored, ...given, channelCount: Math.max(stored.channelCount, given.channelCount ?? 0) };
  if (draft.record.holdsDeadLetters) settings.retainConsumed = true;
  if ((Object.keys(settings) as (keyof TopicSettings)[]).every((key) => settings[key] === stored[key])) return;

  if ((settings.durability === 'none') !== isVolatile(draft)) leaveStore(tx, draft);
  draft.setSettings(settings);
  await retain(tx, draft);
  if (settings.channelCount === stored.channelCount) return;
  for (const reader of draft.readers.values()) {
    if (reader.kind === 'group') rebalance(draft, reader);
    else draft.reassigned.add(reader.id);
  }
}

/** The topic is empty. Its pending removals belong to the store that it is leaving, and so do its dedupe keys. */
function leaveStore(tx: WriteTransaction, draft: TopicDraft): void {
  draft.contentChanges.length = 0;
  forgetKeys(draft);
  tx.removeContent(draft.record.id);
  for (const reader of draft.readers.values()) draft.editReader(reader, 'always');
}
