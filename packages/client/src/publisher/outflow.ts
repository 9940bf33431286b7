import { Queue } from '@tabtopics/common/queue';
import { KIB, MIB, TopicError, hasCode, ignore, soon } from '@tabtopics/core/wire';
import type { Batch, Publish, Receipt, RemoteSession, TopicRef } from '@tabtopics/core/wire';
import type { SessionContext } from '../shared/context.ts';
import { openParcel, toBatch, toParcel, weightOf, type Entry, type EntryOwner, type Parcel } from './entry.ts';

/** V8 puts a string of over 128 KiB in fresh memory, which is slow to touch. As rows, small objects stay under that. */
const MAX_BATCH_BYTES = 192 * KIB;
const MAX_BATCH_VALUES = 4096;
const MAX_FLIGHT_BYTES = 8 * MIB;
const MAX_FLIGHTS = 128;

export interface PublisherContext extends SessionContext {
  /** Those with unsettled publishes. */
  readonly outflows: Set<Outflow>;
}

export interface OutflowPolicy {
  failOnFull: boolean;
  /** Returns what turns each entry of a stored batch, in order, into the result of its publish. */
  readReceipt(receipt: Receipt, target: Batch['topic']): (entry: Entry, index: number) => unknown;
  isMappingDue?(topicName: string): boolean;
}

interface Flight extends Parcel {
  batch: Batch;
  reply?: Receipt | TopicError | null;
}

/**
 * Takes publishes to the engine in order, in batches that form while earlier ones are being stored.
 * The engine takes no batch that follows a gap in sequence numbers. So when one falls short, those behind it come back
 * untouched, and go again under new numbers. Values wait for room here, where they can be aborted, not in the engine.
 */
export class Outflow {
  readonly #session: PublisherContext;
  readonly #policy: OutflowPolicy;
  readonly #id: string;
  readonly #waiting = new Queue<Entry>();
  /** Whole batches that are ahead of the waiting entries, and behind a full window. */
  readonly #parcels = new Queue<Parcel>();
  /** In the order sent. */
  #flights: Flight[] = [];
  /** Entries that came back from flights, while later flights have yet to. */
  #returned: Entry[] | undefined;
  /** Those with unsettled entries, or that have yet to hear that their last has settled. */
  readonly #busyAccounts = new Set<EntryOwner>();
  #accountCount = 0;
  #count = 0;
  #lastSerial = 0;
  #waitingBytes = 0;
  #flightBytes = 0;
  #nextSequence = 0;
  /** Shrinks while the topic is full, so that a whole batch is not sent for each value's worth of room. */
  #batchLimit = MAX_BATCH_VALUES;
  #isAwaitingRoom = false;
  #isSendQueued = false;
  #abortedCount = 0;
  /** Each abort opens the parcels again, so a publisher that aborts makes none ahead of time. */
  #hasAborted = false;

  constructor(session: PublisherContext, policy: OutflowPolicy) {
    this.#session = session;
    this.#policy = policy;
    this.#id = session.platform.randomId();
  }

  get hasAccounts(): boolean {
    return this.#accountCount > 0;
  }

  get isNearlyFull(): boolean {
    return this.#batchLimit < MAX_BATCH_VALUES;
  }

