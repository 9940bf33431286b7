import { ignore } from '@tabtopics/common/waiting';
import type { NamedTopic, Publisher } from 'tabtopics';
import { readAll } from './storage.ts';
import { coalesce } from './waiting.ts';

/** Whether the outbox is paused, which is the last value of its state topic. */
export class Pause {
  /** `undefined` from the news of a change until it has been read. */
  isPaused: boolean | undefined;
  readonly #topic: NamedTopic<boolean>;
  readonly #publisher: Publisher<boolean>;
  readonly #refresh: () => void;
  #changeCount = 0;

  constructor(publisher: Publisher<boolean>, onKnown: () => void, signal: AbortSignal) {
    this.#topic = publisher.getNamedTopic();
    this.#publisher = publisher;
    this.#refresh = coalesce(() => this.get().then(onKnown), signal);
    this.#refresh();
  }

  noteChange(): void {
    this.#changeCount++;
    this.isPaused = undefined;
    this.#refresh();
  }

  /** Includes every change of which this tab had heard by the call. */
  async get(): Promise<boolean> {
    if (this.isPaused !== undefined) return this.isPaused;
    const changeCount = this.#changeCount;
    const isPaused = (await readAll(this.#topic, 0)).at(-1)?.value ?? false;
    if (changeCount === this.#changeCount) this.isPaused = isPaused;
    return isPaused;
  }

  async set(isPaused: boolean): Promise<void> {
    await this.#publisher.publish(isPaused, { orderId: 0 });
    this.noteChange();
    // Whatever this leaves behind goes with the next write.
    await this.#trim().catch(ignore);
  }

  async #trim(): Promise<void> {
    const outdated = (await readAll(this.#topic, 0)).at(-2);
    if (outdated) await this.#topic.clear(new Map([[0, outdated.position]]));
  }
}
