import { MAX_PUBLISHER_BACKLOG_BYTES, MIB, TopicError } from '@tabtopics/core/wire';
import { Backlog, type BacklogSource } from '../shared/backlog.ts';
import type { Platform } from '../connection/platform.ts';
import { weightOf, type Entry } from './entry.ts';
import type { SendQueue } from './send-queue.ts';

const EXCESSIVE_BYTES = 8 * MIB;
const EXCESSIVE_VALUES = 10_000;

/** One publisher's unsettled publishes, in a send queue that it may share with others. */
export class PublisherBacklog implements BacklogSource {
  readonly flow: Backlog;
  /** Called after its entries that failed to be stored are rejected, and before any later one is sent. */
  readonly onFailure: (error: TopicError) => void;
  count = 0;
  lastSerial = 0;
  readonly #queue: SendQueue;
  #bytes = 0;

  constructor(platform: Platform, queue: SendQueue, onFailure: (error: TopicError) => void) {
    this.#queue = queue;
    this.onFailure = onFailure;
    this.flow = new Backlog(platform, this);
    queue.join();
  }

  get load(): number {
    if (this.#queue.isNearlyFull && this.count) return 1;
    return Math.max(this.#bytes / EXCESSIVE_BYTES, this.count / EXCESSIVE_VALUES);
  }

  get oldestSerial(): number {
    return this.count ? this.#queue.oldestSerial : Infinity;
  }

  /** Throws if the entry is refused. */
  add(entry: Entry, signal?: AbortSignal): Promise<unknown> {
    const bytes = weightOf(entry);
    if (this.#bytes + bytes > MAX_PUBLISHER_BACKLOG_BYTES) {
      const message = `Unacknowledged values for topic "${entry.target.name}" are at the limit of 256 MiB. Await flush.`;
      throw new TopicError('BACKLOG_FULL', message);
    }
    this.#bytes += bytes;
    this.count++;
    entry.backlog = this;
    const outcome = this.#queue.add(entry, signal);
    this.lastSerial = entry.serial;
    return outcome;
  }

  noteSettled(entry: Entry): void {
    this.#bytes -= weightOf(entry);
    this.count--;
  }

  flush(): void {
    this.#queue.flush();
  }

  /** Fails all that is unsettled. Nothing may be added afterwards. */
  close(error: TopicError): void {
    this.#queue.leave(this, error);
  }
}
