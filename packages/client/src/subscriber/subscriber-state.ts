import { CLOSE_TIMEOUT_MS, type Lifetime } from '@tabtopics/common/lifetime';
import { settlesWithin } from '@tabtopics/common/waiting';
import { TopicError, defer, hasCode } from '@tabtopics/core/wire';
import type { Assignment, Cursor, RemoteSession, SeekRequest, SubscriberSpec } from '@tabtopics/core/wire';
import { toTopicError } from '../connection/port.ts';
import type { SessionContext, TopicContext } from '../shared/context.ts';
import type { ChannelState } from './channel-state.ts';
import { TopicConsumer } from './consumer.ts';
import { Fetcher, type Demand } from './fetcher.ts';
import { Inbox, type CommitTarget, type Committer } from './inbox.ts';
import { Membership } from './membership.ts';
import { splitOptions } from './options.ts';
import { Progress } from './progress.ts';
import { Receiver } from './receiver.ts';
import type { CommitResult, ConsumeOptions, Consumer, Handler, SubscriberOptions } from './types.ts';

/** A new member usually has its channels when it is returned, but a slow or hung peer does not hold it up. */
const HANDOVER_WAIT_MS = 1000;
const NO_CHANNELS: Assignment = { grants: [], isAwaitingHandover: true, isTimedOut: false };

export type SeekTarget = SeekRequest['targets'][number]['to'];

export interface SubscriberContext extends SessionContext {
  /** By id. */
  readonly subscribers: Map<string, SubscriberState>;
}

/** Joins a subscriber's parts, and keeps them in step with the engine. The session reaches a subscriber through this. */
export class SubscriberState implements Committer {
  readonly membership: Membership;
  readonly receiver: Receiver;
  readonly fetcher: Fetcher;
  readerId: string | undefined;
  readonly #session: SubscriberContext;
  readonly #lifetime: Lifetime;
  readonly #spec: SubscriberSpec;
  readonly #completesOnEmpty: boolean;
  readonly #progress: Progress;
  readonly #inbox: Inbox;
  readonly #hasChannels = defer();
  #seeksEnded = Promise.resolve();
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
    this.#session = session;
    this.#lifetime = lifetime;
    this.#spec = spec;
    this.#completesOnEmpty = options.completeOnEmpty ?? false;
    const membership = (this.membership = new Membership(session, topic, options, {
      finishWith: (channels) => this.#consumer?.finishWith(channels),
      isHandling: (channel) => !!this.#consumer?.isHandling(channel),
      flushProgress: () => this.flush(),
      onLost: (channels) => this.#consumer?.abandon(channels),
      onFatal: (error) => lifetime.end(error),
    }));
    this.#progress = new Progress(membership);
    this.fetcher = new Fetcher(
      membership,
      this.#progress,
      () => this.#getDemand(),
      (channels) => {
        for (const channel of channels) this.#progress.noteSkipped(channel);
        this.#serve(channels);
      },
    );
    this.#inbox = new Inbox(membership, this.#progress, this.fetcher, local, this);
    this.receiver = new Receiver(membership, this.#inbox, this.fetcher, this.#completesOnEmpty);
  }

