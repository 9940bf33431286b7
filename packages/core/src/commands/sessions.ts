// What is stored of a session, from its first connection until it is forgotten.
import type { WriteTransaction } from '../writer/write-transaction.ts';
import type { PresenceRecord } from '../state/records.ts';
import type { ConnectionId } from '../wire/index.ts';
import { dropEphemeralKeys } from './maps.ts';
import { leaveGroups, removeDirectReaders } from './membership.ts';

export function presenceOf(tx: WriteTransaction, sessionId: string): PresenceRecord | undefined {
  const record = tx.getSessionRecord(sessionId);
  return record?.kind === 'session' ? record : undefined;
}

/** Puts the unload journals of earlier connections out of force. It must be stored with, or before, whatever this connection publishes. */
export function noteConnection(tx: WriteTransaction, connection: ConnectionId): void {
  const { sessionId: id, linkNumber } = connection;
  const last = presenceOf(tx, id);
  if (last?.linkNumber === linkNumber) return;
  const firstLinkNumber = firstKnownConnection(tx, connection);
  tx.setSessionRecord(
    { kind: 'session', id, linkNumber, firstLinkNumber, hasJournalStore: last?.hasJournalStore },
    true,
  );
}

export function noteJournalStore(tx: WriteTransaction, sessionId: string): void {
  const record = presenceOf(tx, sessionId);
  if (record && !record.hasJournalStore) tx.setSessionRecord({ ...record, hasJournalStore: true }, true);
}

export function firstKnownConnection(tx: WriteTransaction, { sessionId, linkNumber }: ConnectionId): number {
  return presenceOf(tx, sessionId)?.firstLinkNumber ?? linkNumber;
}

/** Ends what a session has only while it is awake. */
export function depart(tx: WriteTransaction, sessionId: string, isOrderly: boolean): void {
  leaveGroups(tx, sessionId, isOrderly);
  dropEphemeralKeys(tx, sessionId);
}

export function suspend(tx: WriteTransaction, sessionId: string, mayReturn: boolean): void {
  depart(tx, sessionId, true);
  if (!mayReturn) return removeDirectReaders(tx, sessionId);
  const record = presenceOf(tx, sessionId);
  if (!record || record.parkedAt !== undefined) return;
  tx.setSessionRecord({ ...record, parkedAt: tx.now() }, true);
}

export function forgetSession(tx: WriteTransaction, sessionId: string): void {
  depart(tx, sessionId, true);
  removeDirectReaders(tx, sessionId);
  tx.removeRecordsOf(sessionId);
}
