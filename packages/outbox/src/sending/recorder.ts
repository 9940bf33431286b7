// Stores what a sender has done, so that a value leaves the queue together with its outcome and what `onSent` writes.
import { callSafely, logError } from '@tabtopics/common/callbacks';
import { storedBytesOf } from '@tabtopics/common/snapshot';
import { ignore, sleep, systemTimers } from '@tabtopics/common/waiting';
import { TopicError } from 'tabtopics';
import { transaction, type Transaction } from 'tabtopics/state';
import { addLetter } from '../dead-letters.ts';
import { expectValue, offsetOf, type ChannelLease } from '../log-steps.ts';
import { KEPT_OUTCOMES } from '../outcomes.ts';
import { GROUP, KEYS, idOf, type ChannelRecord, type Letter, type StoredOutcome } from '../records.ts';
import { announce, hasCode, restoreToken } from '../storage.ts';
import type { Store } from '../store.ts';
import type { Options } from '../options.ts';
import { coalesce } from '../waiting.ts';
import { copyOfValue, isResponse, type Queued } from './attempt.ts';

const MAX_RESULT_BYTES = 64 * 1024;
/** How far other tabs' counts may lag while a backlog is being sent. */
const MAX_LAG_MS = 100;
const MAX_RETRY_DELAY_MS = 1000;

/** A value that is done with. It is a dead letter if it has an `error`. */
export interface Finished<V> {
  element: Queued<V>;
  result?: unknown;
  error?: Letter<V>['error'];
  attempts: number;
}

export interface Progress<V> {
  lease: ChannelLease;
  record: ChannelRecord;
  /** In order, from the front of the channel. */
  finished: Finished<V>[];
  /** Nothing more is known to be coming, so other tabs are told at once. */
  isLast: boolean;
  signal: AbortSignal;
}

/** What to leave out of a transaction that has failed, in the order in which that is tried. */
const FALLBACKS = [{}, { omitsResult: true }, { omitsOnSent: true }, { omitsResult: true, omitsOnSent: true }];
type Fallback = (typeof FALLBACKS)[number];

export class Recorder<V> {
  readonly #store: Store<V>;
  readonly #options: Options<V>;
  /** Values that left the queue while the disk was full, whose outcomes and `onSent` are still to be stored. */
  #overdue: Finished<V>[] = [];
  readonly #storeOverdueSoon: () => void;
  #storingOverdue: Promise<void> | undefined;
  #announcedAt = -Infinity;
  #cancelAnnouncement: (() => void) | undefined;

  constructor(store: Store<V>, options: Options<V>) {
    this.#store = store;
    this.#options = options;
    this.#storeOverdueSoon = coalesce(() => this.#storeOverdue(), store.signal);
  }

  forgetOverdue(): void {
    this.#overdue = [];
  }

