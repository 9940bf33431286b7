import { ignore } from '@tabtopics/common/waiting';
import { WaitingRoom } from './waiting.ts';
import type { NamedTopic, Publisher } from 'tabtopics';
import { STATE_CHANNELS, readAll } from './topics.ts';

export interface SharedValues {
  paused?: boolean;
  /** The latest run of `onUnauthorized` to have begun. */
  renewal?: { id: string; startedAt: number };
  /** How a run ended. `accepted` follows `returned` once the server has taken the new credentials. */
  outcome?: { id: string; result: 'threw' | 'returned' | 'accepted' };
}

type Key = keyof SharedValues;

/** The few values on which all tabs agree. Each has a channel, and is the last thing written there. */
export class SharedState {
  readonly #topic: NamedTopic<unknown>;
  readonly #publisher: Publisher<unknown>;
  readonly #changes = new WaitingRoom();
  #cached: Promise<SharedValues> | undefined;
  #changeCount = 0;

  constructor(publisher: Publisher<unknown>) {
    this.#topic = publisher.getNamedTopic();
    this.#publisher = publisher;
  }

  noteChange(): void {
    this.#changeCount++;
    this.#cached = undefined;
    this.#changes.callAll();
  }

  /** Includes every change of which this tab had heard by the call. */
  get(): Promise<SharedValues> {
    return (this.#cached ??= this.#read().catch((error: unknown) => {
      this.#cached = undefined;
      throw error;
    }));
  }

  async getOnceResumed(signal: AbortSignal): Promise<SharedValues> {
    for (;;) {
      const changeCount = this.#changeCount;
      const values = await this.get();
      if (changeCount !== this.#changeCount) continue;
      if (!values.paused) return values;
      await this.#changes.wait(signal);
    }
  }

  /** Of several writes with one `dedupeKey`, only the first counts. */
  async set<K extends Key>(key: K, value: SharedValues[K], dedupeKey?: string): Promise<void> {
    const channel = STATE_CHANNELS[key];
    await this.#publisher.publish(value, { orderId: channel, dedupeKey });
    this.noteChange();
    // Whatever this leaves behind goes with the next write.
    await this.#trim(channel).catch(ignore);
  }

  async #trim(channel: number): Promise<void> {
    const outdated = (await readAll(this.#topic, channel)).at(-2);
    if (outdated) await this.#topic.clear(new Map([[channel, outdated.position]]));
  }

  async #read(): Promise<SharedValues> {
    const readLast = async ([key, channel]: [string, number]) => {
      return [key, (await readAll(this.#topic, channel)).at(-1)?.value];
    };
    return Object.fromEntries(await Promise.all(Object.entries(STATE_CHANNELS).map(readLast))) as SharedValues;
  }
}
