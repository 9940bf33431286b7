import { electionLock, successorLock, type Takeover } from '@tabtopics/core/wire';

export interface Incumbent {
  /** Resolves to whether its first engine came to run. */
  readonly started: Promise<boolean>;
  readonly done: Promise<void>;
  resign(): void;
}

interface Bid extends Takeover {
  controller: AbortController;
  isElected?: boolean;
}

/** One context's bid to host the engine. The election is a Web Lock, so there is one winner at a time. */
export class Candidate<H extends Incumbent> {
  /** Set while this candidate hosts. */
  host: H | undefined;
  readonly #name: string;
  readonly #load: () => Promise<() => H>;
  #bid: Bid | undefined;

  /** `load` fetches the engine's code, and resolves to what starts a host. */
  constructor(name: string, load: () => Promise<() => H>) {
    this.#name = name;
    this.#load = load;
  }

  /** Queues for the lock, or takes it from its holder. Rejects only if the engine's code cannot be loaded. */
  async campaign({ shouldSteal, outdatedEngineId }: Takeover): Promise<void> {
    if (this.#bid && (this.#bid.isElected || this.#bid.shouldSteal || !shouldSteal)) return;
    this.withdraw();
    const bid: Bid = (this.#bid = { controller: new AbortController(), shouldSteal });
    const { signal } = bid.controller;
    let host: H | undefined;
    const startHost = async () => {
      bid.isElected = true;
      const createHost = signal.aborted ? undefined : await this.#load();
      if (!signal.aborted) this.host = host ??= createHost!();
    };
    const takeLock = () =>
      signal.aborted ||
      navigator.locks.request(electionLock(this.#name), shouldSteal ? { steal: true } : { signal }, async () => {
        await startHost();
        await host?.done;
        this.#end(bid);
      });
    try {
      // An engine is never deposed for one that cannot run, or the two would take turns.
      if (shouldSteal) await this.#load();
      if (!outdatedEngineId) return void (await takeLock());
      // The database first: an engine that loses that answers what it has stored, and one that loses the lock does not.
      await navigator.locks.request(successorLock(outdatedEngineId), { ifAvailable: true }, async (lock) => {
        if (lock) await startHost();
        if (await host?.started) await takeLock();
      });
    } catch (error) {
      // The request is aborted both when it is withdrawn and when the lock is stolen.
      if ((error as Error).name !== 'AbortError') throw error;
    } finally {
      host?.resign();
      this.#end(bid);
    }
  }

  /** Leaves the queue, so that a tab that later freezes is never handed the lock. */
  withdraw(): void {
    if (this.#bid && !this.#bid.isElected) this.#end(this.#bid);
  }

  resign(): void {
    this.host?.resign();
    if (this.#bid) this.#end(this.#bid);
  }

  #end(bid: Bid): void {
    bid.controller.abort();
    if (this.#bid === bid) this.#bid = this.host = undefined;
  }
}
