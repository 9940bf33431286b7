import { callSafely } from '@tabtopics/common/callbacks';
import { settlesWithin } from '@tabtopics/common/waiting';
import type { Assignment } from '@tabtopics/core/wire';
import type { SubscriberOptions } from './types.ts';
import { Lane } from './lane.ts';
import type { Seat } from './seat.ts';

type Callbacks = Pick<SubscriberOptions<unknown>, 'onChannelsAssigned' | 'onChannelsRevoked' | 'onChannelsLost'>;

export interface OwnershipListener {
  /** Resolves once nothing is being handled in these lanes and what was handled is committed. */
  finishWith(lanes: Lane[]): Promise<void> | undefined;
  isHandling(lane: Lane): boolean;
  flushCommits(): void;
  onLanesLost(lanes: Lane[]): void;
}

function channelsOf(lanes: Lane[]): number[] {
  return lanes.map(({ channel }) => channel).sort((a, b) => a - b);
}

/** Keeps a subscriber's lanes in step with what the engine has granted it, and hands channels over in good order. */
export class Ownership {
  readonly #seat: Seat;
  readonly #callbacks: Callbacks;
  readonly #listener: OwnershipListener;
  #announced: string | undefined;
  /** Calls of `onChannelsRevoked` that have yet to finish. */
  readonly #warnings = new Set<Promise<void>>();

  constructor(seat: Seat, callbacks: Callbacks, listener: OwnershipListener) {
    this.#seat = seat;
    this.#callbacks = callbacks;
    this.#listener = listener;
  }

  apply({ grants, isAwaitingHandover, isTimedOut }: Assignment): void {
    const { lanes } = this.#seat;
    const leases = new Map(grants.map(({ channel, lease }) => [channel, lease]));
    const lost: Lane[] = [];
    for (const lane of lanes.values()) {
      if (leases.get(lane.channel) === lane.lease) continue;
      lanes.delete(lane.channel);
      if (lane.state !== 'gone') lost.push(lane);
      lane.state = 'gone';
    }

    const revoked: Lane[] = [];
    const unseen: Lane[] = [];
    for (const grant of grants) {
      const known = lanes.get(grant.channel);
      const lane = known ?? new Lane(grant);
      lanes.set(grant.channel, lane);
      // A channel that went and came back leaves the set as it was, but its user was told that it had gone.
      if (!known && !grant.isRevoked && this.#announced !== undefined) this.#announced = 'stale';
      if (!grant.isRevoked || lane.state !== 'owned') continue;
      lane.state = known ? 'revoked' : 'gone';
      (known ? revoked : unseen).push(lane);
    }
    this.#seat.isAwaitingChannels = isAwaitingHandover || isTimedOut;

    if (lost.length) {
      this.#listener.onLanesLost(lost);
      void this.#notify('onChannelsLost', channelsOf(lost));
    }
    if (this.#announced !== undefined || grants.length || !isAwaitingHandover) this.#announce();
    if (unseen.length) void this.#release(unseen);
    // A slow handler keeps only its own channel waiting.
    const busy = revoked.filter((lane) => this.#listener.isHandling(lane));
    const idle = revoked.filter((lane) => !busy.includes(lane));
    for (const group of [idle, ...busy.map((lane) => [lane])]) if (group.length) void this.#handOver(group);
  }

  /** Gives a member that is closing the same last chance to commit as one whose channels are revoked. */
  warnOfClose(): Promise<unknown> | undefined {
    if (!this.#seat.isMember || !this.#callbacks.onChannelsRevoked) return undefined;
    const lanes = [...this.#seat.lanes.values()].filter(({ state }) => state === 'owned');
    for (const lane of lanes) lane.state = 'revoked';
    if (lanes.length) void this.#warn(lanes);
    return Promise.all(this.#warnings);
  }

  #warn(lanes: Lane[]): Promise<void> {
    const warning = this.#notify('onChannelsRevoked', channelsOf(lanes));
    this.#warnings.add(warning);
    return warning.finally(() => this.#warnings.delete(warning));
  }

  #announce(): void {
    const { channels } = this.#seat;
    if (this.#announced === String(channels)) return;
    this.#announced = String(channels);
    void this.#notify('onChannelsAssigned', channels);
  }

  #notify(name: keyof Callbacks, channels: number[]): Promise<void> {
    return callSafely(() => this.#callbacks[name]?.(channels), this.#seat.session.platform.logError);
  }

  async #handOver(revoked: Lane[]): Promise<void> {
    await this.#listener.finishWith(revoked);
    const lanes = revoked.filter(({ state }) => state === 'revoked');
    if (!lanes.length || this.#seat.isEnded) return;
    const { session, topic } = this.#seat;
    await settlesWithin(session.platform, this.#warn(lanes), topic.settings.subscriberTimeoutMs);
    this.#listener.flushCommits();
    await this.#release(lanes);
  }

  async #release(lanes: Lane[]): Promise<void> {
    for (const lane of lanes) lane.state = 'gone';
    const leases = lanes.map(({ channel, lease }): [number, number] => [channel, lease]);
    await this.#seat.persist(() => this.#seat.call((remote) => remote.release(leases)));
  }
}
