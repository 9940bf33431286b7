// Opening the database, and running one transaction on it.
import { FORMAT_VERSION } from '@tabtopics/core';
import { TopicError, type Runtime } from '@tabtopics/core/wire';
import { openDB, unwrap, type IDBPDatabase } from 'idb';

export const RECORDS = 'records';
export const ENGINE = 'engine';
export const ROLE = 'role';
export const OPEN_TIMEOUT_MS = 5000;

export function nameOf(error: unknown): string | undefined {
  return (error as Error | null)?.name;
}

/** For faults that cannot be probed for. */
export function isWebKit(): boolean {
  const { userAgent } = navigator;
  return userAgent.includes('AppleWebKit') && !userAgent.includes('Chrome/');
}

/**
 * Asks for the commit now, not once the requests have been answered. Never in WebKit: if it ends a worker that has asked,
 * the transaction can stay open and block the database for minutes.
 */
export function commitEarly(transaction: Pick<IDBTransaction, 'commit'>): void {
  if (!isWebKit()) transaction.commit();
}

/** Makes more of the transaction's requests once an earlier one has succeeded. */
export type After = (request: IDBRequest, makeRequests: () => void) => void;

/** Unwrapped, since `idb` makes a promise for each request and the only one that matters is the transaction's. */
export function transact(
  database: IDBPDatabase,
  durability: IDBTransactionDurability,
  makeRequests: (engine: IDBObjectStore, records: IDBObjectStore, after: After) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const transaction = unwrap(database).transaction([ENGINE, RECORDS], 'readwrite', { durability });
    transaction.oncomplete = () => resolve();
    // A quota failure may show only here, after every request has succeeded.
    transaction.onabort = () => reject(transaction.error ?? new DOMException('Aborted.', 'AbortError'));
    const attempt = (action: () => void) => {
      try {
        action();
      } catch (error) {
        reject(error);
        transaction.abort();
      }
    };
    const after: After = (request, action) => (request.onsuccess = () => attempt(action));
    attempt(() => makeRequests(transaction.objectStore(ENGINE), transaction.objectStore(RECORDS), after));
  });
}

export function openDatabase(name: string, runtime: Runtime, onLost: () => void): Promise<IDBPDatabase> {
  return new Promise((resolve, reject) => {
    let isAbandoned = false;
    // An open that queues behind somebody else's blocked upgrade or deletion gets no event at all.
    const cancelTimer = runtime.setTimer(() => {
      isAbandoned = true;
      const message = `Opening database "${name}" is blocked by an upgrade or deletion. Close this site's other tabs.`;
      reject(new TopicError('STORAGE_FAILED', message));
    }, OPEN_TIMEOUT_MS);

    const open = async () =>
      openDB(name, FORMAT_VERSION, {
        upgrade(database) {
          database.createObjectStore(RECORDS);
          database.createObjectStore(ENGINE).createIndex(ROLE, ROLE, { unique: true });
        },
        blocking(_current, _blocked, event) {
          (event.target as IDBDatabase).close();
          onLost();
        },
        terminated: onLost,
      });
    open()
      .then((database) => (isAbandoned ? database.close() : resolve(database)))
      .catch((cause: unknown) => reject(explainOpenFailure(name, cause)))
      .finally(cancelTimer);
  });
}

function explainOpenFailure(name: string, cause: unknown): TopicError {
  switch (nameOf(cause)) {
    case 'VersionError':
      return new TopicError('VERSION_MISMATCH', `Database "${name}" is from a newer release. Reload this tab.`, {
        cause,
      });
    case 'SecurityError':
    case 'ReferenceError':
      return new TopicError('UNSUPPORTED', 'IndexedDB is not available here. Allow this site to store data.', {
        cause,
      });
    case 'QuotaExceededError':
      return new TopicError('QUOTA_EXCEEDED', `There is no room for database "${name}". Free some storage.`, { cause });
    default:
      return new TopicError('STORAGE_FAILED', `Database "${name}" cannot be opened: ${String(cause)}`, { cause });
  }
}
