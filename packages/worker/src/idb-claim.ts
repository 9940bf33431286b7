// How an engine takes the database over from the last: the records of the object store `engine`.
import type { Runtime, UnloadJournal } from '@tabtopics/core/wire';
import type { IDBPDatabase } from 'idb';
import { ROLE, commitEarly, nameOf, transact } from './idb-database.ts';

export const IDENTITY = 'identity';
export const JOURNAL = 'will';
/** A full disk takes no put, but a removal. So each claim sets epochs aside, and one on a full disk removes its own. */
export const SPARE_EPOCH = 'epoch';
const SPARE_EPOCH_COUNT = 32;
/**
 * The fence. `role` has a unique index, and each engine writes this under a key of its own in every transaction, so a
 * deposed engine's transaction breaks the index and aborts. Reading an epoch instead would cost a round trip, during
 * which a hung tab would hold the database against its successor.
 */
export const WRITER = { [ROLE]: 'writer' };

export interface Identity {
  storeId: string;
  /** The highest that has been used or set aside. */
  epoch: number;
}

export interface Claim extends Identity {
  /** False on a full disk once the spare epochs have run out. */
  isEpochSaved: boolean;
  /** The lowest spare epoch that it left. Any later claim removes that one, even on a full disk. */
  nextSpare: number | undefined;
  /** The identity's epoch, as it left it. Any later engine changes that once it has room. */
  storedEpoch: number;
  journals: UnloadJournal[];
  journalKeys: IDBValidKey[];
}

/** Deposes every earlier engine. On a full disk only their fence is removed, and the first engine to write wins. */
export function claim(database: IDBPDatabase, fenceKey: string, runtime: Runtime): Promise<Claim> {
  return claimAs(database, runtime, fenceKey).catch((error: unknown) => {
    if (nameOf(error) !== 'QuotaExceededError') throw error;
    return claimAs(database, runtime);
  });
}

/** With no `fenceKey` it puts nothing, unless the database is new. */
async function claimAs(database: IDBPDatabase, runtime: Runtime, fenceKey?: string): Promise<Claim> {
  const journals: UnloadJournal[] = [];
  let claimed: Claim | undefined;
  await transact(database, 'strict', (engine, _, after) => {
    const identityRequest = engine.get(IDENTITY);
    const keysRequest = engine.getAllKeys(IDBKeyRange.lowerBound([SPARE_EPOCH]));
    after(keysRequest, () => {
      const stored = identityRequest.result as Identity | undefined;
      const keys = keysRequest.result as [kind: string, number][];
      const [spare, secondSpare] = keys.flatMap(([kind, number]) => (kind === SPARE_EPOCH ? [number] : []));
      const storeId = stored?.storeId ?? runtime.randomId();
      // The first release removes the spares, and on a full disk it uses the next epoch without storing it.
      const epoch = spare ?? (stored ? stored.epoch + (fenceKey ? 2 : 1) : 1);
      const journalKeys = keys.filter(([kind]) => kind === JOURNAL);
      const storedEpoch = fenceKey || !stored ? epoch + SPARE_EPOCH_COUNT : stored.epoch;
      claimed = {
        storeId,
        epoch,
        isEpochSaved: !!(fenceKey ?? spare),
        nextSpare: fenceKey ? epoch + 1 : secondSpare,
        storedEpoch,
        journals,
        journalKeys,
      };

      for (const key of journalKeys) {
        const request = engine.get(key);
        request.onsuccess = () => journals.push(request.result as UnloadJournal);
        // An unreadable journal must not keep every engine from starting.
        request.onerror = (event) => event.preventDefault();
      }
      engine.delete(IDBKeyRange.upperBound(IDENTITY, true));
      engine.delete(IDBKeyRange.bound(IDENTITY, [SPARE_EPOCH, fenceKey ? Infinity : epoch], true));
      if (fenceKey || !stored) engine.put({ storeId, epoch: storedEpoch } satisfies Identity, IDENTITY);
      if (!fenceKey) return;
      for (let count = 1; count <= SPARE_EPOCH_COUNT; count++) engine.put(0, [SPARE_EPOCH, epoch + count]);
      engine.put(WRITER, fenceKey);
    });
  });
  return claimed!;
}

/**
 * Calling `commit()` saves a round trip, during which a hung host would hold the database. But Firefox then commits
 * unless it is the last request that fails, which would let through both a deposed engine's write and half of one.
 */
export function isEarlyCommitAtomic(database: IDBPDatabase): Promise<boolean> {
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
