import { KIB, MIB } from '../wire/index.ts';

/** A transaction's size bounds how long anybody waits behind it. */
const MAX_TRANSACTION_BYTES = MIB;
/** Each channel costs a record, so a transaction that is spread over many may be larger, to make fewer of them. */
const BYTES_PER_CHANNEL = 128 * KIB;
const MAX_SPREAD_BYTES = 4 * MIB;
const BULK_BYTES = 32 * KIB;
const MAX_OVERTAKEN_JOBS = 64;
/** After a quiet topic's publish has overtaken a flood, the flood takes this many transactions of one batch each. */
const SHORT_TRANSACTIONS = 16;

/** What decides a command's place in the queue. One with no `sender` is the engine's own, and overtakes nothing. */
export interface Source {
  sender?: object;
  /** A state batch has no one topic. */
  batch?: { publisherId: string; topicName?: string; bytes: number };
}

const bytesOf = ({ batch }: Source) => batch?.bytes ?? 0;
const isBulk = (source: Source) => bytesOf(source) >= BULK_BYTES;

/** A sender's commands keep their order, except for batches that share neither publisher nor topic. */
function mayOvertake(later: Source, earlier: Source): boolean {
  if (later.sender !== earlier.sender) return !!later.sender;
  if (!later.batch?.topicName || !earlier.batch?.topicName) return false;
  return later.batch.publisherId !== earlier.batch.publisherId && later.batch.topicName !== earlier.batch.topicName;
}

/** Forms group commits. Behind a flood, small commands get every other one to themselves, so a quiet topic stays quick. */
export class JobQueue<J extends Source> {
  #jobs: J[] = [];
  #maxBytes = MAX_TRANSACTION_BYTES;
  #wasOvertaken = false;
  #shortTransactionsLeft = 0;

  get isEmpty(): boolean {
    return !this.#jobs.length;
  }

  push(job: J): void {
    this.#jobs.push(job);
  }

  /** The last transaction appended to this many channels, and the next is likely to as well. */
  noteSpread(channelCount: number): void {
    this.#maxBytes = Math.max(MAX_TRANSACTION_BYTES, Math.min(MAX_SPREAD_BYTES, channelCount * BYTES_PER_CHANNEL));
  }

  takeGroup(): J[] {
    const small = this.#wasOvertaken ? [] : this.#takeSmall();
    this.#wasOvertaken = small.length > 0;
    if (small.some(bytesOf) && this.#jobs.some(isBulk)) this.#shortTransactionsLeft = SHORT_TRANSACTIONS;
    if (small.length) return small;
    const maxBytes = this.#shortTransactionsLeft ? BULK_BYTES : this.#maxBytes;
    if (this.#shortTransactionsLeft) this.#shortTransactionsLeft--;
    let count = 0;
    for (let bytes = 0; count < this.#jobs.length && bytes < maxBytes;) bytes += bytesOf(this.#jobs[count++]!);
    return this.#jobs.splice(0, count);
  }

  #takeSmall(): J[] {
    if (!this.#jobs.some(isBulk)) return [];
    const small: J[] = [];
    const left: J[] = [];
    let bytes = 0;
    for (const job of this.#jobs) {
      const isSmall = bytes + bytesOf(job) < BULK_BYTES && left.length <= MAX_OVERTAKEN_JOBS;
      if (isSmall && left.every((earlier) => mayOvertake(job, earlier))) {
        small.push(job);
        bytes += bytesOf(job);
      } else left.push(job);
    }
    this.#jobs = left;
    return small;
  }
}
