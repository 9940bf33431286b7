import { callSafely } from '@tabtopics/common/callbacks';
import { settlesWithin, sleep } from '@tabtopics/common/waiting';
import { hasCode, type Assignment, type RemoteSubscriber, type TopicError } from '@tabtopics/core/wire';
import type { SessionContext, TopicContext } from '../shared/context.ts';
import { ChannelState } from './channel-state.ts';
import type { SubscriberOptions } from './types.ts';

const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 5000;

type Invoke<T> = (remote: RemoteSubscriber) => Promise<T>;
type Callback = 'onChannelsAssigned' | 'onChannelsRevoked' | 'onChannelsLost';

export interface MembershipListener {
  /** Resolves once nothing is being handled in these channels and what was handled is committed. */
  finishWith(channels: ChannelState[]): Promise<void> | undefined;
  isHandling(channel: ChannelState): boolean;
  flushProgress(): void;
  onLost(channels: ChannelState[]): void;
  onFatal(error: TopicError): void;
}

function numbersOf(channels: ChannelState[]): number[] {
  return channels.map(({ number }) => number).sort((a, b) => a - b);
}

/** A subscriber's standing in the engine: its calls, the channels that it is granted, and their orderly handover. */
export class Membership {
  readonly session: SessionContext;
  readonly topic: TopicContext;
  readonly id: string;
  readonly isInGroup: boolean;
  /** By number. One that has been released stays, as gone, until the engine agrees. */
  readonly channels = new Map<number, ChannelState>();
  /** What all of its channels have buffered. */
  readonly buffered = { bytes: 0 };
  /** More channels are on their way, so having none to read does not mean that the topic is empty. */
  isAwaitingChannels = true;
  isEnded = false;
  readonly #callbacks: Pick<SubscriberOptions<unknown>, Callback>;
  readonly #listener: MembershipListener;
  #announced: string | undefined;
  /** Calls of `onChannelsRevoked` that have yet to finish. */
  readonly #warnings = new Set<Promise<void>>();
  #leaving: Promise<void> | undefined;

  constructor(
    session: SessionContext,
    topic: TopicContext,
    options: SubscriberOptions<unknown>,
    listener: MembershipListener,
  ) {
    this.session = session;
    this.topic = topic;
    this.id = session.platform.randomId();
    this.isInGroup = options.group !== undefined;
    this.#callbacks = options;
    this.#listener = listener;
  }

  /** The channel, unless it has been given up. */
  find(number: number): ChannelState | undefined {
    const channel = this.channels.get(number);
    return channel?.ownership === 'gone' ? undefined : channel;
  }

  get channelNumbers(): number[] {
    return numbersOf([...this.channels.values()].filter(({ ownership }) => ownership !== 'gone'));
  }

  call<T>(invoke: Invoke<T>): Promise<T> {
    return this.session.connection.call((remote) => invoke(remote.subscribers[this.id]!));
  }

  poll<T>(invoke: Invoke<T>): Promise<T | undefined> {
    return this.session.connection.poll((remote) => invoke(remote.subscribers[this.id]!));
  }

  /** For a call that no user is waiting on: it is made again until it succeeds or the subscriber ends. */
  async persist(send: () => Promise<unknown>): Promise<void> {
    for (let tries = 0; !this.isEnded; tries++) {
      try {
        return void (await send());
      } catch (error) {
        await this.backOff(error, tries);
      }
    }
  }

