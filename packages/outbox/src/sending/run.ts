import { describeError } from '@tabtopics/common/retries';
import { onAbort, systemTimers } from '@tabtopics/common/waiting';
import { offsetOf, topicIdOf, type ChannelLease } from '../log-steps.ts';
import type { Pause } from '../pause.ts';
import { KEYS, idOf, type ChannelRecord, type Failure } from '../records.ts';
import { readChannelRecord } from '../storage.ts';
import type { Store } from '../store.ts';
import { expiredError, unlessDiskIsFull, type Tidier } from '../tidier.ts';
import type { Options } from '../options.ts';
import { CLOCK_CHECK_MS, WaitingRoom, type Slots } from '../waiting.ts';
import { makeAttempt, type Connectivity, type Queued, type Report } from './attempt.ts';
import { Claim } from './claim.ts';
import { ReadAhead } from './read-ahead.ts';
import type { Finished, Recorder } from './recorder.ts';
import type { RenewalMemo, Renewals } from './renewal.ts';
import { planRetry, type BatchSize } from './retries.ts';

/** How long the server may go on with a request that had no answer. */
export const UNANSWERED_MS = 120_000;
/** While sends are much quicker than this, what they did is stored only this often. */
const MAX_UNSTORED_MS = 50;
/** A claim ahead is given up during a send that takes this long, so that a reload does not make it last. */
const MAX_CLAIM_AHEAD_MS = 500;
const MAX_VALUES_AHEAD = 64;
/** From this many sends ahead, a send need not be followed by a write. */
const MIN_SENDS_TO_GATHER = 16;
/** A value that keeps failing offline is left unclaimed for this long when a tab wants to cancel it. */
const UNCLAIMED_MS = 50;

/** What a tab's runs share. */
export interface RunContext<V> {
  readonly store: Store<V>;
  readonly options: Options<V>;
  readonly pause: Pause;
  readonly tidier: Tidier;
  readonly recorder: Recorder<V>;
  readonly renewals: Renewals;
  readonly connectivity: Connectivity;
  readonly slots: Slots;
  /** No send starts after this aborts. */
  readonly stopping: AbortSignal;
  /** When this tab was last given channels. */
  assignedAt: number;
}

/**
 * Sends the values at the front of one channel, for as long as they keep coming. While sends succeed, the next ones
 * are claimed ahead and the last ones are stored behind, so that no send waits for the disk.
 */
export class Run<V> {
  readonly #context: RunContext<V>;
  readonly #lease: ChannelLease;
  readonly #signal: AbortSignal;
  readonly #queue: ReadAhead<V>;
  readonly #claim: Claim<V>;
  readonly #batchSize: BatchSize;
  readonly #changes = new WaitingRoom();
  /** A request may have left for any value below this offset. */
  #tried: number;
  #unanswered: ChannelRecord['unanswered'];
  #failure: Failure | undefined;
  #sending: { batch: Queued<V>[]; isCutOff: boolean; controller: AbortController } | undefined;
  /** How many sends to claim ahead. It grows while they are quick. */
  #sendsAhead = 0;
  /** What is remembered of the value at the front. */
  #front: (RenewalMemo & { offset: number; failureCount: number; dueAt: number }) | undefined;
  /** Even a wait of nothing goes by a timer, or a send that always throws could hold the page's thread. */
  #mustYield = false;
  #isRetryDue = false;
  #isUnclaimWanted = false;
  #isEnding = false;

  constructor(context: RunContext<V>, lease: ChannelLease, batchSize: BatchSize, from: number, signal: AbortSignal) {
    const { store, tidier, recorder } = context;
    this.#context = context;
    this.#lease = lease;
    this.#signal = signal;
    this.#batchSize = batchSize;
    this.#queue = new ReadAhead(store, tidier, lease.channel, from);
    this.#claim = new Claim(recorder, lease, signal, () => this.#describe());

    const { claimed = 0, tried = 0, sending, unanswered, failure } = readChannelRecord(store, lease.channel) ?? {};
    this.#tried = claimed;
    this.#unanswered = sending || claimed > tried ? [Date.now(), claimed] : unanswered;
    this.#failure = failure && { ...failure, retryAt: failure.isOutage ? 0 : failure.retryAt };
  }

