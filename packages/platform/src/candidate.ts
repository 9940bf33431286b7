import { electionLock } from '@tabtopics/core/wire';

export interface Incumbent {
  readonly done: Promise<void>;
  resign(): void;
}

/** One context's bid to host the engine. The election is a Web Lock, so there is one winner at a time. */
export class Candidate<H extends Incumbent> {
  /** Set while this candidate holds the lock. */
  host: H | undefined;
  readonly #name: string;
  readonly #createHost: () => Promise<H>;
  #bid: { controller: AbortController; isElected: boolean } | undefined;

  constructor(name: string, createHost: () => Promise<H>) {
    this.#name = name;
    this.#createHost = createHost;
  }

  /** Queues for the lock, or takes it from a holder that has hung. Rejects only if the host cannot be created. */
  async campaign(shouldSteal: boolean): Promise<void> {
    if (this.#bid && (this.#bid.isElected || !shouldSteal)) return;
    this.withdraw();
    const bid = (this.#bid = { controller: new AbortController(), isElected: false as boolean });
    const { signal } = bid.controller;
    let host: H | undefined;
    try {
      await navigator.locks.request(electionLock(this.#name), shouldSteal ? { steal: true } : { signal }, async () => {
        if (signal.aborted) return;
        bid.isElected = true;
        host = await this.#createHost();
        if (signal.aborted) return host.resign();
        this.host = host;
        await host.done;
        this.#end(bid);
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

  #end(bid: { controller: AbortController }): void {
    bid.controller.abort();
    if (this.#bid === bid) this.#bid = this.host = undefined;
  }
}
