import type { WriteTransaction } from '../writer/write-transaction.ts';
import { append, isKept, timestampFor, type Run } from '../log/append.ts';
import { rememberKey, storeKeys } from '../log/dedupe-index.ts';
import { makeRoom, retain } from '../log/retention.ts';
import type { DedupeEntry } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { isBounded, isVolatile, roomIn, tailOf } from '../state/topic.ts';
import {
  channelOf,
  pack,
  sum,
  unpack,
  type Batch,
  type Encoded,
  type ConnectionId,
  type Receipt,
} from '../wire/index.ts';
import { applyMapping } from './config.ts';
import { takeOnce } from './sequence.ts';
import { openTopic } from './topics.ts';

/** Stores as much of a batch as fits. */
export function publish(
  tx: WriteTransaction,
  id: string,
  connection: ConnectionId,
  batch: Batch,
): Promise<Receipt | null> {
  return takeOnce<Receipt>(tx, id, connection, batch, async () => {
    const draft = await findTarget(tx, connection.sessionId, batch);
    const values = unpack(batch.values);
    const receipt = emptyReceipt(batch.sequence, values.length);
    if (draft) await place(tx, draft, batch, values, receipt);

    const isNew = (_: unknown, index: number) => index < receipt.count && !receipt.duplicates?.[index];
    const isWhole = receipt.count === values.length && !receipt.duplicates;
    const published = isWhole ? batch : { values: pack(values.filter(isNew)), sizes: batch.sizes.filter(isNew) };
    // Counted as they go, since subscriptions can change during the write.
    tx.deliver(
      { topicName: batch.topic.name, values: published.values, sizes: published.sizes },
      (copies) => (receipt.copies = copies),
    );
    return [receipt, draft !== undefined && !isVolatile(draft)];
  });
}

export function emptyReceipt(sequence: number, count: number): Receipt {
  return { sequence, count, channelCount: 1, timestamp: 0, starts: {}, copies: 0 };
}

async function findTarget(tx: WriteTransaction, sessionId: string, batch: Batch): Promise<TopicDraft | undefined> {
  const { topic: target, isMappingDue } = batch;
  if ('id' in target) return tx.require(target);
  const existing = tx.find(target.name);
  if (!existing) return target.groups.length || target.settings.retainConsumed ? openTopic(tx, target) : undefined;
  if (isMappingDue) await applyMapping(tx, existing, sessionId, target);
  // A value that nobody will read takes no offset, which on a full disk a memory-only topic may have none to give.
  const isUnread = isVolatile(existing) && !existing.readers.size && !existing.record.settings.retainConsumed;
  return isUnread ? undefined : existing;
}

/** Sorts the batch into one run for each channel, appends those, and fills in the receipt. */
export async function place(
  tx: WriteTransaction,
  draft: TopicDraft,
  batch: Pick<Batch, 'values' | 'sizes' | 'orderKeys' | 'costs' | 'dedupeKeys'>,
  values: Encoded[],
  receipt: Receipt,
  givenRoom?: ReturnType<typeof roomIn>,
): Promise<void> {
  const { sizes, orderKeys, dedupeKeys } = batch;
  const { channelCount, elementCalculator } = draft.record.settings;
  const costs = elementCalculator === 'fixed' ? sizes.map(() => 1) : (batch.costs ?? sizes);
  const room = givenRoom ?? (await findRoom(tx, draft, sum(costs), sum(sizes)));
  const findKey = dedupeKeys && (await tx.openDedupeKeys(draft));
  const nowMs = tx.now();
  const timestamp = timestampFor(draft, nowMs);

  const runs = new Map<number, Run & { isKept: boolean }>();
  const newKeys: DedupeEntry[] = [];
  let index = 0;
  for (; index < values.length; index++) {
    const key = dedupeKeys?.[index];
    const first = key === undefined ? undefined : findKey?.(key);
    if (first) {
      (receipt.duplicates ??= {})[index] = first;
      continue;
    }
    if (room.units <= 0 || room.bytes <= 0) break;

    const channel = channelOf(typeof orderKeys === 'number' ? orderKeys : orderKeys[index]!, channelCount);
    let run = runs.get(channel);
    if (!run) {
      runs.set(channel, (run = { values: [], sizes: [], costs: [], isKept: isKept(draft, channel) }));
      receipt.starts[channel] = tailOf(draft, channel);
    }
    if (key !== undefined) {
      newKeys.push(rememberKey(draft, key, [channel, receipt.starts[channel]! + run.values.length, timestamp]));
    }
    run.values.push(values[index]!);
    run.sizes.push(sizes[index]!);
    run.costs.push(costs[index]!);
    if (run.isKept) {
      room.units -= costs[index]!;
      room.bytes -= sizes[index]!;
    }
  }

  for (const [channel, run] of runs) {
    if (run.values.length === values.length) run.packed = batch.values;
    append(draft, channel, run, nowMs);
  }
  storeKeys(draft, newKeys);
  Object.assign(receipt, { count: index, channelCount, timestamp });
  if (runs.size && !isVolatile(draft)) draft.needsSpace = true;
}

export async function findRoom(
  tx: WriteTransaction,
  draft: TopicDraft,
  units: number,
  bytes: number,
): Promise<ReturnType<typeof roomIn>> {
  // A reader that left earlier in this transaction may have been a channel's last.
  if (draft.isRetentionDue) await retain(tx, draft);
  const room = roomIn(draft);
  if (!isBounded(draft) || (room.units >= units && room.bytes >= bytes && room.units > 0)) return room;
  await makeRoom(tx, draft);
  return roomIn(draft);
}
