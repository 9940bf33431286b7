import { callSafely } from '@tabtopics/common/callbacks';
import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { settlesWithin } from '@tabtopics/common/waiting';
import { defer, ignore, type Attempt, type Cancel, type Deferred, type TopicError } from '@tabtopics/core/wire';
import type { ChannelState, Fetched } from './channel-state.ts';
import { Unconverted, type Delivery, type Inbox } from './inbox.ts';
import type { Membership } from './membership.ts';
import type { Progress } from './progress.ts';
import { INTERRUPTED, RetryLater, RetryPolicy } from './retry.ts';
import type { ConsumeOptions, Consumer, Handler } from './types.ts';

const DEAD_LETTER_RETRY_MS = 1000;
/** A handler that is aborted midway has its value handled again, so closing first lets it finish. */
const CLOSE_GRACE_MS = 3000;
/** Timers stand still while a laptop sleeps, so a distant expiry is checked against the clock now and then. */
const EXPIRY_CHECK_MS = 60_000;

export interface ConsumerListener {
  /** It has run out of values that it may handle. */
  onIdle(): void;
  onEnd(): void;
}

/** One channel's use of a slot. It lasts for one chunk at most, so that the others get their turn. */
interface Run {
  readonly channel: ChannelState;
  readonly controller: AbortController;
  isAborted: boolean;
  ended?: Deferred<void>;
}

/** A failing value that waits in hand, taking up no slot. */
interface Hold {
  readonly value: Fetched;
  readonly cancelRetry: Cancel;
  cancelExpiry: Cancel;
}

/** Runs a handler over a subscriber's values, each of which is in its channel's hand until it is done with. */
export class TopicConsumer {
  readonly facade: Consumer;
  readonly #membership: Membership;
  readonly #progress: Progress;
  readonly #inbox: Inbox;
  readonly #handler: Handler<unknown>;
  readonly #options: ConsumeOptions;
  readonly #listener: ConsumerListener;
  readonly #retry: RetryPolicy;
  /** By number, since a channel that was lost can come back under a new lease while its old handler is running. */
  readonly #runs = new Map<number, Run>();
  readonly #holds = new Map<ChannelState, Hold>();
  /** Attempts whose wait is over. */
  readonly #waited = new WeakSet<Attempt>();
  readonly #done = defer();
  #stopping: Promise<void> | undefined;
  #isStopping = false;