  /** Something that it may be waiting for has changed. */
  wake(): void {
    const { batch = [], controller } = this.#sending ?? {};
    if (batch.some((element) => this.#context.store.results.isRemoved(idOf(element)))) controller!.abort();
    this.#changes.callAll();
  }

  retryNow(): void {
    this.#isRetryDue = true;
    this.#changes.callAll();
  }

  unclaim(): void {
    this.#isUnclaimWanted = true;
    this.#dropClaimAhead();
  }

  /** Resolves once all that it did is stored. Resolves to whether it has passed the value at which it began. */
  async work(): Promise<boolean> {
    try {
      await this.#read();
      const [first] = this.#queue.elements;
      for (;;) {
        const batch = await this.#awaitBatch();
        if (!batch) return !first || this.#queue.elements[0]?.id !== first.id;
        await this.#context.slots.use(this.#signal, () => this.#send(batch));
      }
    } finally {
      this.#isEnding = true;
      this.#sendsAhead = 0;
      await this.#claim.flush();
    }
  }

  #describe(): { record: ChannelRecord; isLast: boolean } {
    const { elements } = this.#queue;
    const { batch = [], isCutOff = false } = this.#sending ?? {};
    const endOf = (element: Queued<V> | undefined) => (element ? offsetOf(element) + 1 : 0);
    const ahead = elements.slice(0, batch.length + this.#sendsAhead * this.#batchSize.limit);
    const delayedIndex = ahead.findIndex(
      (element, index) => index >= batch.length && this.#dueAtOf(element) > Date.now(),
    );
    const end = endOf(batch.at(-1));
    const failure = elements[0] && this.#failureOf(elements[0]);
    const record: ChannelRecord = {
      topicId: topicIdOf(this.#context.store.pending),
      claimed: Math.max(this.#tried, end, endOf(delayedIndex < 0 ? ahead.at(-1) : ahead[delayedIndex - 1])),
      tried: Math.max(this.#tried, isCutOff ? 0 : end),
      ...(batch[0] && { sending: [offsetOf(batch[0]), end] }),
      ...(this.#unanswered && { unanswered: this.#unanswered }),
      ...(failure && { failure }),
    };
    return { record, isLast: !elements.length || !!failure };
  }

  #read(): Promise<void> {
    return this.#queue.read((2 + this.#sendsAhead) * this.#batchSize.limit);
  }

  #failureOf(element: Queued<V>): Failure | undefined {
    return this.#failure?.offset === offsetOf(element) ? this.#failure : undefined;
  }

  /** Release 276b0d1 kept a value's attempts in the group, from where they come with the element. */
  #attemptsOf(element: Queued<V>): number {
    return this.#failureOf(element)?.attempts ?? element.attempts;
  }

  #dueAtOf(element: Queued<V>): number {
    const [fromMs, delayMs] = element.value.delay ?? [0, 0];
    return this.#front?.offset === offsetOf(element) ? this.#front.dueAt : fromMs + delayMs;
  }

  /** Waits until the front of the channel may be sent. Nothing if the channel is empty or the sender is stopping. */
  async #awaitBatch(): Promise<Queued<V>[] | undefined> {
    const { store, pause, stopping } = this.#context;
    const queue = this.#queue;
    for (let isFresh = queue.isFresh && !this.#failure; ;) {
      this.#signal.throwIfAborted();
      this.#claim.throwIfFailed();
      const [front] = queue.elements;
      if (!front || stopping.aborted || this.#lease.isWanted()) return undefined;

      const { expiresAt = Infinity } = front.value;
      const failure = this.#failureOf(front);
      const readyAt = this.#readyAt(front, failure);
      const isReady = pause.isPaused === false && readyAt <= Date.now() && !this.#mustYield;
      const isExpired = expiresAt <= Date.now();
      // A batch takes in what has come while it waited.
      const isShort = isReady && queue.elements.length < this.#batchSize.limit;
      const mayBeGone = queue.isStale && (isReady || isExpired);
      if (store.results.isRemoved(idOf(front))) queue.dropThrough(front);
      else if (!isFresh && (isShort || mayBeGone)) {
        await this.#read();
        isFresh = true;
      } else if (isExpired) {
        await this.#finish([
          { element: front, error: expiredError(failure?.error), attempts: this.#attemptsOf(front) },
        ]);
        isFresh = false;
      } else if (isReady) return this.#pickBatch(failure);
      else {
        await this.#waitUntil(Math.min(pause.isPaused === false ? readyAt : Infinity, expiresAt));
        isFresh = false;
      }
    }
  }

  /** Or until something changes. */
  async #waitUntil(timeMs: number): Promise<void> {
    const { callCount } = this.#changes;
    this.#mustYield = false;
    this.#sendsAhead = 0;
    await this.#claim.flush();
    this.#context.recorder.announceIfDue();
    const waitMs = timeMs < Infinity ? Math.max(0, Math.min(CLOCK_CHECK_MS, timeMs - Date.now())) : Infinity;
    if (callCount === this.#changes.callCount) await this.#changes.wait(this.#signal, waitMs);
  }

  /** No wait lasts longer than its length from now, however the clock is set back. */
  #readyAt(front: Queued<V>, failure: Failure | undefined): number {
    const nowMs = Date.now();
    if (this.#front?.offset !== offsetOf(front)) {
      this.#front = { offset: offsetOf(front), failureCount: 0, dueAt: this.#dueAtOf(front) };
    }
    this.#front.dueAt = Math.min(this.#front.dueAt, nowMs + (front.value.delay?.[1] ?? 0));
    if (failure) failure.retryAt = Math.min(failure.retryAt, nowMs + failure.delayMs);
    const isCutShort = failure?.isOutage && this.#isRetryDue;
    return Math.max(this.#front.dueAt, isCutShort ? 0 : (failure?.retryAt ?? 0));
  }

  #pickBatch(failure: Failure | undefined): Queued<V>[] {
    const nowMs = Date.now();
    const batch = this.#queue.elements.slice(0, this.#batchSize.limit);
    // The values of a batch share their count of attempts, so none joins one that has used some.
    const end = failure?.attempts ? failure.end : Infinity;
    const mustWait = (element: Queued<V>) =>
      offsetOf(element) >= end ||
      this.#dueAtOf(element) > nowMs ||
      element.value.expiresAt! <= nowMs ||
      this.#context.store.results.isRemoved(idOf(element));
    const count = batch.findIndex((element, index) => index > 0 && mustWait(element));
    return count < 0 ? batch : batch.slice(0, count);
  }

