import { CLOSE_TIMEOUT_MS, type Lifetime } from '@tabtopics/common/lifetime';
import { settlesWithin } from '@tabtopics/common/waiting';
import { TopicError, defer, hasCode } from '@tabtopics/core/wire';
import type { Assignment, Cursor, RemoteSession, SubscriberSpec } from '@tabtopics/core/wire';
import type { SessionContext, TopicContext } from '../shared/context.ts';
import { toTopicError } from '../connection/port.ts';
import type { Position } from '../shared/types.ts';
import type { CommitResult, ConsumeOptions, Consumer, Handler, SubscriberOptions } from './types.ts';
import { Committer } from './committer.ts';
import { TopicConsumer } from './consumer.ts';
import { Inbox } from './inbox.ts';
import type { Lane } from './lane.ts';
import { splitOptions } from './options.ts';
import { Ownership } from './ownership.ts';
import { Prefetcher, type Demand } from './prefetcher.ts';
import { Receiver } from './receiver.ts';
import { Seat } from './seat.ts';
import { seek, type Target } from './seeker.ts';

/** A new member usually has its channels when it is returned, but a slow or hung peer does not hold it up. */
const HANDOVER_WAIT_MS = 1000;
const NO_CHANNELS: Assignment = { grants: [], isAwaitingHandover: true, isTimedOut: false };

export interface SubscriberContext extends SessionContext {
  /** By id. */
  readonly subscribers: Map<string, Reading>;
}

/** Joins a subscriber's parts, and keeps them in step with the engine. The session reaches a subscriber through this. */
export class Reading {
  readonly seat: Seat;
  readonly receiver: Receiver;
  readerId: string | undefined;
  readonly #subscribers: Map<string, Reading>;
  readonly #lifetime: Lifetime;
  readonly #spec: SubscriberSpec;
  readonly #completesOnEmpty: boolean;
  readonly #prefetcher: Prefetcher;
  readonly #committer: Committer;
  readonly #inbox: Inbox;
  readonly #ownership: Ownership;
  readonly #hasChannels = defer();
  #consumer: TopicConsumer | undefined;
  /** With `completeOnEmpty`, the count of fetches when the consumer ran dry. */
  #consumerAskedAt: number | undefined;
  #hasRead = false;
  #wasActive = true;
  #isTimedOut = false;
  #isLeaving = false;