  /** Resolves once the claim in the record holds, and the finished values have left the queue. */
  async store(progress: Progress<V>): Promise<void> {
    const { lease, signal } = progress;
    let { finished } = progress;
    for (let delayMs = 10; ; delayMs = Math.min(MAX_RETRY_DELAY_MS, 2 * delayMs)) {
      try {
        // Earlier values' `onSent` goes first.
        if (this.#overdue.length) await this.#storeOverdue();
        return await this.#settle(finished, (tx, items) => this.#addProgress(tx, progress, items));
      } catch (error) {
        if (!hasCode(error, 'QUOTA_EXCEEDED', 'STORAGE_FAILED', 'BACKLOG_FULL')) throw error;
        finished = finished.filter(({ element }) => offsetOf(element) >= lease.committed);
        if (hasCode(error, 'QUOTA_EXCEEDED')) {
          await this.#storeWithNoSpace(lease, finished, error).then(
            (left) => (finished = left),
            (failure: unknown) => hasCode(failure, 'QUOTA_EXCEEDED', 'STORAGE_FAILED') || Promise.reject(failure),
          );
          if (!finished.length && !this.#store.ledger.has(KEYS.token)) return;
        }
        await sleep(systemTimers, delayMs, signal);
        signal.throwIfAborted();
      }
    }
  }

  /** Resolves to what cannot leave the queue: a dead letter needs room, and holds up the values behind it. */
  async #storeWithNoSpace(lease: ChannelLease, finished: Finished<V>[], error: unknown): Promise<Finished<V>[]> {
    const store = this.#store;
    // The claim cannot be stored, so from now on no value that is pending can be said not to have left.
    await transaction(store.session, (tx) => {
      lease.fence(tx);
      tx.delete(store.ledger, KEYS.token);
    });
    const present = finished.filter(({ element }) => !store.results.isRemoved(idOf(element)));
    const deadIndex = present.findIndex((item) => item.error);
    const sent = deadIndex < 0 ? present : present.slice(0, deadIndex);
    if (sent.length) {
      const last = offsetOf(sent.at(-1)!.element);
      // Ahead of the commit, so that no tab finds the values gone with no outcome.
      announce(
        store,
        sent.map((item) => [idOf(item.element), sentOutcome(item)]),
      );
      await transaction(store.session, (tx) => {
        expectValue(tx, store.pending, lease.channel, last, GROUP);
        lease.commit(tx, last);
      });
      lease.committed = last + 1;
      announce(store, 'changed');
      this.#overdue.push(...sent);
      for (const lost of this.#overdue.splice(0, this.#overdue.length - KEPT_OUTCOMES)) {
        if (this.#options.onSent) this.#report(error, lost);
      }
      // The commit may have made room, and later sends should see what `onSent` writes.
      await this.#storeOverdue().catch(this.#storeOverdueSoon);
    }
    return present.slice(sent.length);
  }

  /** One call at a time does the work, since each value's `onSent` must be stored once. */
  #storeOverdue(): Promise<void> {
    return (this.#storingOverdue ??= (async () => {
      for (let item; (item = this.#overdue[0]);) {
        await this.#settle([item], ignore);
        if (this.#overdue[0] === item) this.#overdue.shift();
      }
    })().finally(() => (this.#storingOverdue = undefined)));
  }

  /** Stores the items. Whatever is wrong with one's result or `onSent` costs only that. */
  async #settle(items: Finished<V>[], addRest: (tx: Transaction, items: Finished<V>[]) => (() => void) | void) {
    let onSentError: unknown;
    for (const fallback of FALLBACKS) {
      try {
        const { settled, afterwards } = await this.#transact((tx) => {
          // Read so that this runs again if one of them is removed by force meanwhile.
          if (items.length) tx.get(this.#store.control, KEYS.removal);
          const settled = items.filter(({ element }) => !this.#store.results.isRemoved(idOf(element)));
          const afterwards = addRest(tx, settled);
          this.#addOutcomes(tx, settled, fallback);
          restoreToken(tx, this.#store);
          return { settled, afterwards };
        });
        afterwards?.();
        if (fallback.omitsOnSent && settled[0]) this.#report(onSentError, settled[0]);
        return;
      } catch (error) {
        const isOurs = !(error instanceof OnSentError);
        const isLasting = !hasCode(error, 'QUOTA_EXCEEDED', 'STORAGE_FAILED', 'BACKLOG_FULL', 'CLOSED');
        if (isOurs && (!isLasting || !items.length)) throw error;
        if (items.length > 1) break;
        if (fallback === FALLBACKS.at(-1)) throw error;
        if (!fallback.omitsOnSent) onSentError = isOurs ? error : error.cause;
      }
    }
    const half = items.length >> 1;
    await this.#settle(items.slice(0, half), addRest);
    await this.#settle(items.slice(half), addRest);
  }

  /** A write whose reply was lost while the page slept fails with `CLOSED`. These are safe to run again. */
  #transact<T>(write: (tx: Transaction) => T): Promise<T> {
    const run = () => transaction(this.#store.session, write);
    return run().catch((error: unknown) => (hasCode(error, 'CLOSED') ? run() : Promise.reject(error)));
  }

  #addProgress(tx: Transaction, { lease, record, isLast }: Progress<V>, items: Finished<V>[]): () => void {
    const { control, pending, notices } = this.#store;
    const [first, last] = [items[0], items.at(-1)];
    if (first) {
      expectValue(tx, pending, lease.channel, offsetOf(first.element), GROUP);
      lease.commit(tx, offsetOf(last!.element));
    } else lease.fence(tx);
    tx.set(control, KEYS.channel(lease.channel), record);
    const isAnnounced = first && (isLast || Math.abs(Date.now() - this.#announcedAt) >= MAX_LAG_MS);
    if (isAnnounced) tx.publish(notices, 'changed');
    return () => {
      if (last) lease.committed = offsetOf(last.element) + 1;
      if (isAnnounced) this.#noteAnnouncement();
      else if (first) this.#cancelAnnouncement ??= systemTimers.setTimer(() => this.announce(), MAX_LAG_MS);
    };
  }

  /** Tells every tab that values have left the queue. */
  announce(): void {
    this.#noteAnnouncement();
    announce(this.#store, 'changed');
  }

  /** The same, if some have left since the last time. */
  announceIfDue(): void {
    if (this.#cancelAnnouncement) this.announce();
  }

  #noteAnnouncement(): void {
    this.#cancelAnnouncement?.();
    this.#cancelAnnouncement = undefined;
    this.#announcedAt = Date.now();
  }

  #addOutcomes(tx: Transaction, items: Finished<V>[], { omitsResult, omitsOnSent }: Fallback): void {
    const store = this.#store;
    const outcomes: [string, StoredOutcome][] = [];
    for (const item of items) {
      const { element, error, attempts } = item;
      const id = idOf(element);
      const by = element.value.replaceKey && (tx.get(store.control, KEYS.replaced(id)) as string | undefined);
      if (by) tx.delete(store.control, KEYS.replaced(id));
      // This tab may be removing it by force just now, or it was sent before a commit that a full disk lost.
      if (error && (tx.get(store.outcomes, id) ?? store.results.get(id))) continue;
      if (error && by) outcomes.push([id, { status: 'replaced', by }]);
      else if (error) addLetter(tx, store, element, error, attempts);
      else {
        outcomes.push([id, omitsResult ? { status: 'sent', result: undefined } : sentOutcome(item)]);
        // A commit that a full disk put off can be lost, and then another tab sends the value again.
        if (!omitsOnSent && this.#options.onSent && tx.get(store.outcomes, id)?.status !== 'sent')
          this.#runOnSent(tx, item);
      }
    }
    store.results.add(tx, outcomes);
  }

  #runOnSent(tx: Transaction, { element, result }: Finished<V>): void {
    try {
      const returned: unknown = this.#options.onSent?.(tx, { id: idOf(element), value: copyOfValue(element), result });
      if (!(returned instanceof Promise)) return;
      returned.catch(ignore);
      throw new TopicError('INVALID_ARGUMENT', 'onSent must be synchronous, but returned a promise.');
    } catch (cause) {
      throw new OnSentError('onSent failed.', { cause });
    }
  }

  #report(error: unknown, { element }: Finished<V>): void {
    const { onError = logError } = this.#options;
    void callSafely(() => onError(error, { id: idOf(element), value: copyOfValue(element) }));
  }
}

class OnSentError extends Error {}

function sentOutcome({ result }: Finished<unknown>): StoredOutcome {
  const isKept = result !== undefined && !isResponse(result) && storedBytesOf(result) < MAX_RESULT_BYTES;
  return { status: 'sent', result: isKept ? result : undefined };
}
