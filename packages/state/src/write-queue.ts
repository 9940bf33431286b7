import type { ExtensionContext } from '@tabtopics/client/extension';
import { Queue } from '@tabtopics/common/queue';
import { KIB, MAX_PUBLISHER_BACKLOG_BYTES, MIB, TopicError, defer, fromWireError, hasCode } from '@tabtopics/core/wire';
import {
  pack,
  soon,
  type Deferred,
  type Encoded,
  type Publish,
  type StateBatch,
  type StateReceipt,
} from '@tabtopics/core/wire';
import type { Mirror } from './mirror.ts';
import { Plan, type BatchParts } from './plan.ts';

const MAX_BATCH_BYTES = 256 * KIB;
const MAX_IN_FLIGHT_BYTES = 8 * MIB;
const MAX_IN_FLIGHT_BATCHES = 32;

/** Fills in a plan, and returns what gives the write's result once it is stored. */
export type Body<T> = (plan: Plan) => () => T;

/** One call of `set`, `update`, `delete`, `clear` or `transaction`, until it settles. */
interface Write {
  readonly body: Body<unknown>;
  readonly isShownEarly: boolean;
  readonly outcome: Deferred<unknown>;
  plan: Plan;
  getResult(): unknown;
}

interface InFlight {
  readonly batch: StateBatch;
  /** Those that have not settled. */
  writes: Write[];
  readonly bytes: number;
  hasReceipt?: boolean;
  isAnswered?: boolean;
}

/**
 * Takes a session's writes to the engine in call order, without waiting for one before sending the next. A write reads
 * what the ones before it wrote. The engine stops at a write whose reads are outdated, and takes nothing behind it;
 * once all of those are back, they run again as far as need be, and go under new sequence numbers.
 */
export class WriteQueue {
  readonly id: string;
  readonly #session: ExtensionContext;
  /** Shows what the overlays have gained or lost. */
  readonly #refresh: () => void;
  readonly #waiting = new Queue<Write>();
  #inFlight: InFlight[] = [];
  #bytes = 0;
  #nextSequence = 0;
  #isRunning = false;
  #isSendQueued = false;
  /** Writes are coming back, so nothing more is sent. */
  #isStopped = false;

  constructor(session: ExtensionContext, refresh: () => void) {
    this.id = session.platform.randomId();
    this.#session = session;
    this.#refresh = refresh;
  }

  /** Resolves once every write so far has settled. */
  get drained(): Promise<unknown> {
    return Promise.allSettled(this.#unsettled().map(({ outcome }) => outcome.promise));
  }

  /** Throws if the write is refused. Listeners hear of one that shows early before this returns. */
  add<T>(body: Body<T>, isShownEarly: boolean): Promise<T> {
    if (this.#isRunning) {
      throw new TopicError(
        'INVALID_ARGUMENT',
        'A function that may run again cannot start another write. Use a transaction and its tx.',
      );
    }
    if (this.#bytes > MAX_PUBLISHER_BACKLOG_BYTES) {
      throw new TopicError('BACKLOG_FULL', 'Unacknowledged writes are at the limit of 256 MiB. Await some of them.');
    }
    const outcome = this.enqueue(body, isShownEarly);
    if (isShownEarly) this.#refresh();
    return outcome;
  }

  enqueue<T>(body: Body<T>, isShownEarly: boolean): Promise<T> {
    const write = { body, isShownEarly, outcome: defer<unknown>() } as Write;
    this.#run(write);
    if (!write.plan.maps.size && !write.plan.steps.length) return Promise.resolve(write.getResult() as T);
    this.#lay(write);
    this.#waiting.push(write);
    if (!this.#isSendQueued) {
      this.#isSendQueued = true;
      soon(() => {
        this.#isSendQueued = false;
        this.flush();
      });
    }
    return write.outcome.promise as Promise<T>;
  }

  flush(): void {
    const { isAsleep } = this.#session.connection;
    const hasRoom = () =>
      this.#inFlight.length < MAX_IN_FLIGHT_BATCHES &&
      this.#inFlight.reduce((total, { bytes }) => total + bytes, 0) < MAX_IN_FLIGHT_BYTES;
    while (this.#waiting.length && !this.#isStopped && (isAsleep || hasRoom())) this.#sendBatch();
  }

  /** For a page that is going to sleep, and will hear no more answers. What is behind a gap is taken back, for `flush` to send. */
  listUnanswered(): Publish[] {
    const first = this.#inFlight.find((sent) => !sent.hasReceipt || sent.writes.length);
    // After an earlier sleep, its answer may have been that the rest could be stored already.
    if (first?.hasReceipt || (first?.isAnswered && !first.batch.sleptAfterLink)) this.#restart();
    return this.#inFlight.filter((sent) => !sent.hasReceipt && !sent.isAnswered).map(({ batch }) => [this.id, batch]);
  }

  /** Call once the mirrors hold what the batch stored, and refresh them afterwards. */
  takeReceipt({ sequence, count, revision, failures }: StateReceipt): void {
    const sent = this.#inFlight.find(({ batch }) => batch.sequence === sequence);
    if (!sent || sent.hasReceipt) return;
    sent.hasReceipt = true;
    const nowMs = this.#session.platform.now();
    sent.writes.splice(0, count).forEach((write, index) => {
      const failure = failures?.[index];
      if (failure) return this.#fail(write, fromWireError(failure));
      write.plan.forEachWrite((mirror, key, version) => {
        if (version.sentAs) version.revision = revision + version.sentAs[1];
        mirror.settle(key, version, nowMs);
      });
      this.#release(write);
      for (const action of write.plan.afterStore) action();
      try {
        write.outcome.resolve(write.getResult());
      } catch (error) {
        write.outcome.reject(error);
      }
    });
    if (sent.writes.length) this.#isStopped = true;
  }

  /** Fails every write that has not settled. */
  failAll(error: TopicError): void {
    for (const write of this.#unsettled()) this.#fail(write, error);
    this.#waiting.drain();
    this.#inFlight = [];
    this.#isStopped = false;
  }

  #unsettled(): Write[] {
    const waiting = this.#waiting.drain();
    this.#waiting.unshift(waiting);
    return [...this.#inFlight.flatMap(({ writes }) => writes), ...waiting];
  }

  #run(write: Write): void {
    const plan = (write.plan = new Plan());
    this.#isRunning = true;
    try {
      write.getResult = write.body(plan);
    } catch (error) {
      write.plan = plan.onlyReads();
      write.getResult = () => {
        throw error;
      };
    }
    this.#isRunning = false;
  }

  #lay({ plan, isShownEarly }: Write): void {
    this.#bytes += plan.bytes;
    for (const mirror of plan.maps.keys()) mirror.holdCount++;
    plan.forEachWrite((mirror, key, version) => {
      mirror.latest.set(key, version);
      if (!isShownEarly) return;
      mirror.early.set(key, version);
      mirror.touch(key, true);
    });
  }

  #release({ plan }: Write): void {
    this.#bytes -= plan.bytes;
    for (const mirror of plan.maps.keys()) mirror.holdCount--;
  }

