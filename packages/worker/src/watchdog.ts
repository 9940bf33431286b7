import { TopicError, type Runtime } from '@tabtopics/core/wire';

const MAX_TICK_MS = 1000;
const TICKS_PER_PATIENCE = 10;
/** The warning comes first, so that it reaches sessions before their connection ends. */
const WARNING_SHARE = 0.8;

export interface StallPolicy {
  /** How long one request may go unanswered. */
  getPatienceMs(): number;
  onStall(error: TopicError): void;
}

export function stallError(name: string): TopicError {
  const message = `Database "${name}" does not answer. Another tab or script may be holding a transaction open on it.`;
  return new TopicError('STORAGE_FAILED', message);
}

/** Gives up on a database that stops answering. Time is counted in ticks, so that a sleep or a long task counts as one. */
export class Watchdog {
  readonly policy: StallPolicy;
  readonly #name: string;
  readonly #runtime: Runtime;
  readonly #onGivenUp: () => void;
  /** How to fail each request that is under way, oldest first. */
  readonly #pending = new Set<(error: TopicError) => void>();
  #isTicking = false;

  constructor(name: string, runtime: Runtime, policy: StallPolicy, onGivenUp: () => void) {
    this.#name = name;
    this.#runtime = runtime;
    this.policy = policy;
    this.#onGivenUp = onGivenUp;
  }

  /** Rejects with `CONNECTION_LOST` if the database is given up on. The request itself may still take effect. */
  watch<T>(request: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#pending.add(reject);
      void request.then(resolve, reject).then(() => this.#pending.delete(reject));
      if (!this.#isTicking) this.#tick(undefined, 0, false);
    });
  }

  #tick(watched: unknown, silentMs: number, hasWarned: boolean): void {
    const [oldest] = this.#pending;
    this.#isTicking = !!oldest;
    if (!oldest) return;
    if (oldest !== watched) [silentMs, hasWarned] = [0, false];
    const patienceMs = this.policy.getPatienceMs();
    if (hasWarned && silentMs >= patienceMs) return this.#giveUp();
    const isStalled = silentMs >= patienceMs * WARNING_SHARE;
    if (isStalled && !hasWarned) this.policy.onStall(stallError(this.#name));
    const tickMs = Math.min(MAX_TICK_MS, patienceMs / TICKS_PER_PATIENCE);
    this.#runtime.setTimer(() => this.#tick(oldest, silentMs + tickMs, isStalled), tickMs);
  }

  #giveUp(): void {
    this.#onGivenUp();
    for (const fail of this.#pending) fail(new TopicError('CONNECTION_LOST', 'The database does not answer.'));
    this.#pending.clear();
  }
}