  /** Reports the first of a run of failures that belong to no user's call, and pauses before the next try. */
  async backOff(error: unknown, tries: number): Promise<void> {
    if (this.isEnded) return;
    // Leaving removes a direct subscriber's reader, which fails the fetch that was waiting on it.
    if (this.#leaving) return this.#leaving;
    if (hasCode(error, 'DESTROYED')) return this.#listener.onFatal(error as TopicError);
    if (!tries) this.session.report(error as TopicError);
    await this.#pause(tries);
  }

  apply({ grants, isAwaitingHandover, isTimedOut }: Assignment): void {
    const { channels, topic } = this;
    const leases = new Map(grants.map(({ channel, lease }) => [channel, lease]));
    const lost: ChannelState[] = [];
    for (const channel of channels.values()) {
      if (leases.get(channel.number) === channel.lease) continue;
      channels.delete(channel.number);
      if (channel.ownership !== 'gone') lost.push(channel);
      channel.lose();
    }

    const revoked: ChannelState[] = [];
    const unseen: ChannelState[] = [];
    for (const grant of grants) {
      // On a new connection a grant can come ahead of the news that the topic has grown.
      if (grant.channel >= topic.settings.channelCount)
        topic.settings = { ...topic.settings, channelCount: grant.channel + 1 };
      const known = channels.get(grant.channel);
      const channel = known ?? new ChannelState(grant, this.buffered);
      channels.set(grant.channel, channel);
      // A channel that went and came back leaves the set as it was, but its user was told that it had gone.
      if (!known && !grant.isRevoked && this.#announced !== undefined) this.#announced = 'stale';
      if (!grant.isRevoked || channel.ownership !== 'owned') continue;
      if (known) channel.revoke();
      else channel.lose();
      (known ? revoked : unseen).push(channel);
    }
    this.isAwaitingChannels = isAwaitingHandover || isTimedOut;

    if (lost.length) {
      this.#listener.onLost(lost);
      void this.#notify('onChannelsLost', numbersOf(lost));
    }
    if (this.#announced !== undefined || grants.length || !isAwaitingHandover) this.#announce();
    if (unseen.length) void this.#release(unseen);
    // A slow handler keeps only its own channel waiting.
    const busy = revoked.filter((channel) => this.#listener.isHandling(channel));
    const idle = revoked.filter((channel) => !busy.includes(channel));
    for (const group of [idle, ...busy.map((channel) => [channel])]) if (group.length) void this.#handOver(group);
  }

  /** Gives a member that is closing the same last chance to commit as one whose channels are revoked. */
  warnOfClose(): Promise<unknown> | undefined {
    if (!this.isInGroup || !this.#callbacks.onChannelsRevoked) return undefined;
    const channels = [...this.channels.values()].filter(({ ownership }) => ownership === 'owned');
    for (const channel of channels) channel.revoke();
    if (channels.length) void this.#warn(channels);
    return Promise.all(this.#warnings);
  }

  /** Keeps trying after the subscriber has ended, since a reader left in the engine would hold values for nobody. */
  leave(): Promise<void> {
    return (this.#leaving = this.#leave());
  }

  async #leave(): Promise<void> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.call((remote) => remote.close(this.topic.ref));
      } catch (error) {
        if (!hasCode(error, 'STORAGE_FAILED') && !hasCode(error, 'QUOTA_EXCEEDED')) return;
      }
      await this.#pause(tries);
    }
  }

  end(): void {
    this.isEnded = true;
    for (const channel of this.channels.values()) channel.lose();
    this.channels.clear();
  }

  #pause(tries: number): Promise<void> {
    return sleep(this.session.platform, Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** tries));
  }

  #warn(channels: ChannelState[]): Promise<void> {
    const warning = this.#notify('onChannelsRevoked', numbersOf(channels));
    this.#warnings.add(warning);
    return warning.finally(() => this.#warnings.delete(warning));
  }

  #announce(): void {
    const numbers = this.channelNumbers;
    if (this.#announced === String(numbers)) return;
    this.#announced = String(numbers);
    void this.#notify('onChannelsAssigned', numbers);
  }

  #notify(name: Callback, numbers: number[]): Promise<void> {
    return callSafely(() => this.#callbacks[name]?.(numbers), this.session.platform.logError);
  }

  async #handOver(revoked: ChannelState[]): Promise<void> {
    await this.#listener.finishWith(revoked);
    const channels = revoked.filter(({ ownership }) => ownership === 'revoked');
    if (!channels.length) return;
    await settlesWithin(this.session.platform, this.#warn(channels), this.topic.settings.subscriberTimeoutMs);
    this.#listener.flushProgress();
    await this.#release(channels);
  }

  async #release(channels: ChannelState[]): Promise<void> {
    for (const channel of channels) channel.lose();
    const leases = channels.map(({ number, lease }): [number, number] => [number, lease]);
    await this.persist(() => this.call((remote) => remote.release(leases)));
  }
}