  async open(): Promise<void> {
    this.#session.subscribers.set(this.membership.id, this);
    try {
      this.readerId = await this.membership.call((remote) => remote.open(this.#spec));
    } catch (error) {
      this.#lifetime.end(error as TopicError);
    }
    await settlesWithin(this.#session.platform, this.#hasChannels.promise, HANDOVER_WAIT_MS);
    this.#lifetime.assertActive();
  }

  async resume(remote: RemoteSession): Promise<void> {
    // Otherwise its first `open` is among the calls that will be sent again.
    if (this.readerId === undefined) return;
    // A new engine lacks a clear that a full disk kept the last from storing, and would wait for those values' commit.
    for (const channel of this.membership.channels.values()) if (channel.isOpen) this.#progress.noteSkipped(channel);
    try {
      await remote.subscribers[this.membership.id]!.open(this.#toResumeSpec());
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
    const consumer = new TopicConsumer(this.membership, this.#progress, this.#inbox, handler, options, {
      onIdle: () => {
        const isAsking = this.#completesOnEmpty && consumer.isIdle;
        if (isAsking && this.receiver.isEmptySince((this.#consumerAskedAt ??= this.fetcher.fetchCount))) {
          void consumer.stop();
        }
        this.fetcher.review();
      },
      onEnd: () => (this.#consumer = undefined),
    });
    this.#consumer = consumer;
    consumer.serve();
    return consumer.facade;
  }

  async commit(number: number, next: number): Promise<CommitResult> {
    // Judged against where the channel is going, or an old position would undo a seek back.
    while (this.membership.find(number)?.isSeeking) await this.#seeksEnded;
    // A handler that is finishing, or `onChannelsRevoked`, may still commit while the subscriber closes.
    if (this.#isLeaving || this.membership.isEnded) this.#lifetime.assertActive();
    const channel = this.membership.find(number);
    const committing = this.#progress.commit(number, next);
    if (channel) this.#consumer?.noteCommit(channel);
    const result = await committing;
    // After a sleep the channel may have come back ahead of this commit, and started from the one before.
    if (result.success && channel?.ownership === 'gone') this.dropBefore([[number, next]]);
    return result;
  }

  targetOf(channel: ChannelState, offset: number): CommitTarget | undefined {
    const { isInGroup, topic, id } = this.membership;
    const next = offset + 1;
    const noteCommitted = () => {
      if (channel.ownership === 'gone' || !channel.hasRead(next)) return this.dropBefore([[channel.number, next]]);
      channel.commit(next);
      if (this.#progress.noteSkipped(channel)) this.fetcher.review();
      this.#consumer?.noteCommit(channel);
    };
    if (!isInGroup) return undefined;
    return {
      session: this.#session,
      topic: topic.ref,
      readerId: this.readerId!,
      subscriberId: id,
      channel: channel.number,
      lease: channel.lease,
      offset,
      isRead: !channel.isSeeking && channel.hasRead(next),
      isOpen: channel.isOpen,
      noteCommitted,
    };
  }

  async seek(channels: ChannelState[], to: SeekTarget, shouldCommit: boolean): Promise<Cursor[]> {
    const ended = defer();
    this.#seeksEnded = this.#seeksEnded.then(() => ended.promise);
    for (const channel of channels) channel.beginSeek();
    let sendCount = 0;
    try {
      const targets = channels.map(({ number, lease }) => ({ channel: number, lease, to }));
      const landings = await this.membership.call((remote) => (sendCount++, remote.seek({ targets, shouldCommit })));
      channels.forEach((channel, index) => channel.land(landings[index]![1], shouldCommit));
      this.#consumer?.abandon(channels);
      return landings;
    } catch (error) {
      if (sendCount < 2 || !hasCode(error, 'NOT_OWNER')) throw error;
      const message = 'the channel moved while a reply was lost, so the seek may or may not have happened.';
      throw new TopicError('NOT_OWNER', this.membership.topic.label(message));
    } finally {
      for (const channel of channels) {
        channel.endSeek();
        this.#progress.noteSeekEnd(channel);
      }
      ended.resolve();
      this.#serveMoved(channels);
    }
  }

  /** Sends all progress now, so that the next call comes after it. */
  flush(): void {
    this.#progress.flush();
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
    const { membership } = this;
    this.#isTimedOut = assignment.isTimedOut;
    membership.apply(assignment);
    // A new engine lacks the commits that a full disk kept the last from storing, and nobody else will make them.
    for (const { channel: number, cursor } of membership.isInGroup ? assignment.grants : []) {
      const channel = membership.find(number);
      if (channel && cursor < channel.committed) this.#progress.noteChange(channel);
    }
    if (!assignment.isAwaitingHandover) this.#hasChannels.resolve();
    if (this.#isTimedOut && !this.#lifetime.refusal && (this.receiver.count || this.#consumer)) this.#rejoin();
    this.#serveMoved([]);
  }

  onSettings(): void {
    if (!this.#inbox.updateExpiry()) return;
    this.#consumer?.noteExpiryChange();
    this.#serveMoved([]);
  }

  onSleep(): void {
    this.flush();
    if (this.membership.isInGroup) this.membership.apply(NO_CHANNELS);
  }

  onGroupDestroyed(): void {
    const message = this.membership.topic.label(`group "${this.#spec.group}" was destroyed.`);
    this.#lifetime.end(new TopicError('DESTROYED', message));
  }

  dropBefore(heads: Cursor[]): void {
    const moved: ChannelState[] = [];
    for (const [number, next] of heads) {
      const channel = this.membership.find(number);
      if (channel?.dropBefore(next)) moved.push(channel);
    }
    if (!moved.length) return;
    this.#consumer?.abandon(moved);
    this.#serveMoved(moved);
  }

  async finish(refusal: TopicError): Promise<void> {
    const { platform } = this.#session;
    this.receiver.rejectAll(refusal);
    if (this.#consumer) await this.#consumer.close();
    const warned = this.membership.warnOfClose();
    if (warned) await settlesWithin(platform, warned, CLOSE_TIMEOUT_MS);
    this.flush();
    this.#isLeaving = true;
    await settlesWithin(platform, this.membership.leave(), CLOSE_TIMEOUT_MS);
  }

  abandon(error: TopicError): void {
    this.membership.end();
    this.#session.subscribers.delete(this.membership.id);
    this.#hasChannels.resolve();
    this.receiver.rejectAll(error);
    this.#consumer?.fail(error);
    if (!hasCode(error, 'CLOSED')) void this.membership.leave();
  }

  #conflict(): TopicError {
    const message = 'a subscriber runs one consume, and no receive beside it. Stop that first, or create another.';
    return new TopicError('INVALID_ARGUMENT', this.membership.topic.label(message));
  }

  #getDemand(): Demand {
    const consumer = this.#consumer;
    return {
      isStarving: this.receiver.isWaiting || !!consumer?.hasFreeSlot,
      askedAt: this.receiver.askedAt ?? (consumer && this.#consumerAskedAt),
      shouldListen: !this.#lifetime.refusal && this.#hasRead && (!this.#completesOnEmpty || !!consumer),
    };
  }

  /** `channels` are those that may have gained something to deliver. */
  #serve(channels: ChannelState[]): void {
    for (const { number } of channels) this.#inbox.offer(number);
    this.receiver.serve();
    this.#consumer?.serve();
    // The question is asked afresh once these values are done.
    if (!this.#consumer?.isIdle) this.#consumerAskedAt = undefined;
  }

  #serveMoved(channels: ChannelState[]): void {
    this.#serve(channels);
    this.fetcher.noteMoved();
  }

  #toResumeSpec(): SubscriberSpec {
    const cursors = [...this.membership.channels.values()].map(({ number, received }): Cursor => [number, received]);
    return { ...this.#spec, resume: { readerId: this.readerId!, cursors, shouldJoin: !this.#isTimedOut } };
  }

  #rejoin(): void {
    const { membership } = this;
    this.#isTimedOut = false;
    const open = async () => !this.#lifetime.refusal && membership.call((remote) => remote.open(this.#toResumeSpec()));
    void membership.persist(open);
  }
}
