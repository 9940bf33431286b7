import { Queue } from '@tabtopics/common/queue';
import { KIB, MIB, TopicError, hasCode, ignore, soon } from '@tabtopics/core/wire';
import type { Batch, Publish, Receipt, TopicRef } from '@tabtopics/core/wire';
import type { SessionContext } from '../shared/context.ts';
import { packBatch, packedBytesOf, toBatch, unpackBatch, weightOf } from './entry.ts';
import type { Entry, EntryOwner, PackedBatch } from './entry.ts';

const MAX_BATCH_BYTES = 192 * KIB;
/** V8 puts a string of over 128 KiB in fresh memory, and Chromium a record of over 64 KiB, once compressed, in a file. */
const MAX_PACKED_BYTES = 100 * KIB;
const MAX_BATCH_VALUES = 4096;
const MAX_IN_FLIGHT_BYTES = 8 * MIB;
const MAX_IN_FLIGHT_BATCHES = 128;

export interface PublisherContext extends SessionContext {
  /** Those with unsettled publishes. */
  readonly sendQueues: Set<Pick<SendQueue, 'flush' | 'listUnanswered'>>;
}

export interface SendQueuePolicy {
  failOnFull: boolean;
  /** Returns what turns each entry of a stored batch, in order, into the result of its publish. */
  readReceipt(receipt: Receipt, target: Batch['topic']): (entry: Entry, index: number) => unknown;
  isMappingDue?(topicName: string): boolean;
}

interface InFlightBatch extends PackedBatch {
  batch: Batch;
  reply?: Receipt | TopicError | null;
}

/**
 * Takes publishes to the engine in order, in batches that form while earlier ones are being stored.
 * The engine takes no batch that follows a gap in sequence numbers. So when one falls short, those behind it come back
 * untouched, and go again under new numbers. Values wait for room here, where they can be aborted, not in the engine.
 */
export class SendQueue {
  readonly #session: PublisherContext;
  readonly #policy: SendQueuePolicy;
  readonly #id: string;
  readonly #waiting = new Queue<Entry>();
  /** Whole batches that are ahead of the waiting entries, and behind a full window. */
  readonly #packed = new Queue<PackedBatch>();
  /** In the order sent. */
  #inFlight: InFlightBatch[] = [];
  /** Entries that came back from batches in flight, while later batches have yet to. */
  #returned: Entry[] | undefined;
  /** Set if the batch that fell short may have been stored while the page slept. */
  #doubt: TopicError | null = null;
  /** Those with unsettled entries, or that have yet to hear that their last has settled. */
  readonly #busyBacklogs = new Set<EntryOwner>();
  #backlogCount = 0;
  #count = 0;
  #lastSerial = 0;
  #waitingBytes = 0;
  #inFlightBytes = 0;
  #nextSequence = 0;
  /** Shrinks while the topic is full, so that a whole batch is not sent for each value's worth of room. */
  #batchLimit = MAX_BATCH_VALUES;
  #isAwaitingRoom = false;
  #isSendQueued = false;
  #abortedCount = 0;
  /** Each abort unpacks the batches again, so a publisher that aborts makes none ahead of time. */
  #hasAborted = false;

  constructor(session: PublisherContext, policy: SendQueuePolicy) {
    this.#session = session;
    this.#policy = policy;
    this.#id = session.platform.randomId();
  }

  get hasBacklogs(): boolean {
    return this.#backlogCount > 0;
  }

  get isNearlyFull(): boolean {
    return this.#batchLimit < MAX_BATCH_VALUES;
  }

