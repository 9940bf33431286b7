import { hasCode, type RemoteSubscriber, type TopicError } from '@tabtopics/core/wire';
import type { SessionContext, TopicContext } from '../shared/context.ts';
import type { Lane } from './lane.ts';

const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 5000;

type Invoke<T> = (remote: RemoteSubscriber) => Promise<T>;

/** One subscriber's channels, and its way to its other half in the engine. The subscriber's parts share it. */
export class Seat {
  readonly session: SessionContext;
  readonly topic: TopicContext;
  readonly id: string;
  readonly isMember: boolean;
  /** By channel. */
  readonly lanes = new Map<number, Lane>();
  /** More channels are on their way, so having none to read does not mean that the topic is empty. */
  isAwaitingChannels = true;
  isEnded = false;
  readonly #onFatal: (error: TopicError) => void;

  constructor(session: SessionContext, topic: TopicContext, isMember: boolean, onFatal: (error: TopicError) => void) {
    this.session = session;
    this.topic = topic;
    this.id = session.platform.randomId();
    this.isMember = isMember;
    this.#onFatal = onFatal;
  }

  /** The lane, unless the channel has been given up. */
  laneOf(channel: number): Lane | undefined {
    const lane = this.lanes.get(channel);
    return lane?.state === 'gone' ? undefined : lane;
  }

  get channels(): number[] {
    return [...this.lanes.keys()].filter((channel) => this.laneOf(channel)).sort((a, b) => a - b);
  }

  call<T>(invoke: Invoke<T>): Promise<T> {
    return this.session.connection.call((remote) => invoke(remote.subscribers[this.id]!));
  }

  poll<T>(invoke: Invoke<T>): Promise<T | undefined> {
    return this.session.connection.poll((remote) => invoke(remote.subscribers[this.id]!));
  }

  /**
   * For a call that no user is waiting on: a failure is reported once and the call made again, until it succeeds or
   * the subscriber ends, which gives `undefined`.
   */
  async persist<T>(send: () => Promise<T>): Promise<T | undefined> {
    for (let tries = 0; !this.isEnded; tries++) {
      try {
        return await send();
      } catch (error) {
        if (this.isEnded) break;
        if (hasCode(error, 'DESTROYED')) this.#onFatal(error as TopicError);
        else if (!tries) this.session.report(error as TopicError);
      }
      await this.#pause(tries);
    }
    return undefined;
  }

  /** Keeps trying after the subscriber has ended, since a reader left in the engine would hold values for nobody. */
  async leave(): Promise<void> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.call((remote) => remote.close(this.topic.ref));
      } catch (error) {
        if (!hasCode(error, 'STORAGE_FAILED') && !hasCode(error, 'QUOTA_EXCEEDED')) return;
      }
      await this.#pause(tries);
    }
  }

  #pause(tries: number): Promise<void> {
    const delayMs = Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** tries);
    return new Promise((resolve) => this.session.platform.setTimer(resolve, delayMs));
  }
}
