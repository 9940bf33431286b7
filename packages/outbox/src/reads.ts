import { unpackForm } from './forms.ts';
import { oldestFirst } from './order.ts';
import type { Tidier } from './tidier.ts';
import { offsetOf } from './log-steps.ts';
import type { Pause } from './pause.ts';
import { GROUP, failureAt, idOf } from './records.ts';
import { channelsOf, readAll, readChannelRecord, readFirst } from './storage.ts';
import type { Store } from './store.ts';
import type { Blocked, OutboxState, Outcome } from './types.ts';

export function countPending({ pending }: Store<unknown>): Promise<number> {
  return pending.getRemainingMessages(GROUP);
}

/** The queue is counted first, so that a value on its way to the dead letters is never in neither count. */
export async function readState({ store, pause }: { store: Store<unknown>; pause: Pause }): Promise<OutboxState> {
  const pending = await countPending(store);
  const [paused, blocked] = await Promise.all([pause.get(), pending && findBlocked(store), store.catalog.updateDead()]);
  return { pending, dead: store.catalog.dead.byId.size, paused, ...(blocked && { blocked }) };
}

/** A failure counts only while its value is at the front, since whatever removed the value may have left the record. */
async function findBlocked(store: Store<unknown>): Promise<Blocked | undefined> {
  const failures = channelsOf(store).flatMap((channel) => {
    const failure = readChannelRecord(store, channel)?.failure;
    return failure ? [{ ...failure, channel }] : [];
  });
  for (const { channel, offset, id, error, since, retryAt } of failures.sort((a, b) => a.enqueuedAt - b.enqueuedAt)) {
    const front = await readFirst(store, channel);
    if (front && offsetOf(front) === offset) return { id, error, since, retryAt };
  }
  return undefined;
}

export async function listPending<V>(store: Store<V>): Promise<{ id: string; value: V; attempts: number }[]> {
  const channels = await Promise.all(
    channelsOf(store).map((channel) => readAll(store.pending, channel, { group: GROUP })),
  );
  const failures = channelsOf(store).map((channel) => readChannelRecord(store, channel)?.failure);
  return oldestFirst(channels).map((element) => ({
    id: idOf(element),
    value: unpackForm(element.value.value),
    attempts: (failureAt(offsetOf(element), failures[element.channel]) ?? element).attempts,
  }));
}

/** Nothing while the value is pending. */
export async function findOutcome(
  { store: { catalog, results }, tidier }: { store: Store<unknown>; tidier: Tidier },
  id: string,
): Promise<Outcome | undefined> {
  // A value that becomes a dead letter during one update of the index may be in neither half until the next.
  for (let round = 0; round < 2 && !results.get(id); round++) {
    if (!(await tidier.runIfUsed())) await catalog.update();
    if (results.get(id)) break;
    if (catalog.pending.byId.has(id)) return undefined;
    const letter = catalog.dead.find(id).at(-1);
    if (letter) return { status: 'dead', error: letter.error! };
  }
  return results.get(id) ?? { status: 'unknown' };
}
