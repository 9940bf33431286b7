import { settlesWithin } from '@tabtopics/common/waiting';
import type { Change, Key, KeyRange, Store } from '@tabtopics/core';
import { TopicError, ignore, type Packed, type Runtime, type UnloadJournal } from '@tabtopics/core/wire';
import type { IDBPDatabase, IDBPObjectStore } from 'idb';
import {
  IDENTITY,
  JOURNAL,
  SPARE_EPOCH,
  WRITER,
  claim,
  isEarlyCommitAtomic,
  type Claim,
  type Identity,
} from './idb-claim.ts';
import {
  ENGINE,
  OPEN_TIMEOUT_MS,
  RECORDS,
  ROLE,
  commitEarly,
  isWebKit,
  nameOf,
  openDatabase,
  transact,
  type After,
} from './idb-database.ts';
import { Watchdog, stallError, type StallPolicy } from './watchdog.ts';

const ENDLESS_PATIENCE: StallPolicy = { getPatienceMs: () => Infinity, onStall: ignore };

/** Or a quarter of `reconnect.waitMs` if that is less, since a hung engine can be replaced so soon. */
const LONG_PAUSE_MS = 500;

function toKeyRange({ from, to }: KeyRange): IDBKeyRange {
  return IDBKeyRange.bound(from, to);
}

function mayHoldBlob(change: Change): boolean {
  return 'key' in change && !!(change.value as { values?: Packed } | null)?.values?.clones;
}

export class IdbStore implements Store {
  readonly storeId: string;
  readonly epoch: number;
  /** What closing hosts left undone. They stay in the database until `removeJournals`. */
  readonly journals: UnloadJournal[];
  saveEpoch: Store['saveEpoch'];
  readonly #database: IDBPDatabase;
  readonly #watchdog: Watchdog;
  readonly #mayCommitEarly: boolean;
  readonly #fenceKey: string;
  readonly #journalKeys: IDBValidKey[];
  readonly #nextSpare: number | undefined;
  readonly #runtime: Runtime;
  #storedEpoch: number;
  #lastWriteMs: number;
  #isClosed = false;
  #hasSuccessor = false;

  /**
   * `onLost` is called when the browser ends the connection, another wants to upgrade or delete the database, or a
   * request has gone unanswered for as long as `policy` allows.
   */
  static async open(name: string, runtime: Runtime, onLost: () => void, policy = ENDLESS_PATIENCE): Promise<IdbStore> {
    const database = await openDatabase(name, runtime, onLost);
    // Closing lets a transaction that is merely slow complete, and the next engine finds what it wrote.
    const watchdog = new Watchdog(name, runtime, policy, () => (database.close(), onLost()));
    const fenceKey = runtime.randomId();
    const opening = claim(database, fenceKey, runtime).then(
      async (claimed) =>
        new IdbStore(database, runtime, watchdog, fenceKey, claimed, await isEarlyCommitAtomic(database)),
    );
    if (!(await settlesWithin(runtime, opening, OPEN_TIMEOUT_MS))) {
      database.close();
      throw stallError(name);
    }
    return opening.catch((cause: unknown) => {
      database.close();
      throw new TopicError('STORAGE_FAILED', `Database "${name}" cannot be written: ${String(cause)}`, { cause });
    });
  }

  private constructor(
    database: IDBPDatabase,
    runtime: Runtime,
    watchdog: Watchdog,
    fenceKey: string,
    claimed: Claim,
    mayCommitEarly: boolean,
  ) {
    this.#database = database;
    this.#watchdog = watchdog;
    this.#fenceKey = fenceKey;
    this.storeId = claimed.storeId;
    this.epoch = claimed.epoch;
    this.journals = claimed.journals;
    this.#journalKeys = claimed.journalKeys;
    this.#nextSpare = claimed.nextSpare;
    this.#storedEpoch = claimed.storedEpoch;
    this.#runtime = runtime;
    this.#lastWriteMs = runtime.now();
    this.#mayCommitEarly = mayCommitEarly;
    if (!claimed.isEpochSaved) this.saveEpoch = () => this.write([], 'strict');
  }

  read(range: KeyRange, limit?: number): Promise<unknown[]> {
    return this.#read('getAll', range, limit);
  }

