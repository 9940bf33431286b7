import { snapshot } from '@tabtopics/common/snapshot';
import { ignore } from '@tabtopics/common/waiting';
import { TopicError, type Publisher } from 'tabtopics';
import { transaction, type Transaction } from 'tabtopics/state';
import { packForm } from './forms.ts';
import type { Options } from './options.ts';
import { createEntry } from './order.ts';
import { KEYS, type Entry } from './records.ts';
import { announce, restoreToken } from './storage.ts';
import type { Store } from './store.ts';
import type { Tidier } from './tidier.ts';
import type { EnqueueOptions } from './types.ts';

/** For a value that has to wait before it is published. */
export function captureValue<V>(value: V, label: string): V {
  try {
    return snapshot(packForm(value));
  } catch (cause) {
    const message = `${label}it takes only values that structured clone can store: ${String(cause)}`;
    throw new TopicError('INVALID_VALUE', message, { cause });
  }
}

export async function enqueue<V>(
  { store, queue, tidier }: { store: Store<V>; queue: Publisher<Entry<V>>; tidier: Tidier },
  value: V,
  options: EnqueueOptions = {},
): Promise<{ id: string }> {
  const { dedupeKey } = options;
  const entry = toEntry(store, value, options);
  if (!entry.ledger) transaction(store.session, (tx) => restoreToken(tx, store)).catch(ignore);
  const isTidied = needsTidying(entry);
  if (isTidied && !store.control.has(KEYS.isTidied)) store.control.set(KEYS.isTidied, true).catch(ignore);
  const { id } = await queue.publish(entry, dedupeKey === undefined ? undefined : { dedupeKey });
  if (isTidied) {
    announce(store, 'tidy');
    // The value is stored whatever comes of this, and its sender does the same before it goes.
    await tidier.run().catch(ignore);
  }
  return { id };
}

export function enqueueIn<V>(
  store: Store<V>,
  tx: Transaction,
  value: V,
  orderBy: Options<V>['orderBy'],
  options: EnqueueOptions = {},
): string {
  // An element has no id until it is stored.
  const id = crypto.randomUUID();
  const entry = { ...toEntry(store, value, options), id };
  tx.publish(store.pending, entry, { orderId: orderBy ? orderKeyOf(orderBy, value) : 0 });
  if (needsTidying(entry)) {
    if (!store.control.has(KEYS.isTidied)) tx.set(store.control, KEYS.isTidied, true);
    tx.publish(store.notices, 'tidy');
  }
  return id;
}

function orderKeyOf<V>(orderBy: (value: V) => string | number, value: V): string | number {
  try {
    const key = orderBy(value);
    if (typeof key === 'string' || typeof key === 'number') return key;
    throw new TypeError(`it gave ${String(key)}, not a string or a number`);
  } catch (cause) {
    throw new TopicError('INVALID_VALUE', `orderBy failed: ${String(cause)}`, { cause });
  }
}

function toEntry<V>({ ledger }: Store<V>, value: V, { replaceKey, delayMs, expiryMs = Infinity }: EnqueueOptions) {
  const entry = createEntry(packForm(value), ledger.get(KEYS.token));
  if (replaceKey) entry.replaceKey = replaceKey;
  if (delayMs) entry.delay = [Date.now(), delayMs];
  if (expiryMs < Infinity) entry.expiresAt = Date.now() + expiryMs;
  return entry;
}

function needsTidying({ replaceKey, expiresAt }: Entry<unknown>): boolean {
  return replaceKey !== undefined || expiresAt !== undefined;
}
