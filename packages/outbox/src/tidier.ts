import { ignore, systemTimers } from '@tabtopics/common/waiting';
import { transaction } from 'tabtopics/state';
import type { Ref } from './catalog.ts';
import { addLetter, removeLetters } from './dead-letters.ts';
import { expectValue, offsetOf } from './log-steps.ts';
import { GROUP, KEYS, type StoredOutcome } from './records.ts';
import { removeUntried } from './removal.ts';
import { hasCode, readAt } from './storage.ts';
import type { Store } from './store.ts';
import { CLOCK_CHECK_MS, coalesce, shared } from './waiting.ts';

const RETRY_MS = 1000;

export function expiredError(lastError?: string): { name: string; message: string } {
  const message = `Expired before it was sent.${lastError ? ` The last failure was: ${lastError}` : ''}`;
  return { name: 'Expired', message };
}

/**
 * Removes the values that later ones replace, and makes dead letters of those that expire while they wait. The values
 * themselves say what is to be done, so any tab can do it, and a crash leaves it to the next.
 */
export class Tidier {
  /** Deals with all that was stored before the call. */
  readonly run = shared(() => this.#tidy());
  /** The same, in the background, until it has worked. */
  readonly runSoon: () => void;
  readonly #store: Store<unknown>;
  /** The keys that may have more than one value. */
  readonly #dueKeys = new Set<string>();
  /** Values that have expired but may have been tried, and so are left to their sender. */
  readonly #passedOver = new WeakSet<Ref>();
  #marks: string[] = [];
  #nextExpiryAt = Infinity;
  #cancelTimer = ignore;

  constructor(store: Store<unknown>) {
    this.#store = store;
    this.runSoon = coalesce(async () => void (await this.runIfUsed()), store.signal);
    store.catalog.onAdded = ({ replaceKey, expiresAt = Infinity }) => {
      if (replaceKey) this.#dueKeys.add(replaceKey);
      this.#nextExpiryAt = Math.min(this.#nextExpiryAt, expiresAt);
    };
    store.signal.addEventListener('abort', () => this.#cancelTimer());
    this.runSoon();
  }

  /** For a read, which must not fail because the disk is full. Resolves to whether it has updated the index. */
  async runIfUsed(): Promise<boolean> {
    if (!this.#store.control.has(KEYS.isTidied)) return false;
    await this.run().catch(unlessDiskIsFull);
    return true;
  }

  async #tidy(): Promise<void> {
    try {
      let isUnfinished;
      do {
        await this.#store.catalog.update();
        const keys = [...this.#dueKeys];
        this.#dueKeys.clear();
        const results = await Promise.all(keys.map((key) => this.#replace(key))).catch((error: unknown) => {
          for (const key of keys) this.#dueKeys.add(key);
          throw error;
        });
        isUnfinished = results.includes(false);
      } while (isUnfinished);
      if (this.#nextExpiryAt <= Date.now()) await this.#expire();
      this.#dropStaleMarks();
    } finally {
      this.#setTimer();
    }
  }

  /** In the order in which they will be or were sent. */
  #refsOf(key: string): Ref[] {
    const { dead, pending } = this.#store.catalog;
    return [...(dead.byReplaceKey.get(key) ?? []), ...(pending.byReplaceKey.get(key) ?? [])];
  }

  #markOf(ref: Ref | undefined): string | undefined {
    return ref && (this.#store.control.get(KEYS.replaced(ref.id)) as string | undefined);
  }

  /** False if a value has moved meanwhile, so that the key needs another look. */
  async #replace(key: string): Promise<boolean> {
    const store = this.#store;
    const refs = this.#refsOf(key);
    const latest = refs
      .filter((ref) => !this.#markOf(ref))
      .reduce<Ref | undefined>((best, ref) => (best && isOlder(ref, best) ? best : ref), undefined);
    const latestIndex = latest?.error === undefined ? refs.indexOf(latest!) : -1;
    const results = refs.map(async (ref, index) => {
      if (ref.id === latest?.id) return true;
      const by = latest?.id ?? this.#markOf(ref)!;
      const outcome: StoredOutcome = { status: 'replaced', by };
      if (ref.error !== undefined) return removeLetters(store, [ref], () => outcome);
      // A redriven value has been tried, and so stays, unless it would go after the one that replaces it.
      if (!ref.isRedriven || index > latestIndex) {
        const removal = await removeUntried(store, ref, (tx) => store.results.add(tx, [[ref.id, outcome]]));
        if (removal === 'removed') return true;
      }
      return this.#mark(ref, by);
    });
    const isDone = !(await Promise.all(results)).includes(false);
    if (!isDone) this.#dueKeys.add(key);
    return isDone;
  }

  /** False if it is no longer pending. */
  async #mark(ref: Ref, by: string): Promise<boolean> {
    const { session, pending, control, catalog } = this.#store;
    if (this.#markOf(ref) === by) return true;
    try {
      await transaction(session, (tx) => {
        expectValue(tx, pending, ref.channel, ref.offset, GROUP);
        tx.set(control, KEYS.replaced(ref.id), by);
      });
      return true;
    } catch (error) {
      if (!hasCode(error, 'CONFLICT')) throw error;
      catalog.pending.remove(ref.elementId);
      return false;
    }
  }

  async #expire(): Promise<void> {
    const store = this.#store;
    const nowMs = Date.now();
    const isDue = (ref: Ref) => ref.expiresAt! <= nowMs && !this.#passedOver.has(ref);
    for (const [channel, all] of [...store.catalog.pending.byChannel]) {
      const refs = new Map([...all].filter(isDue).map((ref) => [ref.offset, ref]));
      const elements = await readAt(store.pending, channel, [...refs.keys()]);
      await Promise.all(
        elements.map((element) =>
          removeUntried(store, refs.get(offsetOf(element))!, (tx) => addLetter(tx, store, element, expiredError(), 0)),
        ),
      );
      for (const ref of refs.values()) this.#passedOver.add(ref);
    }
    this.#nextExpiryAt = Infinity;
    for (const ref of store.catalog.pending.all.values()) {
      if (!this.#passedOver.has(ref)) this.#nextExpiryAt = Math.min(this.#nextExpiryAt, ref.expiresAt ?? Infinity);
    }
  }

  /** Release 276b0d1 leaves a value's mark behind when it sends or clears the value. */
  #dropStaleMarks(): void {
    const { control, catalog } = this.#store;
    const prefix = KEYS.replaced('');
    for (const key of this.#marks) {
      const id = key.slice(prefix.length);
      if (control.has(key) && !catalog.pending.byId.has(id) && !catalog.dead.byId.has(id))
        control.delete(key).catch(ignore);
    }
    // Judged by the next update, which is sure to know of their values.
    this.#marks = [...control.keys()].filter((key) => key.startsWith(prefix));
  }

  #setTimer(): void {
    this.#cancelTimer();
    if (this.#nextExpiryAt === Infinity || this.#store.signal.aborted) return;
    const leftMs = this.#nextExpiryAt - Date.now();
    const onTime = () => (this.#nextExpiryAt > Date.now() ? this.#setTimer() : this.runSoon());
    this.#cancelTimer = systemTimers.setTimer(onTime, leftMs > 0 ? Math.min(leftMs, CLOCK_CHECK_MS) : RETRY_MS);
  }
}

/** For a value that stands behind the other. Timestamps can be equal, and a redrive has put an older value there. */
function isOlder(ref: Ref, ahead: Ref): boolean {
  if (ref.enqueuedAt !== ahead.enqueuedAt) return ref.enqueuedAt < ahead.enqueuedAt;
  return !!ref.isRedriven && !ahead.isRedriven;
}

export function unlessDiskIsFull(error: unknown): void {
  if (!hasCode(error, 'QUOTA_EXCEEDED', 'STORAGE_FAILED')) throw error;
}