  constructor(
    session: SubscriberContext,
    topic: TopicContext,
    options: SubscriberOptions<unknown>,
    lifetime: Lifetime,
  ) {
    const { spec, local } = splitOptions(topic, options);
    const seat = (this.seat = new Seat(session, topic, spec.group !== undefined, (error) => lifetime.end(error)));
    this.#subscribers = session.subscribers;
    this.#lifetime = lifetime;
    this.#spec = spec;
    this.#completesOnEmpty = options.completeOnEmpty ?? false;
    this.#committer = new Committer(seat);
    this.#prefetcher = new Prefetcher(
      seat,
      () => this.#getDemand(),
      (lanes) => {
        for (const lane of lanes) this.#inbox.noteSkipped(lane);
        this.#serve();
      },
    );
    this.#inbox = new Inbox(seat, local, this.#prefetcher, this.#committer, (...place) => this.commit(...place));
    this.receiver = new Receiver(seat, this.#inbox, this.#prefetcher, this.#completesOnEmpty);
    this.#ownership = new Ownership(seat, options, {
      finishWith: (lanes) => this.#consumer?.finishWith(lanes),
      isHandling: (lane) => !!this.#consumer?.isHandling(lane),
      flushCommits: () => this.flush(),
      onLanesLost: (lanes) => this.#consumer?.abandon(lanes),
    });
  }

  async open(): Promise<void> {
    const { seat } = this;
    this.#subscribers.set(seat.id, this);
    try {
      this.readerId = await seat.call((remote) => remote.open(this.#spec));
    } catch (error) {
      this.#lifetime.end(error as TopicError);
    }
    await settlesWithin(seat.session.platform, this.#hasChannels.promise, HANDOVER_WAIT_MS);
    this.#lifetime.assertActive();
  }

  async resume(remote: RemoteSession): Promise<void> {
    // Otherwise its first `open` is among the calls that will be sent again.
    if (this.readerId === undefined) return;
    try {
      await remote.subscribers[this.seat.id]!.open(this.#toResumeSpec());
    } catch (thrown) {
      const error = toTopicError(thrown);
      if (!hasCode(error, 'DESTROYED')) throw error;
      this.#lifetime.end(error);
    }
  }

  beginReceive(): void {
    this.#lifetime.assertActive();
    if (this.#consumer) throw this.#conflict();
    this.#hasRead = this.#wasActive = true;
    if (this.#isTimedOut) this.#rejoin();
  }

  consume(handler: Handler<unknown>, options: ConsumeOptions): Consumer {
    if (this.receiver.count) throw this.#conflict();
    this.beginReceive();
    this.#consumerAskedAt = undefined;
    const consumer = (this.#consumer = new TopicConsumer(this.seat, this.#inbox, handler, options, {
      onIdle: () => {
        const isAsking = this.#completesOnEmpty && consumer.isIdle;
        if (isAsking && this.receiver.isEmptySince((this.#consumerAskedAt ??= this.#prefetcher.fetchCount))) {
          void consumer.stop();
        }
        this.#prefetcher.review();
      },
      onEnd: () => (this.#consumer = undefined),
    }));
    consumer.serve();
    return consumer.facade;
  }

  async commit(channel: number, next: number): Promise<CommitResult> {
    const lane = this.seat.laneOf(channel);
    // Judged against where the lane is going, or an old position would undo a seek back.
    while (lane?.seekCount) await lane.seeking;
    // A handler that is finishing, or `onChannelsRevoked`, may still commit while the subscriber closes.
    if (this.#isLeaving || this.seat.isEnded) this.#lifetime.assertActive();
    const committing = this.#committer.commit(channel, next);
    if (lane) this.#consumer?.noteCommit(lane);
    const result = await committing;
    // After a sleep the channel may have come back ahead of this commit, and started from the one before.
    if (result.success && lane && this.seat.laneOf(channel) !== lane) this.dropBefore([[channel, next]]);
    return result;
  }

  async seek(lanes: Lane[], to: Target, shouldCommit: boolean): Promise<Map<number, Position>> {
    try {
      return await seek(this.seat, lanes, to, shouldCommit, (moved) => this.#consumer?.abandon(moved));
    } finally {
      this.#serve();
    }
  }

  /** Sends all progress now, so that the next call comes after it. */
  flush(): void {
    this.#committer.flush();
    this.#consumer?.progress.sendNow();
    this.#prefetcher.flushAdvance();
  }

  noteActivity(): void {
    this.#wasActive = true;
  }

  /** Whether it has shown signs of life since it was last asked. */
  takeActivity(): boolean {
    const isBusy = this.receiver.isWaiting || !!this.#consumer;
    const wasActive = this.#wasActive || isBusy;
    this.#wasActive = isBusy;
    return wasActive;
  }

  onAssignment(assignment: Assignment): void {
    this.#isTimedOut = assignment.isTimedOut;
    this.#ownership.apply(assignment);
    if (this.seat.isMember) this.#committer.restore(assignment.grants);
    if (!assignment.isAwaitingHandover) this.#hasChannels.resolve();
    if (this.#isTimedOut && !this.#lifetime.refusal && (this.receiver.count || this.#consumer)) this.#rejoin();
    this.#serve();
  }

  onSleep(): void {
    this.flush();
    if (this.seat.isMember) this.#ownership.apply(NO_CHANNELS);
  }

  onGroupDestroyed(): void {
    const message = this.seat.topic.label(`group "${this.#spec.group}" was destroyed.`);
    this.#lifetime.end(new TopicError('DESTROYED', message));
  }

  dropBefore(heads: Cursor[]): void {
    const moved: Lane[] = [];
    for (const [channel, next] of heads) {
      const lane = this.seat.laneOf(channel);
      if (!lane || lane.received >= next) continue;
      lane.restart(next);
      moved.push(lane);
    }
    this.#consumer?.abandon(moved);
    this.#serve();
  }

  async finish(refusal: TopicError): Promise<void> {
    const { platform } = this.seat.session;
    this.receiver.rejectAll(refusal);
    if (this.#consumer) await this.#consumer.close();
    const warned = this.#ownership.warnOfClose();
    if (warned) await settlesWithin(platform, warned, CLOSE_TIMEOUT_MS);
    this.flush();
    this.#isLeaving = true;
    await settlesWithin(platform, this.seat.leave(), CLOSE_TIMEOUT_MS);
  }

  abandon(error: TopicError): void {
    const { seat } = this;
    seat.isEnded = true;
    this.#subscribers.delete(seat.id);
    for (const lane of seat.lanes.values()) lane.state = 'gone';
    seat.lanes.clear();
    this.#hasChannels.resolve();
    this.receiver.rejectAll(error);
    this.#consumer?.fail(error);
    if (!hasCode(error, 'CLOSED')) void seat.leave();
  }

  #conflict(): TopicError {
    const message = 'a subscriber runs one consume, and no receive beside it. Stop that first, or create another.';
    return new TopicError('INVALID_ARGUMENT', this.seat.topic.label(message));
  }

  #getDemand(): Demand {
    const consumer = this.#consumer;
    return {
      isStarving: this.receiver.isWaiting || !!consumer?.hasFreeSlot,
      askedAt: this.receiver.askedAt ?? (consumer && this.#consumerAskedAt),
      shouldListen: !this.#lifetime.refusal && this.#hasRead && (!this.#completesOnEmpty || !!consumer),
    };
  }

  #serve(): void {
    this.receiver.serve();
    this.#consumer?.serve();
    // The question is asked afresh once these values are done.
    if (!this.#consumer?.isIdle) this.#consumerAskedAt = undefined;
    this.#prefetcher.review();
  }

  #toResumeSpec(): SubscriberSpec {
    const cursors = [...this.seat.lanes.values()].map((lane): Cursor => [lane.channel, lane.received]);
    return { ...this.#spec, resume: { readerId: this.readerId!, cursors, shouldJoin: !this.#isTimedOut } };
  }

  #rejoin(): void {
    this.#isTimedOut = false;
    const open = async () => !this.#lifetime.refusal && this.seat.call((remote) => remote.open(this.#toResumeSpec()));
    void this.seat.persist(open);
  }
}