  async #send(picked: Queued<V>[]): Promise<void> {
    const { store, options, connectivity, pause, stopping, renewals } = this.#context;
    const controller = new AbortController();
    const forget = onAbort(this.#signal, () => controller.abort(this.#signal.reason));
    const sending = (this.#sending = { batch: picked, isCutOff: connectivity.isCutOff, controller });
    let cancelTimer: (() => void) | undefined;
    let report: Report;
    let startMs: number;
    try {
      await this.#claimThrough(sending);
      const [front] = sending.batch;
      const mayStart = pause.isPaused === false && !stopping.aborted && !controller.signal.aborted;
      const hasExpired = sending.batch.some(({ value }) => value.expiresAt! <= Date.now());
      if (!front || front.id !== picked[0]!.id || hasExpired || !mayStart) return;

      this.#isRetryDue = false;
      startMs = Date.now();
      if (this.#sendsAhead) cancelTimer = systemTimers.setTimer(() => this.#dropClaimAhead(), MAX_CLAIM_AHEAD_MS);
      const isClaimedHere = front.value.ledger && front.value.ledger === store.ledger.get(KEYS.token);
      const unansweredAt = offsetOf(front) < (this.#unanswered?.[1] ?? 0) ? this.#unanswered![0] : undefined;
      report = await makeAttempt(options, connectivity, {
        elements: sending.batch,
        attempt: this.#attemptsOf(front) + 1,
        signal: controller.signal,
        credentials: renewals.begin(this.#front!),
        mayStillBeRunning: [unansweredAt, isClaimedHere ? undefined : this.#context.assignedAt].some(
          (timeMs) => Math.abs(Date.now() - timeMs!) < UNANSWERED_MS,
        ),
      });
    } finally {
      this.#sending = undefined;
      cancelTimer?.();
      forget();
    }
    if (report.answer !== 'none') this.#tried = Math.max(this.#tried, offsetOf(sending.batch.at(-1)!) + 1);
    if (report.answer === 'missing') this.#unanswered = [Date.now(), this.#tried];
    const maxSendsAhead = Date.now() - startMs < MAX_UNSTORED_MS / 2 ? MAX_VALUES_AHEAD / this.#batchSize.limit : 1;
    this.#sendsAhead = Math.max(1, Math.floor(Math.min(2 * this.#sendsAhead, maxSendsAhead)));
    await this.#takeReport(sending.batch, report, controller.signal.aborted);
  }

  /** Afterwards nothing in the batch can be cancelled, and nothing is left in it that was. */
  async #claimThrough(sending: { batch: Queued<V>[] }): Promise<void> {
    const end = offsetOf(sending.batch.at(-1)!) + 1;
    // Before a repeat, the engine's reply also brings any news of a clear to a tab that has stalled.
    if (this.#claim.until < end || this.#failureOf(sending.batch[0]!)) await this.#claim.flush();
    else this.#storeProgress();
    if (!this.#queue.isStale) return;
    await this.#read();
    sending.batch = this.#queue.elements.filter((element) => offsetOf(element) < end).slice(0, sending.batch.length);
    this.wake();
  }

  #storeProgress(): void {
    const halfway = this.#queue.elements[(this.#sendsAhead * this.#batchSize.limit) >> 1];
    const mayGather = this.#sendsAhead >= MIN_SENDS_TO_GATHER && (!halfway || offsetOf(halfway) < this.#claim.until);
    if (mayGather) this.#claim.flushWithin(MAX_UNSTORED_MS);
    else this.#claim.flushSoon();
  }

  #dropClaimAhead(): void {
    this.#sendsAhead = 0;
    if (!this.#isEnding) this.#claim.flushSoon();
  }

  async #takeReport(batch: Queued<V>[], { results, failure }: Report, isAborted: boolean): Promise<void> {
    const attempts = this.#attemptsOf(batch[0]!);
    const finished = results.map((outcome, index): Finished<V> => {
      const ending = 'error' in outcome ? { error: describeError(outcome.error, 'send') } : outcome;
      return { element: batch[index]!, attempts: attempts + 1, ...ending };
    });
    if (finished.length) this.#batchSize.noteSent(finished.at(-1)!.element);
    const isUnclaimWanted = this.#isUnclaimWanted;
    this.#isUnclaimWanted = false;
    if (failure || isUnclaimWanted) this.#sendsAhead = 0;

    const rest = batch.slice(results.length);
    if (failure && !isAborted) {
      const since = this.#failureOf(rest[0]!)?.since;
      const failureCount = ++this.#front!.failureCount;
      this.#failure = planRetry(this.#context.options.retry, {
        ...failure,
        batch: rest,
        attempts,
        failureCount,
        since,
      });
      this.#mustYield = !!this.#failure && !(this.#failure.isOutage && this.#isRetryDue);
      if (this.#failure?.isOutage && isUnclaimWanted) {
        this.#failure.delayMs += UNCLAIMED_MS;
        this.#failure.retryAt += UNCLAIMED_MS;
      }
      if (!this.#failure && rest.length > 1) this.#batchSize.halve(rest);
      else if (!this.#failure)
        finished.push({ element: rest[0]!, error: describeError(failure.error, 'send'), attempts: attempts + 1 });
    }
    await this.#finish(finished);
  }

  async #finish(finished: Finished<V>[]): Promise<void> {
    const { options, tidier } = this.#context;
    if (!finished.length) return;
    const dead = finished.filter(({ error }) => error);
    // A later value may replace it, and then it is no dead letter.
    if (dead.some(({ element }) => element.value.replaceKey)) await tidier.run().catch(unlessDiskIsFull);
    for (const item of finished) this.#claim.finish(item);
    this.#queue.dropThrough(finished.at(-1)!.element);
    // Later sends must see what `onSent` wrote, and must not pass a value that a crash would have tried again.
    if (options.onSent || dead.length) await this.#claim.flush();
    // Unless the next send is about to take it along.
    else if (this.#context.slots.isWanted) this.#storeProgress();
  }
}
