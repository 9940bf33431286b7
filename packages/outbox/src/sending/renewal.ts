import { ignore } from '@tabtopics/common/waiting';
import { transaction } from 'tabtopics/state';
import { KEYS, type RenewalRecord } from '../records.ts';
import type { Credentials } from '../send-link.ts';
import { announce, hasCode, type Storage } from '../storage.ts';

/** How long a run of `onUnauthorized` stands for all tabs, unless it throws or the server accepts what it gave. */
export const RENEWAL_LEASE_MS = 60_000;

/** Kept across the tries of one value. */
export interface RenewalMemo {
  /** The run whose credentials first met a 403, or `''` for none. */
  forbiddenUnder?: string;
}

/**
 * Renews credentials once for all tabs. It takes no lock, which a hung tab could keep: of all the sends that began
 * after one run, only the first to replace its record makes the next.
 */
export class Renewals {
  readonly #storage: Storage<unknown>;
  /** What a full disk had no room for. It stands for this tab alone, until another record is stored. */
  #unstored: { record: RenewalRecord | undefined; revision: number } | undefined;

  constructor(storage: Storage<unknown>) {
    this.#storage = storage;
  }

  /** Call before the send reads its headers. */
  begin(memo: RenewalMemo): Credentials {
    const last = this.#read(this.#storage.control.get(KEYS.renewal));
    const isRenewed = last?.result === 'returned' || last?.result === 'accepted';
    return {
      renew: (hook) => this.#run(hook, last, last?.result === 'threw' || last?.result === 'accepted'),
      renewOnce: async (hook) => {
        const under = isRenewed ? last.id : '';
        if ((memo.forbiddenUnder ??= under) !== under && isRenewed) return false;
        await this.#run(hook, last, !!last?.result);
        return true;
      },
      noteAccepted: async () => {
        if (last?.result === 'returned') await this.#replace(last, { ...last, result: 'accepted' }).catch(ignore);
      },
    };
  }

  async #run(onUnauthorized: () => unknown, last: RenewalRecord | undefined, isOver: boolean): Promise<void> {
    if (last && !isOver && Math.abs(Date.now() - last.startedAt) < RENEWAL_LEASE_MS) return;
    const run = { id: crypto.randomUUID(), startedAt: Date.now() };
    if (!(await this.#replace(last, run))) return;
    try {
      await onUnauthorized();
    } catch (error) {
      await this.#replace(run, { ...run, result: 'threw' });
      throw error;
    }
    await this.#replace(run, { ...run, result: 'returned' });
    announce(this.#storage, 'retry');
  }

  /** False if another run has begun since `expected`. */
  async #replace(expected: RenewalRecord | undefined, record: RenewalRecord): Promise<boolean> {
    const { session, control } = this.#storage;
    const isExpected = (stored: unknown) => this.#read(stored)?.id === expected?.id;
    try {
      return await transaction(session, (tx) => {
        if (!isExpected(tx.get(control, KEYS.renewal))) return false;
        tx.set(control, KEYS.renewal, record);
        return true;
      });
    } catch (error) {
      if (!hasCode(error, 'QUOTA_EXCEEDED')) throw error;
      if (!isExpected(control.get(KEYS.renewal))) return false;
      this.#unstored = { record, revision: control.getRevision(KEYS.renewal) };
      return true;
    }
  }

  #read(stored: unknown): RenewalRecord | undefined {
    const isCurrent = this.#unstored?.revision === this.#storage.control.getRevision(KEYS.renewal);
    return isCurrent ? this.#unstored!.record : (stored as RenewalRecord | undefined);
  }
}
