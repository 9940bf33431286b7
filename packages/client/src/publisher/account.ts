import { MAX_PUBLISHER_BACKLOG_BYTES, MIB, TopicError } from '@tabtopics/core/wire';
import { Backlog, type BacklogSource } from '../shared/backlog.ts';
import type { Platform } from '../connection/platform.ts';
import { weightOf, type Entry } from './entry.ts';
import type { Outflow } from './outflow.ts';

const EXCESSIVE_BYTES = 8 * MIB;
const EXCESSIVE_VALUES = 10_000;

/** One publisher's unsettled publishes, in an outflow that it may share with others. */
export class Account implements BacklogSource {
  readonly backlog: Backlog;
  /** Called after its entries that failed to be stored are rejected, and before any later one is sent. */
  readonly onFailure: (error: TopicError) => void;
  count = 0;
  lastSerial = 0;
  readonly #outflow: Outflow;
  #bytes = 0;

  constructor(platform: Platform, outflow: Outflow, onFailure: (error: TopicError) => void) {
    this.#outflow = outflow;
    this.onFailure = onFailure;
    this.backlog = new Backlog(platform, this);
    outflow.join();
  }

  get load(): number {
    if (this.#outflow.isNearlyFull && this.count) return 1;
    return Math.max(this.#bytes / EXCESSIVE_BYTES, this.count / EXCESSIVE_VALUES);
  }

  get oldestSerial(): number {
    return this.count ? this.#outflow.oldestSerial : Infinity;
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
    entry.account = this;
    const outcome = this.#outflow.add(entry, signal);
    this.lastSerial = entry.serial;
    return outcome;
  }

  noteSettled(entry: Entry): void {
    this.#bytes -= weightOf(entry);
    this.count--;
  }

  flush(): void {
    this.#outflow.flush();
  }

  /** Fails all that is unsettled. Nothing may be added afterwards. */
  close(error: TopicError): void {
    this.#outflow.leave(this, error);
  }
}
