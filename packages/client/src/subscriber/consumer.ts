import { callSafely } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { settlesWithin } from '@tabtopics/common/waiting';
import { defer, ignore, type Attempt, type Cancel, type TopicError } from '@tabtopics/core/wire';
import type { ConsumeOptions, Consumer, Handler } from './types.ts';
import { ConsumerProgress } from './consumer-progress.ts';
import { Unconverted, type Delivery, type Inbox } from './inbox.ts';
import type { Lane } from './lane.ts';
import { INTERRUPTED, RetryLater, RetryPolicy } from './retry.ts';
import type { Seat } from './seat.ts';

const DEAD_LETTER_RETRY_MS = 1000;
/** A handler that is aborted midway has its value handled again, so closing first lets it finish. */
const CLOSE_GRACE_MS = 3000;

export const checkConsumeOptions = v.options({
  concurrency: v.checkCount,
  retry: v.options({ maxAttempts: v.checkCount, minDelayMs: v.checkNonNegative, maxDelayMs: v.checkNonNegative }),
  deadLetter: v.checkName,
  countInterruptions: v.checkBoolean,
  onError: v.checkFunction,
});

export interface ConsumerListener {
  /** It has run out of values that it may handle. */
  onIdle(): void;
  onEnd(): void;
}

/** Runs a handler over a subscriber's values. A value stays at the front of its lane until it is done with. */
export class TopicConsumer {
  readonly facade: Consumer;
  readonly progress: ConsumerProgress;
  readonly #seat: Seat;
  readonly #inbox: Inbox;
  readonly #handler: Handler<unknown>;
  readonly #options: ConsumeOptions;
  readonly #listener: ConsumerListener;
  readonly #retry: RetryPolicy;
  readonly #running = new Map<Lane, { controller: AbortController; finished: Promise<void> }>();
  /** Lanes that are waiting to retry, which take up none of the concurrency. */
  readonly #held = new Map<Lane, Cancel>();
  /** Attempts whose wait is over. */
  readonly #waited = new WeakSet<Attempt>();
  readonly #done = defer();
  #stopping: Promise<void> | undefined;
  #isStopping = false;