  get oldestSerial(): number {
    for (const entries of [this.#returned ?? [], ...this.#flights.map((flight) => flight.entries)]) {
      const entry = entries.find(({ resolve }) => resolve);
      if (entry) return entry.serial;
    }
    return (this.#parcels.peek()?.entries[0] ?? this.#peek())?.serial ?? Infinity;
  }

  join(): void {
    this.#accountCount++;
  }

  /** For an entry that its account has counted. */
  add(entry: Entry, signal?: AbortSignal): Promise<unknown> {
    const promise = new Promise((resolve) => (entry.resolve = resolve));
    entry.serial = ++this.#lastSerial;
    if (!this.#count++) this.#session.outflows.add(this);
    if (entry.account!.count === 1) this.#busyAccounts.add(entry.account!);
    this.#waitingBytes += weightOf(entry);
    this.#waiting.push(entry);
    if (signal) this.#abortOn(signal, entry, promise);

    if (this.#waitingBytes >= MAX_BATCH_BYTES) this.#send(false);
    if (!this.#isSendQueued) {
      this.#isSendQueued = true;
      soon(() => {
        this.#isSendQueued = false;
        this.#send(!this.#flights.length);
      });
    }
    return promise;
  }

  flush(): void {
    this.#send(true);
  }

  listUnanswered(): Publish[] {
    return this.#flights.filter(({ reply }) => reply === undefined).map(({ batch }) => [this.#id, batch]);
  }

  /** Fails the account's unsettled entries. The outflow closes with its last account. */
  leave(account: EntryOwner, error: TopicError): void {
    if (account.count) {
      this.#openParcels();
      const flown = this.#flights.flatMap(({ entries }) => entries);
      const waiting = this.#waiting.drain();
      for (const entry of [...(this.#returned ?? []), ...flown, ...waiting]) {
        if (entry.account === account) this.#fail(entry, error);
      }
      this.#keepUnsettled(waiting);
      this.#noteProgress();
    }
    if (--this.#accountCount) return;
    this.#flights = [];
    this.#returned = undefined;
    if (this.#lastSerial) this.#session.connection.tell((remote) => remote.publishers[this.#id]!.close());
  }

  #keepUnsettled(waiting: Entry[]): void {
    this.#abortedCount = this.#waitingBytes = 0;
    this.#requeue(waiting.filter(({ resolve }) => resolve));
  }

  #noteProgress(): void {
    for (const account of this.#busyAccounts) {
      if (!account.count) this.#busyAccounts.delete(account);
      account.backlog.noteProgress();
    }
  }

  #abortOn(signal: AbortSignal, entry: Entry, settled: Promise<unknown>): void {
    const abort = () => {
      this.#hasAborted = true;
      this.#openParcels();
      this.#fail(entry, signal.reason);
      // Aborted entries are passed over when they reach the front, but behind a full topic they might never.
      if (++this.#abortedCount > this.#count) this.#keepUnsettled(this.#waiting.drain());
      this.#noteProgress();
    };
    const forget = () => signal.removeEventListener('abort', abort);
    signal.addEventListener('abort', abort);
    settled.then(forget, forget);
  }

  #fail(entry: Entry, error: unknown): void {
    entry.resolve?.(Promise.reject(error));
    this.#forget(entry);
  }

  #forget(entry: Entry): void {
    if (!entry.resolve) return;
    entry.resolve = undefined;
    entry.encoded = '';
    entry.account!.noteSettled(entry);
    if (!--this.#count) this.#session.outflows.delete(this);
  }

  #peek(): Entry | undefined {
    while (this.#waiting.length && !this.#waiting.peek()!.resolve) this.#shift();
    return this.#waiting.peek();
  }

  #shift(): Entry {
    const entry = this.#waiting.shift()!;
    this.#waitingBytes -= weightOf(entry);
    return entry;
  }

  #requeue(entries: Entry[]): void {
    for (const entry of entries) this.#waitingBytes += weightOf(entry);
    this.#waiting.unshift(entries);
  }

  #openParcels(): void {
    if (this.#parcels.length) this.#requeue(this.#parcels.drain().flatMap(openParcel));
  }

  #send(includesPartial: boolean): void {
    const { isAsleep } = this.#session.connection;
    while (!this.#returned && !this.#isAwaitingRoom && (this.#parcels.length || this.#peek())) {
      const { isNearlyFull } = this;
      const isWindowFull =
        this.#flightBytes >= MAX_FLIGHT_BYTES || this.#flights.length >= (isNearlyFull ? 1 : MAX_FLIGHTS);
      const isWhole = this.#waitingBytes >= MAX_BATCH_BYTES;
      if (isAsleep || (!isWindowFull && (includesPartial || isWhole || this.#parcels.length))) {
        this.#launch(this.#parcels.shift() ?? this.#takeParcel());
      } else if (isWhole && !isNearlyFull && !this.#hasAborted && this.#peek()) this.#parcels.push(this.#takeParcel());
      else return;
    }
  }

  #takeParcel(): Parcel {
    const entries: Entry[] = [];
    let bytes = 0;
    const { name } = this.#peek()!.target;
    while (bytes < MAX_BATCH_BYTES && entries.length < this.#batchLimit && this.#peek()?.target.name === name) {
      if (entries.length && (entries[0]!.isDoubtful || this.#waiting.peek()!.isDoubtful)) break;
      const entry = this.#shift();
      entries.push(entry);
      bytes += weightOf(entry);
    }
    return toParcel(entries, bytes);
  }

  #launch(parcel: Parcel): void {
    const batch = toBatch(parcel, this.#nextSequence, this.#flights[0]?.batch.sequence ?? this.#nextSequence);
    if (this.#policy.isMappingDue?.(batch.topic.name)) batch.isMappingDue = true;
    const flight: Flight = { ...parcel, batch };
    this.#flights.push(flight);
    this.#flightBytes += flight.bytes;
    this.#nextSequence += flight.entries.length;

    const land = (reply: Flight['reply']) => {
      flight.reply = reply;
      while (this.#flights[0]?.reply !== undefined) this.#land(this.#flights.shift()!);
      if (this.#returned && !this.#flights.length) {
        this.#openParcels();
        this.#requeue(this.#returned);
        this.#returned = undefined;
      }
      this.#send(!this.#flights.length);
      this.#noteProgress();
    };
    const { connection } = this.#session;
    // Taken now and not at the first send, since a will may carry the batch before any connection does.
    const { wakeCount, linkNumber } = connection;
    const send = async (remote: RemoteSession) => {
      // `close` has failed its publishes, so a connection that comes later must not store them.
      if (!this.#flights.includes(flight)) return null;
      if (wakeCount !== connection.wakeCount) batch.sleptAfterLink = linkNumber;
      return remote.publishers[this.#id]!.publish(batch);
    };
    connection.call(send).then(land, land);
    connection.bequeath([[this.#id, batch]]);
  }

  #land(flight: Flight): void {
    const { entries, batch, bytes, reply } = flight;
    this.#flightBytes -= bytes;
    const count = !reply || reply instanceof TopicError ? 0 : reply.count;
    if (count) {
      const outcomeOf = this.#policy.readReceipt(reply as Receipt, batch.topic);
      for (let index = 0; index < count; index++) {
        const entry = entries[index]!;
        const outcome = outcomeOf(entry, index);
        entry.resolve?.(outcome);
        this.#forget(entry);
      }
    }
    if (count === entries.length) {
      this.#batchLimit = this.#count ? Math.min(MAX_BATCH_VALUES, this.#batchLimit * 2) : MAX_BATCH_VALUES;
      return;
    }

    // Its sequence number is passed over, not used again, since an earlier engine may have stored it.
    if (hasCode(reply, 'INVALID_VALUE') && entries.length === 1) {
      return this.#fail(entries[0]!, explainFailure(batch.topic.name, reply!));
    }

    const rest = openParcel(flight).slice(count);
    if (this.#returned) {
      // One that may have been stored must not go again.
      if (!hasCode(reply, 'CLOSED')) this.#returned = this.#returned.concat(rest);
      else this.#failToStore(rest, reply!);
      return;
    }
    this.#returned = [];
    this.#nextSequence = batch.sequence + count;
    if (reply instanceof TopicError || (reply && this.#policy.failOnFull)) return this.#failToStore(rest, reply);
    this.#returned = rest;
    if (reply) this.#awaitRoom(batch.topic as TopicRef, count);
  }

  #failToStore(entries: Entry[], reply: Receipt | TopicError): void {
    const error = explainFailure(entries[0]!.target.name, reply);
    for (const entry of entries) this.#fail(entry, error);
    for (const account of new Set(entries.map((entry) => entry.account!))) account.onFailure(error);
  }

  #awaitRoom(topic: TopicRef, acceptedCount: number): void {
    this.#batchLimit = Math.min(MAX_BATCH_VALUES / 2, Math.max(4, acceptedCount * 2));
    this.#isAwaitingRoom = true;
    // However the wait ends, the next batch finds out how things stand.
    void this.#session.connection
      .poll((remote) => remote.publishers[this.#id]!.awaitRoom(topic))
      .catch(ignore)
      .then(() => {
        this.#isAwaitingRoom = false;
        this.#send(true);
      });
  }
}

function explainFailure(topicName: string, reply: Receipt | TopicError): TopicError {
  if (!(reply instanceof TopicError)) {
    return new TopicError('TOPIC_FULL', `Topic "${topicName}" is full. Consume from it, or raise its capacity.`);
  }
  return new TopicError(reply.code, `Publishing to "${topicName}" failed. ${reply.message}`, { cause: reply.cause });
}
