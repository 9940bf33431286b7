import { callSafely } from '@tabtopics/common/callbacks';
import { coalesce } from './waiting.ts';
import type { OutboxState } from './types.ts';

export interface StateSource {
  read(): Promise<OutboxState>;
  /** Has `noteChange` called for each value and dead letter that is added, until the signal aborts. */
  follow(signal: AbortSignal): Promise<void>;
}

interface Registration {
  listener(state: OutboxState): unknown;
  last?: OutboxState;
}

/** Tells listeners of an outbox's state. It reads only after a change, and only while somebody is listening. */
export class Watcher {
  readonly #source: StateSource;
  readonly #registrations = new Set<Registration>();
  #watch: { controller: AbortController; refresh(): void } | undefined;

  constructor(source: StateSource) {
    this.#source = source;
  }

  noteChange(): void {
    this.#watch?.refresh();
  }

  /** The first state that the listener gets was read after this call. */
  add(listener: Registration['listener']): () => void {
    const registration = { listener };
    this.#registrations.add(registration);
    (this.#watch ??= this.#start()).refresh();
    return () => {
      if (this.#registrations.delete(registration) && !this.#registrations.size) this.stop();
    };
  }

  stop(): void {
    this.#registrations.clear();
    this.#watch?.controller.abort();
    this.#watch = undefined;
  }

  #start(): { controller: AbortController; refresh(): void } {
    const controller = new AbortController();
    let following: Promise<unknown> | undefined;
    const refresh = coalesce(async () => {
      await (following ??= Promise.allSettled([this.#source.follow(controller.signal)]));
      const registrations = [...this.#registrations];
      const state = await this.#source.read();
      if (!controller.signal.aborted) for (const registration of registrations) this.#tell(registration, state);
    }, controller.signal);
    return { controller, refresh };
  }

  #tell(registration: Registration, state: OutboxState): void {
    const { last, listener } = registration;
    const isSame = last?.pending === state.pending && last.dead === state.dead && last.paused === state.paused;
    if (isSame || !this.#registrations.has(registration)) return;
    registration.last = state;
    void callSafely(() => listener({ ...state }));
  }
}
