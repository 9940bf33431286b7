// Each change to the dead letters erases the letter's record in the same transaction, so of two tabs that try, one fails.
import { ignore } from '@tabtopics/common/waiting';
import type { StoredElement } from 'tabtopics';
import { transaction, type Transaction } from 'tabtopics/state';
import type { Ref } from './catalog.ts';
import { unpackForm } from './forms.ts';
import { offsetOf, positionBefore, removeValues } from './log-steps.ts';
import { createEntry } from './order.ts';
import { GROUP, KEYS, enqueuedAtOf, errorOf, idOf, type Entry, type Letter, type StoredOutcome } from './records.ts';
import { announce, hasCode, readAt } from './storage.ts';
import type { Store } from './store.ts';

/** Letters are moved this many at a time, which bounds the memory and the transaction that it takes. */
const LETTERS_PER_MOVE = 1000;

export function addLetter<V>(
  tx: Transaction,
  { pending, dead }: Store<V>,
  { id, channel, timestamp, value }: StoredElement<Entry<V>>,
  error: Letter<V>['error'],
  attempts: number,
): void {
  const letter = { value, error, attempts, id, topic: pending.getName(), group: GROUP, channel, timestamp };
  tx.publish(dead, letter, { orderId: 0 });
}

export async function listLetters<V>(store: Store<V>): Promise<{ id: string; value: V; error: string }[]> {
  for (;;) {
    await store.catalog.updateDead();
    const refs = inOrder([...store.catalog.dead.all.values()]);
    const letters = await readLetters(store, refs);
    if (!letters) continue;
    return latestOfEach(letters).map((letter) => ({
      id: idOf(letter),
      value: unpackForm(letter.value.value),
      error: errorOf(letter),
    }));
  }
}

/** No `ids` means all. */
export async function redrive<V>(store: Store<V>, ids: string[] | undefined): Promise<void> {
  const { session, catalog, pending, ledger } = store;
  await catalog.updateDead();
  // Chosen once, so that a value which fails again meanwhile is left where it is.
  const chosen = ids ? [...new Set(ids)].flatMap((id) => catalog.dead.find(id)) : [...catalog.dead.all.values()];
  await moveInParts(store, inOrder(chosen), (refs, letters) =>
    transaction(session, (tx) => {
      erase(tx, store, refs);
      for (const letter of latestOfEach(letters)) {
        const { value, replaceKey } = letter.value;
        const fields = { id: idOf(letter), enqueuedAt: enqueuedAtOf(letter), ...(replaceKey && { replaceKey }) };
        tx.publish(pending, { ...createEntry(value, ledger.get(KEYS.token)), ...fields }, { orderId: letter.channel });
      }
      if (refs.some(({ replaceKey }) => replaceKey)) tx.publish(store.notices, 'tidy');
    }),
  );
  await compact(store);
}

export async function discard(store: Store<unknown>, ids: string[]): Promise<void> {
  const { catalog } = store;
  await catalog.updateDead();
  let refs: Ref[];
  do refs = [...new Set(ids)].flatMap((id) => catalog.dead.find(id));
  while (refs.length && !(await removeLetters(store, refs, ({ error }) => ({ status: 'dead', error: error! }))));
}

/** False, with nothing changed and the index brought up to date, if one of them has gone or moved. */
export async function removeLetters(store: Store<unknown>, refs: Ref[], outcomeOf: (ref: Ref) => StoredOutcome) {
  const { session, catalog, results, control } = store;
  const end = catalog.dead.ends.get(0)!;
  const isAll = refs.length === catalog.dead.all.size;
  const outcomes = refs.map((ref): [string, StoredOutcome] => [ref.id, outcomeOf(ref)]);
  try {
    await transaction(session, (tx) => {
      erase(tx, store, refs);
      results.add(tx, outcomes);
      for (const { id, replaceKey } of refs) if (replaceKey) tx.delete(control, KEYS.replaced(id));
    });
  } catch (error) {
    if (hasCode(error, 'CONFLICT')) return forgetGone(store, refs).then(() => false);
    if (!hasCode(error, 'QUOTA_EXCEEDED') || !isAll) throw error;
    // Trimming takes no space, so a full disk does not stand in the way of dropping them all.
    await trim(store, end);
    announce(store, outcomes);
  }
  await compact(store);
  return true;
}