  #lift(write: Write): void {
    write.plan.forEachWrite((mirror, key, version) => mirror.settle(key, version));
    this.#release(write);
  }

  #fail(write: Write, error: TopicError): void {
    this.#lift(write);
    write.outcome.reject(error);
  }

  #sendBatch(): void {
    const { connection, flushProgress } = this.#session;
    const sequence = this.#nextSequence;
    const settledBefore = this.#inFlight[0]?.batch.sequence ?? sequence;
    const mirrors: Mirror[] = [];
    const values: Encoded[] = [];
    const sizes: number[] = [];
    const parts: BatchParts = {
      addMap: (mirror) => (mirrors.includes(mirror) ? mirrors.indexOf(mirror) : mirrors.push(mirror) - 1),
      addValue: (encoded, bytes) => values.push(encoded) && sizes.push(bytes) - 1,
    };
    const writes: Write[] = [];
    const steps: StateBatch['writes'] = [];
    let bytes = 0;
    for (let next; (next = this.#waiting.peek()); writes.push(this.#waiting.shift()!)) {
      const { plan } = next;
      if (bytes && (bytes + plan.bytes > MAX_BATCH_BYTES || plan.travelsAlone || writes[0]!.plan.travelsAlone)) break;
      bytes += plan.bytes;
      steps.push(plan.toSteps(parts, sequence));
    }
    const maps = mirrors.map(({ ref }) => ref);
    const batch: StateBatch = { sequence, settledBefore, maps, writes: steps, values: pack(values), sizes };
    const sent: InFlight = { batch, writes, bytes };
    this.#inFlight.push(sent);
    this.#nextSequence += writes.length;
    // A commit must find the subscriber's earlier ones stored.
    if (writes.some(({ plan }) => plan.afterStore.length)) flushProgress();
    connection
      .sendBatch(this.id, batch, () => !sent.hasReceipt && this.#inFlight.includes(sent))
      .then(
        () => this.#land(sent),
        (error: TopicError) => this.#land(sent, error),
      );
  }

  #land(sent: InFlight, error?: TopicError): void {
    if (!this.#inFlight.includes(sent)) return;
    sent.isAnswered = true;
    if (sent.writes.length) this.#isStopped = true;
    if (error) {
      // What only removes may fit on a full disk, once it goes without the rest.
      const isAtFault = (write: Write) => !hasCode(error, 'QUOTA_EXCEEDED') || addsValues(write);
      const isSpared = sent.writes.some(isAtFault) ? (write: Write) => !isAtFault(write) : () => false;
      for (const write of sent.writes) if (!isSpared(write)) this.#fail(write, error);
      sent.writes = sent.writes.filter(isSpared);
    }
    if (!this.#isStopped) this.#inFlight = this.#inFlight.filter((other) => other !== sent);
    else if (this.#inFlight.every(({ isAnswered }) => isAnswered)) this.#restart();
    this.flush();
    this.#refresh();
  }

  #restart(): void {
    const writes = this.#unsettled();
    this.#inFlight = [];
    this.#isStopped = false;
    this.#waiting.drain();
    for (const write of writes) this.#lift(write);
    for (const write of writes) {
      if (write.plan.isOutdated) this.#run(write);
      this.#lay(write);
      this.#waiting.push(write);
    }
  }
}

function addsValues({ plan }: Write): boolean {
  let addsValues = plan.hasPublish;
  plan.forEachWrite((_mirror, _key, { encoded }) => (addsValues ||= !!encoded));
  return addsValues;
}
