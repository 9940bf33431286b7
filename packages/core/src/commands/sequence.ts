import type { PublisherRecord } from '../state/records.ts';
import { TopicError, type ConnectionId, type Receipt, type Sequenced, type StateReceipt } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { firstKnownConnection, noteConnection } from './sessions.ts';

/**
 * Has `take` store a batch, unless that has been done. The sender's sequence is stored in the same transaction, so a batch
 * that is sent again gets its first receipt, and one that follows a gap gets none. `take` is given the earlier receipts.
 */
export async function takeOnce<R extends Receipt | StateReceipt>(
  tx: WriteTransaction,
  id: string,
  connection: ConnectionId,
  batch: Sequenced,
  take: (receipts: R[]) => Promise<[receipt: R, isDurable: boolean]>,
): Promise<R | null> {
  const sender = tx.getSessionRecord(id) as PublisherRecord | undefined;
  if (!sender && (batch.sleptAfterLink ?? Infinity) < firstKnownConnection(tx, connection)) {
    throw new TopicError('CLOSED', 'Its reply was lost while the page slept, so the value may or may not be stored.');
  }
  const receipts = (sender?.receipts.filter(({ sequence }) => sequence >= batch.settledBefore) ?? []) as R[];
  if (batch.sequence !== Math.max(sender?.nextSequence ?? 0, batch.settledBefore)) {
    return receipts.find(({ sequence }) => sequence === batch.sequence) ?? null;
  }

  const [receipt, isDurable] = await take(receipts);
  if (!receipt.count) return receipt;
  // Not earlier: a batch that is stored already must get its receipt even while writes fail.
  noteConnection(tx, connection);
  const { sessionId } = connection;
  const nextSequence = batch.sequence + receipt.count;
  tx.setSessionRecord({ kind: 'publisher', id, sessionId, nextSequence, receipts: [...receipts, receipt] }, isDurable);
  return receipt;
}
