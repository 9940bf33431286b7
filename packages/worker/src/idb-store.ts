import type { Change, Key, KeyRange, Store } from '@tabtopics/core';
import { TopicError, ignore, type Packed, type Runtime, type UnloadJournal } from '@tabtopics/core/wire';
import type { IDBPDatabase, IDBPObjectStore } from 'idb';
import {
  ENGINE,
  RECORDS,
  ROLE,
  commitEarly,
  isWebKit,
  nameOf,
  openDatabase,
  transact,
  type After,
} from './idb-database.ts';

const IDENTITY = 'identity';
const JOURNAL = 'will';
/**
 * The fence. `role` has a unique index, and each engine writes this under a key of its own in every transaction, so a
 * deposed engine's transaction breaks the index and aborts. Reading an epoch instead would cost a round trip, during
 * which a hung tab would hold the database against its successor.
 */
const WRITER = { [ROLE]: 'writer' };

interface Identity {
  storeId: string;
  epoch: number;
}

interface Claim extends Identity {
  journals: UnloadJournal[];
}

function toKeyRange({ from, to }: KeyRange): IDBKeyRange {
  return IDBKeyRange.bound(from, to);
}

function mayHoldBlob(change: Change): boolean {
  return 'key' in change && !!(change.value as { values?: Packed } | null)?.values?.clones;
}

export class IdbStore implements Store {
  readonly storeId: string;
  readonly epoch: number;
  /** What the last engine left undone. Opening has removed them, so they are carried out once at most. */
  readonly journals: UnloadJournal[];
  readonly #database: IDBPDatabase;
  readonly #mayCommitEarly: boolean;
  readonly #fenceKey: string;
  #isClosed = false;

  /** `onLost` is called when the browser ends the connection, or another wants to upgrade or delete the database. */
  static async open(name: string, runtime: Runtime, onLost: () => void): Promise<IdbStore> {
    const database = await openDatabase(name, runtime, onLost);
    try {
      const fenceKey = runtime.randomId();
      const claimed = await claim(database, fenceKey, runtime);
      return new IdbStore(database, fenceKey, claimed, await isEarlyCommitAtomic(database));
    } catch (cause) {
      database.close();
      throw new TopicError('STORAGE_FAILED', `Database "${name}" cannot be written: ${String(cause)}`, { cause });
    }
  }

  private constructor(
    database: IDBPDatabase,
    fenceKey: string,
    { storeId, epoch, journals }: Claim,
    mayCommitEarly: boolean,
  ) {
    this.#database = database;
    this.#fenceKey = fenceKey;
    this.storeId = storeId;
    this.epoch = epoch;
    this.journals = journals;
    this.#mayCommitEarly = mayCommitEarly;
  }

  read(range: KeyRange, limit?: number): Promise<unknown[]> {
    return this.#read('getAll', range, limit);
  }

  readKeys(range: KeyRange, limit?: number): Promise<Key[]> {
    return this.#read('getAllKeys', range, limit) as Promise<Key[]>;
  }

  async write(changes: readonly Change[], durability: 'strict' | 'relaxed'): Promise<void> {
    try {
      await transact(this.#database, durability, (engine, records, after) =>
        this.#apply(records, changes, after, engine.put(WRITER, this.#fenceKey)),
      ).catch((error: unknown) => {
        if (nameOf(error) !== 'QuotaExceededError' || changes.some((change) => 'key' in change)) throw error;
        return this.#removeOnFullDisk(changes, durability);
      });
    } catch (error) {
      throw await this.#explain(error);
    }
  }

  /** Needs no later task, so it works in a page that is closing. */
  leaveJournal(journal: UnloadJournal): void {
    transact(this.#database, 'relaxed', (engine) => {
      engine.put(journal, [JOURNAL, journal.serial]);
      // Last, where its failure aborts an early commit in every browser.
      engine.put(WRITER, this.#fenceKey);
      commitEarly(engine.transaction);
    }).catch(ignore);
  }