  readKeys(range: KeyRange, limit?: number): Promise<Key[]> {
    return this.#read('getAllKeys', range, limit) as Promise<Key[]>;
  }

  async write(changes: readonly Change[], durability: 'strict' | 'relaxed'): Promise<void> {
    try {
      let limitMs = Math.min(LONG_PAUSE_MS, this.#watchdog.policy.getPatienceMs() / 4);
      // The limit grows, or a database that is always slow to confirm would never be written.
      for (; this.#notePause(limitMs); limitMs *= 2) await this.#confirmClaim();
      await this.#writeFenced(changes, durability).catch((error: unknown) => {
        // It left no fence, so the next write must confirm the claim.
        this.#lastWriteMs = -Infinity;
        const isRemoval = changes.length && !changes.some((change) => 'key' in change);
        if (nameOf(error) !== 'QuotaExceededError' || !isRemoval) throw error;
        return this.#removeOnFullDisk(changes, durability);
      });
    } catch (error) {
      // So must one that follows a failure to confirm it.
      this.#lastWriteMs = -Infinity;
      throw await this.#explain(error);
    }
  }

  /** Needs no later task, so it works in a page that is closing. */
  leaveJournal(journal: UnloadJournal): void {
    transact(this.#database, 'relaxed', (engine) => {
      engine.put(journal, [JOURNAL, journal.serial, journal.sessionId]);
      // Last, where its failure aborts an early commit in every browser.
      engine.put(WRITER, this.#fenceKey);
      commitEarly(engine.transaction);
    }).catch(ignore);
  }

  /** Should this fail, the next engine finds that they change nothing. */
  removeJournals(): void {
    this.journals.length = 0;
    if (!this.#journalKeys.length) return;
    this.#transact('relaxed', (engine) => {
      for (const key of this.#journalKeys) engine.delete(key);
      commitEarly(engine.transaction);
    }).catch(ignore);
  }

  /** Whether another engine has opened the database since. Rejects if the connection is gone. */
  async isDeposed(): Promise<boolean> {
    if (this.#hasSuccessor) return true;
    const writer = await this.#readFrom(ENGINE, (engine) => engine.index(ROLE).getKey(WRITER[ROLE]));
    return (writer ?? this.#fenceKey) !== this.#fenceKey;
  }

  close(): void {
    this.#isClosed = true;
    this.#database.close();
  }

  /** Whether this engine may have hung since its last write, or that write failed. */
  #notePause(limitMs: number): boolean {
    const lastMs = this.#lastWriteMs;
    this.#lastWriteMs = this.#runtime.now();
    return Math.abs(this.#lastWriteMs - lastMs) > limitMs;
  }

  /** An engine that opens on a full disk leaves no fence, so one that may have missed others must look for itself. */
  async #confirmClaim(): Promise<void> {
    const spare = this.#nextSpare;
    const found: unknown = await this.#readFrom(ENGINE, (engine) =>
      engine.get(spare ? [SPARE_EPOCH, spare] : IDENTITY),
    );
    if (spare ? found !== undefined : (found as Identity).epoch === this.#storedEpoch) return;
    this.#hasSuccessor = true;
    this.close();
    throw new Error('Another engine has opened the database.');
  }

  /** An unsaved epoch goes with the first write. With no spares left, only that tells earlier engines of this one. */
  async #writeFenced(changes: readonly Change[], durability: 'strict' | 'relaxed'): Promise<void> {
    const { storeId, epoch, saveEpoch } = this;
    await this.#transact(saveEpoch ? 'strict' : durability, (engine, records, after) => {
      if (saveEpoch) engine.put({ storeId, epoch } satisfies Identity, IDENTITY);
      this.#apply(records, changes, after, engine.put(WRITER, this.#fenceKey));
    });
    if (saveEpoch) [this.#storedEpoch, this.saveEpoch] = [epoch, undefined];
  }

  #transact(durability: IDBTransactionDurability, makeRequests: Parameters<typeof transact>[2]): Promise<void> {
    return this.#watchdog.watch(transact(this.#database, durability, makeRequests));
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
    return this.#transact(durability, (engine, records, after) => {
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
    return this.#watchdog.watch(result);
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