  get oldestSerial(): number {
    for (const entries of [this.#returned ?? [], ...this.#inFlight.map((sent) => sent.entries)]) {
      const entry = entries.find(({ resolve }) => resolve);
      if (entry) return entry.serial;
    }
    return (this.#packed.peek()?.entries[0] ?? this.#peek())?.serial ?? Infinity;
  }

  join(): void {
    this.#backlogCount++;
  }

  /** For an entry that its backlog has counted. */
  add(entry: Entry, signal?: AbortSignal): Promise<unknown> {
    const promise = new Promise((resolve) => (entry.resolve = resolve));
    entry.serial = ++this.#lastSerial;
    if (!this.#count++) this.#session.sendQueues.add(this);
    if (entry.backlog!.count === 1) this.#busyBacklogs.add(entry.backlog!);
    this.#waitingBytes += weightOf(entry);
    this.#waiting.push(entry);
    if (signal) this.#abortOn(signal, entry, promise);

    if (this.#waitingBytes >= MAX_BATCH_BYTES) this.#send(false);
    if (!this.#isSendQueued) {
      this.#isSendQueued = true;
      soon(() => {
        this.#isSendQueued = false;
        this.#send(!this.#inFlight.length);
      });
    }
    return promise;
  }

  flush(): void {
    if (this.#session.connection.isAsleep) this.#stopWaiting();
    this.#send(true);
  }

  listUnanswered(): Publish[] {
    if (this.#returned) return [];
    // A refused value ahead of them would otherwise be a gap.
    const settledBefore = this.#inFlight[0]?.batch.sequence ?? 0;
    return this.#inFlight
      .filter(({ reply }) => reply === undefined)
      .map(({ batch }) => [this.#id, { ...batch, settledBefore }]);
  }

  /** Fails the backlog's unsettled entries. The send queue closes with its last backlog. */
  leave(backlog: EntryOwner, error: TopicError): void {
    if (backlog.count) {
      this.#unpackBatches();
      const sent = this.#inFlight.flatMap(({ entries }) => entries);
      const waiting = this.#waiting.drain();
      for (const entry of [...(this.#returned ?? []), ...sent, ...waiting]) {
        if (entry.backlog === backlog) this.#fail(entry, error);
      }
      this.#keepUnsettled(waiting);
      this.#noteProgress();
    }
    if (--this.#backlogCount) return;
    this.#inFlight = [];
    this.#returned = undefined;
    if (this.#lastSerial) this.#session.connection.tell((remote) => remote.publishers[this.#id]!.close());
  }

  /** A sleeping page hears neither of room nor of the batches behind a gap, and only what it sends is in its journal. */
  #stopWaiting(): void {
    this.#isAwaitingRoom = false;
    this.#batchLimit = MAX_BATCH_VALUES;
    if (!this.#returned) return;
    for (const sent of this.#inFlight) sent.reply ??= sent.batch.sleptAfterLink ? this.#doubt : null;
    this.#takeReplies();
  }

  #keepUnsettled(waiting: Entry[]): void {
    this.#abortedCount = this.#waitingBytes = 0;
    this.#requeue(waiting.filter(({ resolve }) => resolve));
  }

  #noteProgress(): void {
    for (const backlog of this.#busyBacklogs) {
      if (!backlog.count) this.#busyBacklogs.delete(backlog);
      backlog.flow.noteProgress();
    }
  }

  #abortOn(signal: AbortSignal, entry: Entry, settled: Promise<unknown>): void {
    const abort = () => {
      this.#hasAborted = true;
      this.#unpackBatches();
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
    entry.backlog!.noteSettled(entry);
    if (!--this.#count) this.#session.sendQueues.delete(this);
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

  #unpackBatches(): void {
    if (this.#packed.length) this.#requeue(this.#packed.drain().flatMap(unpackBatch));
  }

  #send(includesPartial: boolean): void {
    const { isAsleep } = this.#session.connection;
    while (!this.#returned && !this.#isAwaitingRoom && (this.#packed.length || this.#peek())) {
      const { isNearlyFull } = this;
      const isWindowFull =
        this.#inFlightBytes >= MAX_IN_FLIGHT_BYTES ||
        this.#inFlight.length >= (isNearlyFull ? 1 : MAX_IN_FLIGHT_BATCHES);
      const isWhole = this.#waitingBytes >= MAX_BATCH_BYTES;
      if (isAsleep || (!isWindowFull && (includesPartial || isWhole || this.#packed.length))) {
        this.#sendBatch(this.#packed.shift() ?? this.#takeBatch());
      } else if (isWhole && !isNearlyFull && !this.#hasAborted && this.#peek()) this.#packed.push(this.#takeBatch());
      else return;
    }
  }

  #takeBatch(): PackedBatch {
    const entries: Entry[] = [];
    let bytes = 0;
    let packedBytes = 0;
    const { name } = this.#peek()!.target;
    while (bytes < MAX_BATCH_BYTES && entries.length < this.#batchLimit && this.#peek()?.target.name === name) {
      const entry = this.#waiting.peek()!;
      packedBytes += packedBytesOf(entry);
      if (entries.length && (entries[0]!.travelsAlone || entry.travelsAlone || packedBytes > MAX_PACKED_BYTES)) break;
      entries.push(this.#shift());
      bytes += weightOf(entry);
    }
    return packBatch(entries, bytes);
  }

  #sendBatch(packed: PackedBatch): void {
    const batch = toBatch(packed, this.#nextSequence, this.#inFlight[0]?.batch.sequence ?? this.#nextSequence);
    if (this.#policy.isMappingDue?.(batch.topic.name)) batch.isMappingDue = true;
    const sent: InFlightBatch = { ...packed, batch };
    this.#inFlight.push(sent);
    this.#inFlightBytes += sent.bytes;
    this.#nextSequence += sent.entries.length;

    const onReply = (reply: InFlightBatch['reply']) => {
      sent.reply = reply;
      this.#takeReplies();
    };
    // `close` fails its publishes, and then a connection that comes later must not store them.
    this.#session.connection.sendBatch(this.#id, batch, () => this.#inFlight.includes(sent)).then(onReply, onReply);
  }

  #takeReplies(): void {
    while (this.#inFlight[0]?.reply !== undefined) this.#settle(this.#inFlight.shift()!);
    if (this.#returned && !this.#inFlight.length) {
      this.#unpackBatches();
      this.#requeue(this.#returned);
      this.#returned = undefined;
    }
    this.#send(!this.#inFlight.length);
    this.#noteProgress();
  }

  #settle(sent: InFlightBatch): void {
    const { entries, batch, bytes, reply } = sent;
    this.#inFlightBytes -= bytes;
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

    // The batches behind it are not given up, since an earlier engine may have stored them.
    if (hasCode(reply, 'INVALID_VALUE') && entries.length === 1) {
      return this.#fail(entries[0]!, explainFailure(batch.topic.name, reply!));
    }

    const rest = unpackBatch(sent).slice(count);
    if (this.#returned) {
      // One that may have been stored must not go again.
      if (!hasCode(reply, 'CLOSED')) this.#returned = this.#returned.concat(rest);
      else this.#failToStore(rest, reply!);
      return;
    }
    this.#returned = [];
    this.#doubt = hasCode(reply, 'CLOSED') ? (reply as TopicError) : null;
    if (reply instanceof TopicError || (reply && this.#policy.failOnFull)) return this.#failToStore(rest, reply);
    this.#returned = rest;
    if (reply) this.#awaitRoom(batch.topic as TopicRef, count);
  }

  #failToStore(entries: Entry[], reply: Receipt | TopicError): void {
    const error = explainFailure(entries[0]!.target.name, reply);
    for (const entry of entries) this.#fail(entry, error);
    for (const backlog of new Set(entries.map((entry) => entry.backlog!))) backlog.onFailure(error);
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