  /** Whether another engine has opened the database since. Rejects if the connection is gone. */
  async isDeposed(): Promise<boolean> {
    const writer = await this.#readFrom(ENGINE, (engine) => engine.index(ROLE).getKey(WRITER[ROLE]));
    return (writer ?? this.#fenceKey) !== this.#fenceKey;
  }

  close(): void {
    this.#isClosed = true;
    this.#database.close();
  }

  /** WebKit's transaction hangs if a Blob fails, as each does in a private window, while an earlier request is pending. */
  #apply(records: IDBObjectStore, changes: readonly Change[], after: After, pending?: IDBRequest): void {
    for (const [index, change] of changes.entries()) {
      if (pending && mayHoldBlob(change) && isWebKit()) {
        return after(pending, () => this.#apply(records, changes.slice(index), after));
      }
      pending = 'key' in change ? records.put(change.value, change.key) : records.delete(toKeyRange(change.remove));
    }
    if (this.#mayCommitEarly) commitEarly(records.transaction);
  }

  /** With no room even for the fence, it is read instead. */
  #removeOnFullDisk(changes: readonly Change[], durability: 'strict' | 'relaxed'): Promise<void> {
    return transact(this.#database, durability, (engine, records, after) => {
      const request = engine.index(ROLE).getKey(WRITER[ROLE]);
      after(request, () => {
        if ((request.result ?? this.#fenceKey) === this.#fenceKey) this.#apply(records, changes, after);
        else records.transaction.abort();
      });
    });
  }

  async #read(method: 'getAll' | 'getAllKeys', range: KeyRange, limit: number | undefined): Promise<unknown[]> {
    try {
      return await this.#readFrom<unknown[]>(RECORDS, (records) => records[method](toKeyRange(range), limit));
    } catch (error) {
      throw await this.#explain(error);
    }
  }

  async #readFrom<T>(
    storeName: string,
    request: (store: IDBPObjectStore<unknown, [string]>) => Promise<T>,
  ): Promise<T> {
    const transaction = this.#database.transaction(storeName);
    transaction.done.catch(ignore);
    const result = request(transaction.store);
    // Otherwise a host that hangs now would keep the transaction open, and its successor could not write.
    commitEarly(transaction);
    return result;
  }

  /** Browsers name a lost connection and a failed request alike, so the connection is tried to tell them apart. */
  async #explain(cause: unknown): Promise<TopicError> {
    if (nameOf(cause) === 'QuotaExceededError') {
      const message = "This site's storage is full. Consume, clear or destroy topics to free some.";
      return new TopicError('QUOTA_EXCEEDED', message, { cause });
    }
    if (nameOf(cause) === 'DataCloneError') {
      return new TopicError('INVALID_VALUE', `This browser cannot store the value: ${String(cause)}`, { cause });
    }
    const isUsable = !(await this.isDeposed().catch(() => true)) && !this.#isClosed;
    return isUsable
      ? new TopicError('STORAGE_FAILED', `IndexedDB failed, and nothing was changed: ${String(cause)}`, { cause })
      : new TopicError('CONNECTION_LOST', 'The engine has lost its database.', { cause });
  }
}

/** Deposes every earlier engine. On a full disk only their fence is removed, and the first engine to write wins. */
async function claim(database: IDBPDatabase, fenceKey: string, runtime: Runtime): Promise<Claim> {
  let identity: Identity | undefined;
  let journals: UnloadJournal[] = [];
  try {
    await transact(database, 'strict', (engine) => {
      const journalRequest = engine.getAll(IDBKeyRange.lowerBound([JOURNAL]));
      journalRequest.onsuccess = () => (journals = journalRequest.result as UnloadJournal[]);
      // An unreadable journal must not keep every engine from starting.
      journalRequest.onerror = (event) => event.preventDefault();
      const request = engine.get(IDENTITY);
      request.onsuccess = () => {
        const stored = request.result as Identity | undefined;
        identity = { storeId: stored?.storeId ?? runtime.randomId(), epoch: (stored?.epoch ?? 0) + 1 };
        engine.clear();
        engine.put(identity, IDENTITY);
        engine.put(WRITER, fenceKey);
      };
    });
  } catch (error) {
    if (nameOf(error) !== 'QuotaExceededError' || !identity || identity.epoch === 1) throw error;
    await transact(database, 'strict', (engine) => {
      engine.delete(IDBKeyRange.upperBound(IDENTITY, true));
      engine.delete(IDBKeyRange.lowerBound(IDENTITY, true));
    });
  }
  return { ...identity!, journals };
}

/**
 * Calling `commit()` saves a round trip, during which a hung host would hold the database. But Firefox then commits
 * unless it is the last request that fails, which would let through both a deposed engine's write and half of one.
 */
function isEarlyCommitAtomic(database: IDBPDatabase): Promise<boolean> {
  return transact(database, 'relaxed', (engine) => {
    // Fails, since the key is taken. Firefox would log that as uncaught.
    engine.add({}, IDENTITY).onerror = (event) => event.preventDefault();
    engine.get(IDENTITY);
    commitEarly(engine.transaction);
  }).then(
    () => false,
    () => true,
  );
}
