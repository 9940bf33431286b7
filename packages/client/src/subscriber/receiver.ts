import { TopicError, defer, type Deferred } from '@tabtopics/core/wire';
import { Backlog, type BacklogSource } from '../shared/backlog.ts';
import type { Element } from './types.ts';
import { Unconverted, type Inbox } from './inbox.ts';
import type { ChannelState } from './channel-state.ts';
import type { Fetcher } from './fetcher.ts';
import type { Membership } from './membership.ts';

const EXCESSIVE_RECEIVES = 1000;
const MAX_RECEIVES = 100_000;
/** A batch is cut short at this size if decoding it has held the page's thread for a while. */
const UNPACED_BATCH_VALUES = 4096;

interface Receive {
  max: number;
  serial: number;
  /** The count of fetches when it was called. Only a later one can say that the topic is empty. */
  askedAt: number;
  outcome: Deferred<Element<unknown>[]>;
}

interface Peek {
  channel: ChannelState;
  askedAt: number;
  outcome: Deferred<Element<unknown> | null>;
}

/** Answers `receive` calls in the order made, and `peek` calls. */
export class Receiver implements BacklogSource {
  readonly backlog: Backlog;
  lastSerial = 0;
  readonly #membership: Membership;
  readonly #inbox: Inbox;
  readonly #fetcher: Fetcher;
  readonly #completesOnEmpty: boolean;
  /** By serial number, which has gaps where a receive was aborted. */
  readonly #receives = new Map<number, Receive>();
  #firstSerial = 1;
  readonly #peeks = new Set<Peek>();
  #isPaused = false;

  constructor(membership: Membership, inbox: Inbox, fetcher: Fetcher, completesOnEmpty: boolean) {
    this.#membership = membership;
    this.#inbox = inbox;
    this.#fetcher = fetcher;
    this.#completesOnEmpty = completesOnEmpty;
    this.backlog = new Backlog(membership.session.platform, this);
  }

  get count(): number {
    return this.#receives.size;
  }

  get load(): number {
    return this.count / EXCESSIVE_RECEIVES;
  }

  get oldestSerial(): number {
    return this.#first()?.serial ?? Infinity;
  }

  get isWaiting(): boolean {
    return this.count + this.#peeks.size > 0;
  }

  /** The latest time that anybody asked whether the engine has something. */
  get askedAt(): number | undefined {
    let askedAt = this.#completesOnEmpty ? this.#first()?.askedAt : undefined;
    for (const peek of this.#peeks) askedAt = Math.max(askedAt ?? 0, peek.askedAt);
    return askedAt;
  }

  flush(): void {
    this.#fetcher.review();
  }

  /** The next element if it is at hand and nobody is ahead, which spares a loop over a backlog the cost of waiting. */
  takeNow(): Element<unknown> | undefined {
    if (this.count || this.#membership.session.pacer.step()) return undefined;
    const delivery = this.#inbox.take(true);
    if (delivery instanceof Unconverted) throw delivery.error;
    return delivery;
  }

  /** Resolves to no elements only with `completeOnEmpty`. */
  receive(max: number, signal?: AbortSignal): Promise<Element<unknown>[]> {
    if (this.count >= MAX_RECEIVES) {
      const message = this.#membership.topic.label(`waiting receives are at the limit of ${MAX_RECEIVES}. Await some.`);
      throw new TopicError('BACKLOG_FULL', message);
    }
    const serial = ++this.lastSerial;
    const outcome = defer<Element<unknown>[]>();
    this.#receives.set(serial, { max, serial, outcome, askedAt: this.#fetcher.fetchCount });
    if (signal) {
      const abort = () => {
        this.#receives.delete(serial);
        outcome.reject(signal.reason);
        this.backlog.noteProgress();
      };
      const forget = () => signal.removeEventListener('abort', abort);
      signal.addEventListener('abort', abort);
      outcome.promise.then(forget, forget);
    }
    this.serve();
    return outcome.promise;
  }

  peek(channel: ChannelState): Promise<Element<unknown> | null> {
    const outcome = defer<Element<unknown> | null>();
    this.#peeks.add({ channel, outcome, askedAt: this.#fetcher.fetchCount });
    this.serve();
    return outcome.promise;
  }

  /** Call when values have come or the channels have changed. */
  serve(): void {
    if (this.#isPaused || !this.isWaiting) return;
    for (const peek of this.#peeks) this.#servePeek(peek);
    for (let receive = this.#first(); receive; receive = this.#first()) {
      const pause = this.#membership.session.pacer.step();
      if (pause) {
        this.#isPaused = true;
        void pause.then(() => {
          this.#isPaused = false;
          this.serve();
        });
      }
      if (pause || !this.#serveReceive(receive)) break;
      this.#receives.delete(receive.serial);
    }
    if (this.isWaiting) this.#fetcher.review();
    this.backlog.noteProgress();
  }

  /** Whether the engine had nothing for any owned channel in a fetch made since `askedAt`. */
  isEmptySince(askedAt: number): boolean {
    if (this.#membership.isAwaitingChannels) return false;
    for (const channel of this.#membership.channels.values()) {
      if (channel.ownership !== 'owned') continue;
      if (channel.isSeeking || !channel.isEmpty || channel.mayHaveMore(askedAt)) return false;
    }
    return true;
  }

  rejectAll(error: TopicError): void {
    for (const { outcome } of [...this.#receives.values(), ...this.#peeks]) outcome.reject(error);
    this.#receives.clear();
    this.#peeks.clear();
    this.backlog.noteProgress();
  }

  #first(): Receive | undefined {
    while (this.#firstSerial <= this.lastSerial && !this.#receives.has(this.#firstSerial)) this.#firstSerial++;
    return this.#receives.get(this.#firstSerial);
  }

  #serveReceive({ max, askedAt, outcome }: Receive): boolean {
    const elements: Element<unknown>[] = [];
    while (
      elements.length < max &&
      (elements.length < UNPACED_BATCH_VALUES || !this.#membership.session.pacer.step())
    ) {
      const delivery = this.#inbox.take(!elements.length);
      if (!delivery) break;
      if (delivery instanceof Unconverted) {
        outcome.reject(delivery.error);
        return true;
      }
      elements.push(delivery);
    }
    if (!elements.length && !(this.#completesOnEmpty && this.isEmptySince(askedAt))) return false;
    outcome.resolve(elements);
    return true;
  }

  #servePeek(peek: Peek): void {
    const { channel, askedAt, outcome } = peek;
    if (channel.ownership === 'owned' && channel.isSeeking) return;
    const delivery = channel.isOpen ? this.#inbox.peek(channel) : undefined;
    if (!delivery && channel.isOpen && channel.mayHaveMore(askedAt)) return;
    this.#peeks.delete(peek);
    if (delivery instanceof Unconverted) outcome.reject(delivery.error);
    else outcome.resolve(delivery ?? null);
  }
}
