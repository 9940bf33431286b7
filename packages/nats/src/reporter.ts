import { callSafely } from '@tabtopics/common/callbacks';
import { checkFunction, oneOf } from '@tabtopics/common/checks';
import type { TopicError } from 'tabtopics';
import type { BridgeEvents, BridgeStatus } from './types.ts';

const checkEvent = oneOf('status', 'error', 'set-aside', 'gap');

/** Each of these fails and recovers on its own. */
export type Part = 'election' | 'link' | 'up' | 'down';

/** A bridge's status and events. */
export class Reporter {
  status: BridgeStatus = Object.freeze({ state: 'standby', error: undefined, sent: 0, received: 0 });
  readonly #topic: string;
  readonly #listeners = new Set<{ event: string; listener: (detail: never) => void }>();
  readonly #errors = new Map<Part, TopicError>();

  constructor(topic: string) {
    this.#topic = topic;
  }

  on(event: string, listener: (detail: never) => void): () => void {
    checkEvent(event, 'bridge: event');
    checkFunction(listener, 'bridge: listener');
    const entry = { event, listener };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  /** Trouble that nobody listens for goes to the console. */
  emit<E extends keyof BridgeEvents>(event: E, detail: BridgeEvents[E]): void {
    const entries = [...this.#listeners].filter((entry) => entry.event === event);
    if (!entries.length && event !== 'status') console.warn(`tabtopics: bridge of "${this.#topic}":`, event, detail);
    for (const { listener } of entries) void callSafely(() => listener(detail as never));
  }

  update(change: Partial<BridgeStatus>): void {
    const { status } = this;
    const isSame = Object.entries(change).every(([name, value]) => status[name as keyof BridgeStatus] === value);
    if (isSame || status.state === 'closed') return;
    this.emit('status', (this.status = Object.freeze({ ...status, ...change })));
  }

  count(name: 'sent' | 'received', count: number): void {
    this.update({ [name]: this.status[name] + count });
  }

  isFailing(part: Part): boolean {
    return this.#errors.has(part);
  }

  /** A failure that repeats is reported once. */
  noteFailure(part: Part, error: TopicError): void {
    if (this.#errors.get(part)?.message === error.message) return;
    this.#errors.set(part, error);
    this.update({ error });
    this.emit('error', error);
  }

  noteRecovery(part: Part): void {
    if (this.#errors.delete(part)) this.update({ error: [...this.#errors.values()].at(-1) });
  }
}