function erase(tx: Transaction, { dead, notices }: Store<unknown>, refs: Ref[]): void {
  removeValues(tx, dead, 0, offsetsOf(refs));
  // How each tab's index hears of it.
  tx.publish(dead, { removed: refs.map(({ elementId }) => elementId) }, { orderId: 0 });
  tx.publish(notices, 'dropped');
}

/** Once most of the topic is waste, the rest moves to the back. Should that fail, the next removal does it. */
async function compact(store: Store<unknown>): Promise<void> {
  const { session, catalog, dead } = store;
  async function run(): Promise<void> {
    await catalog.updateDead();
    const { all, ends } = catalog.dead;
    const end = ends.get(0)!;
    const [first] = all.values();
    if (first && end - first.offset > 2 * all.size) {
      await moveInParts(store, [...all.values()], (refs, letters) =>
        transaction(session, (tx) => {
          removeValues(tx, dead, 0, offsetsOf(refs));
          refs.forEach(({ firstOffset }, index) => {
            tx.publish(dead, { ...letters[index]!, firstPosition: positionBefore(firstOffset! + 1) }, { orderId: 0 });
          });
        }),
      );
    } else if (first) return;
    await trim(store, end);
  }
  await run().catch(ignore);
}

async function trim(store: Store<unknown>, end: number): Promise<void> {
  await store.dead.clear(new Map([[0, positionBefore(end)]]));
  announce(store, 'dropped');
}

/** Gives `move` each of the letters that is still there, wherever it now is. */
async function moveInParts<V>(
  store: Store<V>,
  chosen: Ref[],
  move: (refs: Ref[], letters: Letter<V>[]) => Promise<unknown>,
): Promise<void> {
  for (let index = 0, length = LETTERS_PER_MOVE; index < chosen.length;) {
    const refs = chosen
      .slice(index, index + length)
      .flatMap(({ elementId }) => store.catalog.dead.all.get(elementId) ?? []);
    const letters = await readLetters(store, refs);
    if (!letters) continue;
    try {
      if (refs.length) await move(refs, letters);
      index += length;
    } catch (error) {
      if (hasCode(error, 'TOO_LARGE') && length > 1) length >>= 1;
      else if (hasCode(error, 'CONFLICT')) await forgetGone(store, refs);
      else throw error;
    }
  }
}

/** Nothing if one of them has gone or moved, in which case the index is brought up to date. */
async function readLetters<V>(store: Store<V>, refs: Ref[]): Promise<Letter<V>[] | undefined> {
  const elements = await readAt(store.dead, 0, offsetsOf(refs));
  if (elements.length < refs.length) return forgetGone(store, refs).then(ignore) as Promise<undefined>;
  const byOffset = new Map(elements.map((element) => [offsetOf(element), element.value as Letter<V>]));
  return refs.map(({ offset }) => byOffset.get(offset)!);
}

/** A record that has been damaged goes with no word, so the index is also checked against the topic. */
async function forgetGone({ catalog, dead }: Store<unknown>, refs: Ref[]): Promise<void> {
  const stored = new Set((await readAt(dead, 0, offsetsOf(refs))).map(offsetOf));
  await catalog.updateDead();
  for (const ref of refs) {
    if (!stored.has(ref.offset) && catalog.dead.all.get(ref.elementId) === ref) catalog.dead.remove(ref.elementId);
  }
}

function offsetsOf(refs: Ref[]): number[] {
  return refs.map(({ offset }) => offset);
}

function inOrder(refs: Ref[]): Ref[] {
  return refs.sort((a, b) => a.firstOffset! - b.firstOffset!);
}

function latestOfEach<V>(letters: Letter<V>[]): Letter<V>[] {
  return [...new Map(letters.map((letter) => [idOf(letter), letter])).values()];
}
