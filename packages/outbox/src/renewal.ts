import { ignore } from '@tabtopics/common/waiting';
import type { SharedState, SharedValues } from './shared-state.ts';
import type { Credentials } from './send-link.ts';

/** How long a run of `onUnauthorized` stands for all tabs, unless it throws or the server accepts what it gave. */
export const RENEWAL_LEASE_MS = 60_000;

/** Kept across the tries of one value. */
export interface RenewalMemo {
  /** The run whose credentials first met a 403, or `''` for none. */
  forbiddenUnder?: string;
}

/**
 * One send's part in renewing credentials once for all tabs. It takes no lock, which a hung tab could keep.
 * Each run names the one before as its dedupe key, so of all the sends that began after that one, only one may follow it.
 */
export class Renewal implements Credentials {
  readonly #state: SharedState;
  readonly #last: SharedValues['renewal'];
  readonly #lastResult: string | undefined;
  readonly #memo: RenewalMemo;
  readonly #retryEverywhere: () => void;

  /** `seen` must date from before the send reads its headers. */
  constructor(state: SharedState, seen: SharedValues, memo: RenewalMemo, retryEverywhere: () => void) {
    this.#state = state;
    this.#last = seen.renewal;
    this.#lastResult = seen.outcome?.id === seen.renewal?.id ? seen.outcome?.result : undefined;
    this.#memo = memo;
    this.#retryEverywhere = retryEverywhere;
  }

  renew(onUnauthorized: () => unknown): Promise<void> {
    return this.#run(onUnauthorized, this.#lastResult === 'threw' || this.#lastResult === 'accepted');
  }

  async renewOnce(onUnauthorized: () => unknown): Promise<boolean> {
    const isRenewed = this.#lastResult === 'returned' || this.#lastResult === 'accepted';
    const under = isRenewed ? this.#last!.id : '';
    if ((this.#memo.forbiddenUnder ??= under) !== under && isRenewed) return false;
    await this.#run(onUnauthorized, !!this.#lastResult);
    return true;
  }

  async #run(onUnauthorized: () => unknown, isOver: boolean): Promise<void> {
    const last = this.#last;
    if (last && !isOver && Math.abs(Date.now() - last.startedAt) < RENEWAL_LEASE_MS) return;

    const id = crypto.randomUUID();
    await this.#state.set('renewal', { id, startedAt: Date.now() }, `after:${last?.id ?? ''}`);
    if ((await this.#state.get()).renewal?.id !== id) return;
    try {
      await onUnauthorized();
    } catch (error) {
      await this.#finish(id, 'threw');
      throw error;
    }
    await this.#finish(id, 'returned');
    this.#retryEverywhere();
  }

  async noteAccepted(): Promise<void> {
    if (this.#lastResult !== 'returned') return;
    const { id } = this.#last!;
    await this.#state.set('outcome', { id, result: 'accepted' }, `accepted:${id}`).catch(ignore);
  }

  async #finish(id: string, result: 'threw' | 'returned'): Promise<void> {
    // A run that outlasted its lease must not hide the outcome of the next.
    if ((await this.#state.get()).renewal?.id === id) await this.#state.set('outcome', { id, result });
  }
}
