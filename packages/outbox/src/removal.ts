// Takes a value out of the queue before its turn. The value is erased from the topic, so no release can find it later.
import { transaction, type Transaction } from 'tabtopics/state';
import { pendingRef, type Ref } from './catalog.ts';
import { removeLetters } from './dead-letters.ts';
import { offsetOf, parseElementId, removeValues } from './log-steps.ts';
import { GROUP, KEYS, idOf, type StoredOutcome } from './records.ts';
import { announce, asChannelRecord, hasCode, readFirst } from './storage.ts';
import type { Store } from './store.ts';
import { WaitingRoom } from './waiting.ts';

/** How long a sender has to give up its claim on a value that it has not begun to send. */
const UNCLAIM_WAIT_MS = 2000;

/** `gone`: it is no longer pending. `tried`: a request with it may have left, so it stays. */
export type Removal = 'removed' | 'gone' | 'tried';

/** Removes a value only if no request with it can have left. `record` adds what is to be stored with that. */
export async function removeUntried(
  store: Store<unknown>,
  ref: Ref,
  record: (tx: Transaction) => void,
): Promise<Removal> {
  const { session, control, ledger, signal } = store;
  const key = KEYS.channel(ref.channel);
  const claims = new WaitingRoom();
  const unsubscribe = control.subscribe((changes) => changes.some((change) => change.key === key) && claims.callAll());
  try {
    for (const deadline = Date.now() + UNCLAIM_WAIT_MS; ;) {
      const revision = control.getRevision(key);
      const result = await transaction(session, (tx) => {
        const { claimed = 0, tried = 0 } = asChannelRecord(store, tx.get(control, key)) ?? {};
        if (!ref.ledger || ref.ledger !== tx.get(ledger, KEYS.token) || ref.offset < tried) return 'tried';
        if (ref.offset < claimed) return 'claimed';
        remove(store, tx, ref, true);
        record(tx);
        return 'removed';
      });
      const leftMs = deadline - Date.now();
      if (result !== 'claimed') return result;
      if (leftMs <= 0 || leftMs > UNCLAIM_WAIT_MS) return 'tried';
      announce(store, 'unclaim');
      if (revision === control.getRevision(key)) await claims.wait(signal, leftMs);
    }
  } catch (error) {
    if (hasCode(error, 'CONFLICT')) return 'gone';
    // A tab of release 276b0d1, which claims nothing, has had the channel since the value was stored.
    if (hasCode(error, 'NOT_OWNER')) return 'tried';
    throw error;
  } finally {
    unsubscribe();
  }
}

export async function cancel(store: Store<unknown>, id: string, isForced: boolean): Promise<boolean> {
  const { session, catalog, results } = store;
  const outcome: StoredOutcome = { status: 'cancelled' };
  const record = (tx: Transaction) => results.add(tx, [[id, outcome]]);
  while (!results.get(id)) {
    const ref = await findPending(store, id);
    if (!ref) {
      if (!isForced) return false;
      await catalog.updateDead();
      const letters = catalog.dead.find(id);
      if (!letters.length || (await removeLetters(store, letters, () => outcome))) return false;
      continue;
    }
    const removal = ref.isRedriven ? 'tried' : await removeUntried(store, ref, record);
    if (removal === 'removed' || !isForced) return removal === 'removed';
    try {
      await transaction(session, (tx) => {
        remove(store, tx, ref, false);
        record(tx);
      });
    } catch (error) {
      if (!hasCode(error, 'CONFLICT')) throw error;
      catalog.pending.remove(ref.elementId);
    }
  }
  return false;
}

function remove(store: Store<unknown>, tx: Transaction, { id, channel, offset }: Ref, isGuarded: boolean): void {
  const { pending, control, notices } = store;
  removeValues(tx, pending, channel, [offset], { group: GROUP, isGuarded });
  tx.set(control, KEYS.removal, true);
  tx.delete(control, KEYS.replaced(id));
  tx.publish(notices, 'changed');
}

/** Most ids say where their value is, which spares a tab the building of its index. */
async function findPending(store: Store<unknown>, id: string): Promise<Ref | undefined> {
  const { pending, catalog } = store;
  const place = parseElementId(id);
  const isOurs = place && place.channel < pending.getChannelCount();
  const element = isOurs && (await readFirst(store, place.channel, place.offset));
  if (element && idOf(element) === id && offsetOf(element) === place.offset) return pendingRef(element);
  await catalog.update();
  return catalog.pending.find(id)[0];
}
