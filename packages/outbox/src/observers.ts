import { ignore } from '@tabtopics/common/waiting';
import { coalesce, shared } from './waiting.ts';

export interface Observer {
  /** Reads what it needs. It runs at first, after each change, and again after a failure. */
  refresh(): Promise<void>;
  /** Hears of changes that are in this tab's memory already. */
  redraw?(): void;
  /** Whether a value that is added to the queue is a change to it. */
  followsQueue: boolean;
}

/** Those who wait on an outbox or listen to it. Nothing is read for them unless something has changed. */
export class Observers {
  readonly #follow: (signal: AbortSignal) => Promise<void>;
  readonly #refreshers = new Map<Observer, { soon(): void; now(): Promise<void>; controller: AbortController }>();
  #following: { controller: AbortController; started: Promise<unknown>; count: number } | undefined;

  /** `follow` has `noteChange` called for each value that is added, until the signal aborts. */
  constructor(follow: (signal: AbortSignal) => Promise<void>) {
    this.#follow = follow;
  }

  noteChange(): void {
    for (const { soon } of this.#refreshers.values()) soon();
  }

  /** Resolves once the listeners have been told how things stand. */
  async catchUp(): Promise<void> {
    await Promise.allSettled([...this.#refreshers].map(([{ followsQueue }, { now }]) => followsQueue && now()));
  }

  redraw(): void {
    for (const observer of this.#refreshers.keys()) observer.redraw?.();
  }

  end(reason: unknown): void {
    for (const { controller } of this.#refreshers.values()) controller.abort(reason);
  }

  /** Returns a function that removes it. The signal aborts then, and at the `end`. */
  add(create: (signal: AbortSignal) => Observer): () => void {
    const controller = new AbortController();
    const { signal } = controller;
    const observer = create(signal);
    const following = observer.followsQueue ? this.#startFollowing() : undefined;
    const now = shared(async () => {
      await following?.started;
      if (!signal.aborted) await observer.refresh();
    });
    const soon = coalesce(now, signal);
    this.#refreshers.set(observer, { soon, now, controller });
    signal.addEventListener('abort', () => {
      this.#refreshers.delete(observer);
      if (!following || --following.count) return;
      following.controller.abort();
      this.#following = undefined;
    });
    soon();
    return () => controller.abort();
  }

  #startFollowing() {
    if (!this.#following) {
      const controller = new AbortController();
      this.#following = { controller, started: this.#follow(controller.signal).catch(ignore), count: 0 };
    }
    this.#following.count++;
    return this.#following;
  }
}