  constructor(
    seat: Seat,
    inbox: Inbox,
    handler: Handler<unknown>,
    options: ConsumeOptions,
    listener: ConsumerListener,
  ) {
    this.#seat = seat;
    this.#inbox = inbox;
    this.#handler = handler;
    this.#options = { ...options };
    this.#listener = listener;
    this.#retry = new RetryPolicy(seat.session.platform, options.retry);
    this.progress = new ConsumerProgress(seat, options.countInterruptions !== false);
    this.#done.promise.catch(ignore);
    this.facade = { stop: () => this.stop(), retryNow: () => this.#retryNow(), done: this.#done.promise };
  }

  get hasFreeSlot(): boolean {
    return !this.#isStopping && this.#running.size < (this.#options.concurrency ?? 1);
  }

  get isIdle(): boolean {
    return !this.#running.size && !this.#held.size;
  }

  /** Call when values have come or the lanes have changed. */
  serve(): void {
    while (this.hasFreeSlot) {
      // By channel, since one that was lost can come back as a new lane while its old handler is still running.
      const busy = new Set([...this.#running.keys()].map(({ channel }) => channel));
      const lane = this.#inbox.pickLane((each) => !busy.has(each.channel) && !this.#held.has(each));
      if (!lane) {
        this.progress.send();
        return this.#listener.onIdle();
      }
      const controller = new AbortController();
      const finished = Promise.resolve()
        .then(() => this.#work(lane, controller.signal))
        .then(() => {
          this.#running.delete(lane);
          this.serve();
        });
      this.#running.set(lane, { controller, finished });
    }
  }

  isHandling(lane: Lane): boolean {
    return this.#running.has(lane);
  }

  /** A failing value that the user has committed is passed over. */
  noteCommit(lane: Lane): void {
    if (lane.committed <= lane.received || !this.#held.has(lane)) return;
    this.#unhold(lane);
    this.serve();
  }

  /** For lanes that are about to be released. */
  async finishWith(lanes: Lane[]): Promise<void> {
    for (const lane of lanes) this.#unhold(lane);
    await Promise.all(lanes.map((lane) => this.#running.get(lane)?.finished));
    await this.progress.store();
  }

  /** For lanes that are lost, or whose first value is no longer the one being handled. */
  abandon(lanes: Lane[]): void {
    for (const lane of lanes) {
      this.#unhold(lane);
      this.#running.get(lane)?.controller.abort();
    }
  }

  stop(): Promise<void> {
    const stopped = this.#windDown();
    this.#abortHandlers();
    return stopped;
  }

  /** `stop`, for a subscriber that is closing. */
  close(): Promise<void> {
    const cancel = this.#seat.session.platform.setTimer(() => this.#abortHandlers(), CLOSE_GRACE_MS);
    return this.#windDown().finally(cancel);
  }

  fail(error: TopicError): void {
    this.#isStopping = true;
    this.#abortHandlers();
    this.#done.reject(error);
  }

  #windDown(): Promise<void> {
    if (this.#isStopping) return this.#stopping ?? Promise.resolve();
    this.#isStopping = true;
    const finished = settlesWithin(this.#seat.session.platform, this.finishWith(this.#busyLanes), CLOSE_TIMEOUT_MS);
    return (this.#stopping = finished.then(() => {
      // A handler that outlasts the wait is disowned, so that its value is handled again rather than twice over.
      for (const lane of this.#running.keys()) lane.generation++;
      this.progress.sendNow();
      this.#listener.onEnd();
      this.#done.resolve();
    }));
  }

  get #busyLanes(): Lane[] {
    return [...this.#running.keys(), ...this.#held.keys()];
  }

  #abortHandlers(): void {
    this.abandon(this.#busyLanes);
  }

  #retryNow(): void {
    for (const lane of this.#seat.lanes.values()) {
      if (lane.attempt) this.#waited.add(lane.attempt);
      this.#unhold(lane);
    }
    this.serve();
  }

  #hold(lane: Lane, attempt: Attempt, delayMs: number): void {
    if (this.#isStopping) return;
    const wake = () => {
      this.#waited.add(attempt);
      this.#unhold(lane);
      this.serve();
    };
    const { session, topic } = this.#seat;
    const expiresInMs = lane.frontTimestamp + topic.settings.expiryMs - session.platform.now();
    const waitMs = Math.min(delayMs, expiresInMs);
    this.#held.set(lane, waitMs < Infinity ? session.platform.setTimer(wake, waitMs) : ignore);
  }

  #unhold(lane: Lane): void {
    this.#held.get(lane)?.();
    this.#held.delete(lane);
  }

  /** Handles one chunk at most, so that the other lanes get their turn. */
  async #work(lane: Lane, signal: AbortSignal): Promise<void> {
    const { progress } = this;
    const { generation } = lane;
    const isCurrent = () => lane.generation === generation && lane.state !== 'gone';
    const mayStart = () => lane.isOpen && !this.#isStopping && !signal.aborted && isCurrent();
    const isCounting = this.#options.countInterruptions !== false;
    do {
      const pause = progress.isTooFarAhead ? progress.store() : this.#seat.session.pacer.step();
      if (pause) await pause;
      const delivery = mayStart() && this.#inbox.front(lane, true);
      if (!delivery) return;

      const offset = lane.received;
      if (lane.committed > offset) return this.#finishValue(lane);
      const prior = lane.attempt?.offset === offset ? lane.attempt : undefined;
      // After a crash, a first attempt on record may be that of a value which was handled well.
      const isDoubtful = prior?.count === 1 && !prior.failure && offset < lane.suspectUntil;
      if (prior && !isDoubtful && this.#options.deadLetter !== undefined && this.#retry.isExhausted(prior)) {
        return this.#deadLetter(lane, prior, isCurrent);
      }
      const waitMs = prior && !this.#waited.has(prior) ? this.#retry.waitLeftMs(prior) : 0;
      if (waitMs > 0) return this.#hold(lane, prior!, waitMs);

      const attempt = (lane.attempt = { offset, count: (prior?.count ?? 0) + 1, deferrals: prior?.deferrals });
      if (isCounting) progress.noteChange(lane);
      // Where a value may crash the tab, its attempt is stored first. Elsewhere the record only sets off ahead of it.
      if (isCounting && (prior || offset < lane.suspectUntil)) await progress.store();
      else progress.send();
      if (!mayStart()) return this.#replaceAttempt(lane, attempt, prior);

      lane.delivered = offset + 1;
      try {
        if (delivery instanceof Unconverted) throw delivery.error;
        const result = this.#handler(delivery, { attempt: attempt.count, signal });
        if (typeof (result as PromiseLike<unknown> | null)?.then === 'function') await result;
      } catch (error) {
        if (signal.aborted || !isCurrent()) return this.#replaceAttempt(lane, attempt, prior);
        return this.#noteFailure(lane, attempt, delivery, error);
      }
      if (!isCurrent()) return;
      this.#finishValue(lane);
      // Or a crash in the next value would count against this one.
      if (prior && isCounting) await progress.store();
    } while (!lane.isAtChunkStart);
  }

  #replaceAttempt(lane: Lane, attempt: Attempt, replacement: Attempt | undefined): void {
    if (lane.attempt !== attempt) return;
    lane.attempt = replacement;
    this.progress.noteChange(lane);
  }

  #finishValue(lane: Lane): void {
    lane.attempt = undefined;
    this.#inbox.shift(lane);
    this.progress.noteHandled(lane);
  }

  #noteFailure(lane: Lane, attempt: Attempt, delivery: Delivery, error: unknown): void {
    const { onError, deadLetter } = this.#options;
    const { logError } = this.#seat.session.platform;
    const failed = this.#retry.afterFailure(attempt, error);
    this.#replaceAttempt(lane, attempt, failed);
    this.progress.send();
    // Even a wait of nothing goes by a timer, or a handler that always throws would hold the page's thread.
    if (deadLetter === undefined || !this.#retry.isExhausted(failed)) {
      const { isFinal, delayMs } = failed.failure!;
      if (lane.state === 'owned' && lane.committed <= failed.offset)
        this.#hold(lane, failed, isFinal ? Infinity : delayMs);
    }
    if (error instanceof RetryLater && !error.usesAttempt) return;
    const element = delivery instanceof Unconverted ? delivery.element : delivery;
    void callSafely(() => (onError ? onError(error, element) : logError(error)), logError);
  }

  async #deadLetter(lane: Lane, { offset, count, failure }: Attempt, isCurrent: () => boolean): Promise<void> {
    const seat = this.#seat;
    const request = {
      channel: lane.channel,
      lease: lane.lease,
      offset,
      topic: seat.session.mappings.resolve(this.#options.deadLetter!).spec,
      error: failure?.error ?? INTERRUPTED,
      attempts: count,
    };
    try {
      const isMoved = await seat.call((remote) => remote.deadLetter(request));
      if (!isCurrent()) return;
      if (!isMoved) return this.#hold(lane, lane.attempt!, Infinity);
      lane.delivered = offset + 1;
      this.#finishValue(lane);
    } catch (error) {
      if (!isCurrent() || this.#isStopping) return;
      // Held rather than tried again here, since on a full disk it is the other channels that will make room.
      seat.session.report(error as TopicError);
      this.#hold(lane, lane.attempt!, DEAD_LETTER_RETRY_MS);
    }
  }
}