  constructor(
    membership: Membership,
    progress: Progress,
    inbox: Inbox,
    handler: Handler<unknown>,
    options: ConsumeOptions,
    listener: ConsumerListener,
  ) {
    this.#membership = membership;
    this.#progress = progress;
    this.#inbox = inbox;
    this.#handler = handler;
    this.#options = { ...options };
    this.#listener = listener;
    this.#retry = new RetryPolicy(membership.session.platform, options.retry);
    this.#done.promise.catch(ignore);
    this.facade = { stop: () => this.stop(), retryNow: () => this.#retryNow(), done: this.#done.promise };
  }

  get hasFreeSlot(): boolean {
    return !this.#isStopping && this.#runs.size < (this.#options.concurrency ?? 1);
  }

  get isIdle(): boolean {
    return !this.#runs.size && !this.#holds.size;
  }

  /** Call when values have come or the channels have changed. */
  serve(): void {
    for (let run; (run = this.#beginRun());) void this.#work(run);
    if (!this.hasFreeSlot) return;
    if (this.#membership.isInGroup) this.#progress.send();
    this.#listener.onIdle();
  }

  isHandling(channel: ChannelState): boolean {
    return !!this.#runOf(channel);
  }

  /** A failing value that the user has committed is passed over. */
  noteCommit(channel: ChannelState): void {
    if (channel.committed > channel.received && this.#unhold(channel)) this.serve();
  }

  noteExpiryChange(): void {
    for (const channel of [...this.#holds.keys()]) this.#watchExpiry(channel);
  }

  /** For channels that are about to be released. */
  async finishWith(channels: ChannelState[]): Promise<void> {
    for (const channel of channels) this.#unhold(channel);
    const runs = channels.flatMap((channel) => this.#runOf(channel) ?? []);
    await Promise.all(runs.map((run) => (run.ended ??= defer()).promise));
    await this.#progress.storeLast();
  }

  /** For channels that are lost, or whose value in hand is no longer to be handled. */
  abandon(channels: ChannelState[]): void {
    for (const channel of channels) {
      this.#unhold(channel);
      const run = this.#runOf(channel);
      if (run) run.isAborted = true;
      run?.controller.abort();
    }
  }

  stop(): Promise<void> {
    const stopped = this.#windDown();
    this.abandon(this.#busyChannels);
    return stopped;
  }

  /** `stop`, for a subscriber that is closing. */
  close(): Promise<void> {
    const cancel = this.#setTimer(() => this.abandon(this.#busyChannels), CLOSE_GRACE_MS);
    return this.#windDown().finally(cancel);
  }

  fail(error: TopicError): void {
    this.#isStopping = true;
    this.abandon(this.#busyChannels);
    this.#done.reject(error);
  }

  #windDown(): Promise<void> {
    if (this.#isStopping) return this.#stopping ?? Promise.resolve();
    this.#isStopping = true;
    const { platform } = this.#membership.session;
    return (this.#stopping = settlesWithin(platform, this.finishWith(this.#busyChannels), CLOSE_TIMEOUT_MS).then(() => {
      // A handler that outlasts the wait is disowned, so that its value is handled again rather than twice over.
      for (const { channel } of this.#runs.values()) this.#putBack(channel, channel.inHand);
      this.#progress.flush();
      this.#listener.onEnd();
      this.#done.resolve();
    }));
  }

  get #busyChannels(): ChannelState[] {
    return [...[...this.#runs.values()].map(({ channel }) => channel), ...this.#holds.keys()];
  }

  #runOf(channel: ChannelState): Run | undefined {
    const run = this.#runs.get(channel.number);
    return run?.channel === channel ? run : undefined;
  }

  #beginRun(): Run | undefined {
    const channel = this.hasFreeSlot ? this.#inbox.pickChannel(this.#runs) : undefined;
    const run = channel && { channel, controller: new AbortController(), isAborted: false };
    if (run) this.#runs.set(run.channel.number, run);
    return run;
  }

  #mayStart({ channel, isAborted }: Run): boolean {
    return channel.isOpen && !isAborted && !this.#isStopping;
  }

  /** Fills one slot until no channel is ready. A first attempt by a handler that returns no promise awaits nothing. */
  async #work(first: Run): Promise<void> {
    const { pacer } = this.#membership.session;
    // A handler never runs inside the call that made its value ready.
    await undefined;
    for (let run: Run | undefined = first; run; run = this.#beginRun()) {
      const { channel } = run;
      const { signal } = run.controller;
      let value: Fetched | undefined;
      do {
        const pause = pacer.step();
        if (pause) await pause;
        if (this.#progress.isTooFarAhead) {
          await this.#progress.store();
          pacer.beginSlice();
          // The handler outruns the disk, so a call for the next value alone would only delay the one for them all.
          this.#progress.gather();
        }
        const delivery = this.#mayStart(run) && this.#inbox.pickUp(channel);
        if (!delivery) break;
        const { offset } = (value = channel.inHand!);
        const prior = channel.attempt?.offset === offset ? channel.attempt : undefined;
        const attempt = { offset, count: (prior?.count ?? 0) + 1, deferrals: prior?.deferrals };
        if (!prior && offset >= channel.possiblyAttemptedUntil) this.#beginAttempt(channel, value, attempt);
        else if (!(await this.#prepareRepeat(run, value, prior, attempt))) continue;

        channel.show(value);
        try {
          if (delivery instanceof Unconverted) throw delivery.error;
          const result = this.#handler(delivery, { attempt: attempt.count, signal });
          if (typeof (result as PromiseLike<unknown> | null)?.then === 'function') await result;
        } catch (error) {
          if (run.isAborted || channel.inHand !== value) this.#record(channel, value, prior);
          else this.#noteFailure(channel, value, this.#retry.afterFailure(attempt, error), delivery, error);
          break;
        }
        this.#inbox.finish(channel, value);
        // Or a crash in the next value would count against this one.
        if (prior && this.#options.countInterruptions !== false) await this.#progress.store();
      } while (!channel.inHand && !channel.isAtChunkStart);
      this.#runs.delete(channel.number);
      this.#putBack(channel, this.#holds.has(channel) ? undefined : value);
      run.ended?.resolve();
    }
    this.serve();
  }

  /** The record only sets off ahead of the handler, so a crash may leave a first attempt uncounted. */
  #beginAttempt(channel: ChannelState, value: Fetched, attempt: Attempt): void {
    if (this.#options.countInterruptions !== false) this.#record(channel, value, attempt);
    if (this.#membership.isInGroup) this.#progress.send();
  }

  /** For a value that has been attempted, or may have been. Resolves to whether the handler is to run now. */
  async #prepareRepeat(run: Run, value: Fetched, prior: Attempt | undefined, attempt: Attempt): Promise<boolean> {
    const { channel } = run;
    // After a crash, a first attempt on record may be that of a value which was handled well.
    const mayHaveSucceeded = prior?.count === 1 && !prior.failure && value.offset < channel.possiblyAttemptedUntil;
    if (prior && !mayHaveSucceeded && this.#isDeadLetter(prior)) {
      await this.#deadLetter(channel, value, prior);
      return false;
    }
    const waitMs = prior && !this.#waited.has(prior) ? this.#retry.waitLeftMs(prior) : 0;
    if (waitMs > 0) {
      this.#hold(channel, value, waitMs);
      return false;
    }
    this.#beginAttempt(channel, value, attempt);
    // This value may crash the tab, so its attempt is stored first.
    if (this.#options.countInterruptions !== false) await this.#progress.store();
    const isDone = channel.committed > value.offset || this.#inbox.expiresInMs(value.timestamp) <= 0;
    if (this.#mayStart(run) && channel.inHand === value && !isDone) return true;
    this.#record(channel, value, prior);
    return false;
  }

  #isDeadLetter(attempt: Attempt): boolean {
    return this.#options.deadLetter !== undefined && this.#retry.isExhausted(attempt);
  }

  #record(channel: ChannelState, value: Fetched, attempt: Attempt | undefined): void {
    if (channel.recordAttempt(value, attempt)) this.#progress.noteAttempt(channel);
  }

  #noteFailure(channel: ChannelState, value: Fetched, failed: Attempt, delivery: Delivery, error: unknown): void {
    const { logError } = this.#membership.session.platform;
    const { onError } = this.#options;
    const { isFinal, delayMs } = failed.failure!;
    this.#record(channel, value, failed);
    this.#progress.send();
    // Even a wait of nothing goes by a timer, or a handler that always throws would hold the page's thread.
    if (!this.#isDeadLetter(failed)) this.#hold(channel, value, isFinal ? Infinity : delayMs);
    if (error instanceof RetryLater && !error.usesAttempt) return;
    const element = delivery instanceof Unconverted ? delivery.element : delivery;
    void callSafely(() => (onError ? onError(error, element) : logError(error)), logError);
  }

  async #deadLetter(channel: ChannelState, value: Fetched, { offset, count, failure }: Attempt): Promise<void> {
    const { session } = this.#membership;
    const request = {
      channel: channel.number,
      lease: channel.lease,
      offset,
      topic: session.mappings.resolve(this.#options.deadLetter!).spec,
      error: failure?.error ?? INTERRUPTED,
      attempts: count,
    };
    try {
      if (await this.#membership.call((remote) => remote.deadLetter(request))) this.#inbox.finish(channel, value);
      else this.#hold(channel, value, Infinity);
    } catch (error) {
      if (channel.inHand !== value || this.#isStopping) return;
      // Held rather than tried again here, since on a full disk it is the other channels that will make room.
      session.report(error as TopicError);
      this.#hold(channel, value, DEAD_LETTER_RETRY_MS);
    }
  }

  #hold(channel: ChannelState, value: Fetched, delayMs: number): void {
    const isWanted = channel.ownership === 'owned' && channel.inHand === value && channel.committed <= value.offset;
    if (!isWanted || this.#isStopping) return;
    const cancelRetry = this.#setTimer(() => this.#retryNow([channel]), delayMs);
    this.#holds.set(channel, { value, cancelRetry, cancelExpiry: ignore });
    this.#watchExpiry(channel);
  }

  /** Apart from the retry's timer, since an expiry that is put off must not bring a retry forward. */
  #watchExpiry(channel: ChannelState): void {
    const hold = this.#holds.get(channel)!;
    const getLeftMs = () => this.#inbox.expiresInMs(hold.value.timestamp);
    const check = () => (getLeftMs() > 0 ? this.#watchExpiry(channel) : this.#unhold(channel) && this.serve());
    const leftMs = getLeftMs();
    hold.cancelExpiry();
    hold.cancelExpiry = this.#setTimer(check, leftMs < Infinity ? Math.min(leftMs, EXPIRY_CHECK_MS) : leftMs);
  }

  #unhold(channel: ChannelState): boolean {
    const hold = this.#holds.get(channel);
    hold?.cancelRetry();
    hold?.cancelExpiry();
    this.#putBack(channel, hold?.value);
    return this.#holds.delete(channel);
  }

  #retryNow(channels: Iterable<ChannelState> = this.#membership.channels.values()): void {
    for (const channel of channels) {
      if (channel.attempt) this.#waited.add(channel.attempt);
      this.#unhold(channel);
    }
    this.serve();
  }

  #putBack(channel: ChannelState, value: Fetched | undefined): void {
    if (value) channel.putBack(value);
    this.#inbox.offer(channel.number);
  }

  #setTimer(action: () => void, delayMs: number): Cancel {
    return delayMs < Infinity ? this.#membership.session.platform.setTimer(action, Math.max(0, delayMs)) : ignore;
  }
}
