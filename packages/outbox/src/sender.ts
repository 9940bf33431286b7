import { callSafely } from '@tabtopics/common/callbacks';
import { ignore, sleep, systemTimers, unlessAborted } from '@tabtopics/common/waiting';
import { WaitingRoom } from './waiting.ts';
import type { Consumer, Element, HandlerContext } from 'tabtopics';
import { isOffline, isOutage } from './outage.ts';
import { Progress } from './progress.ts';
import { Renewal, type RenewalMemo } from './renewal.ts';
import { LINK, type LinkedContext, type SendLink } from './send-link.ts';
import { unpackForm } from './forms.ts';
import { releaseBody } from './http/bodies.ts';
import type { SharedState } from './shared-state.ts';
import { GROUP, idOf, type Entry, type Notice, type Topics } from './topics.ts';
import type { OutboxOptions } from './types.ts';

const REJOIN_DELAY_MS = 1000;
/** How long the server may go on with a request that had no answer. */
export const UNANSWERED_MS = 120_000;

type Memo = RenewalMemo & { unansweredAt?: number };

export interface SenderListener {
  announce(notice: Notice): void;
  /** It has stopped, though nobody asked it to. */
  onLost(): void;
}

/**
 * This tab's share of the sending. Attempts, and waits that name a time, are left to `consume`, which stores them.
 * An outage is waited out inside the handler: that writes nothing, and is the only kind of wait that `retryNow` ends.
 */
export class Sender<V> {
  readonly #pending: Topics<V>['pending'];
  readonly #state: SharedState;
  readonly #options: OutboxOptions<V>;
  readonly #listener: SenderListener;
  readonly #stopping = new AbortController();
  readonly #outage = new WaitingRoom();
  readonly #slotQueue = new WaitingRoom();
  readonly #joined: Promise<{ close(): Promise<void> } | void>;
  #consumer: Consumer | undefined;
  #progress: Progress | undefined;
  #freeSlots: number;
  #retryCount = 0;
  #assignedAt = 0;
  readonly #memos = new Map<number, Memo & { id: string }>();

  constructor(topics: Topics<V>, state: SharedState, options: OutboxOptions<V>, listener: SenderListener) {
    this.#pending = topics.pending;
    this.#state = state;
    this.#options = options;
    this.#listener = listener;
    this.#freeSlots = options.concurrency ?? 1;
    // Nobody waits for this, since a hand-over takes as long as another tab's send.
    this.#joined = this.#join(topics).catch(async () => {
      await sleep(systemTimers, REJOIN_DELAY_MS, this.#stopping.signal);
      this.#noteLoss();
    });
  }

  retryNow(): void {
    this.#retryCount++;
    this.#outage.callAll();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    // Closing alone would wait before it aborted, even for a handler that is only sitting out a pause or an outage.
    void this.#consumer?.stop();
    await (await this.#joined)?.close();
  }

  async #join({ pending, dead }: Topics<V>): Promise<{ close(): Promise<void> }> {
    // The last owner may have gone between a commit and the word of it.
    const onChannelsAssigned = () => {
      this.#assignedAt = Date.now();
      this.#progress?.announceNow();
    };
    const subscriber = await pending.createSubscriber({ group: GROUP, onChannelsAssigned });
    if (this.#stopping.signal.aborted) return subscriber;
    subscriber.onClose(() => this.#noteLoss());
    const progress = new Progress(subscriber, () => this.#listener.announce('changed'), this.#stopping.signal);
    this.#progress = progress;
    progress.announceNow();
    const handle = async (element: Element<Entry<V>>, context: HandlerContext) => {
      try {
        await this.#deliver(element, context);
      } catch (error) {
        progress.noteFailed();
        throw error;
      }
      progress.noteSent(element);
    };
    this.#consumer = subscriber.consume(handle, {
      // The slots set the limit instead, so that a key which is waiting holds up no other.
      concurrency: Infinity,
      retry: this.#options.retry,
      deadLetter: dead.getName(),
      countInterruptions: false,
      onError: ignore,
    });
    return subscriber;
  }

  #noteLoss(): void {
    if (!this.#stopping.signal.aborted) this.#listener.onLost();
  }

  async #deliver(element: Element<Entry<V>>, context: HandlerContext): Promise<void> {
    const { minDelayMs = 100, maxDelayMs = Math.max(30_000, minDelayMs) } = this.#options.retry ?? {};
    for (let delayMs = minDelayMs; ; delayMs = Math.min(maxDelayMs, delayMs * 2)) {
      const retryCount = this.#retryCount;
      if (await this.#sendInSlot(element, context)) return;
      // If the outage ended while the request was out, it is tried again at once.
      if (retryCount === this.#retryCount) {
        await this.#outage.wait(context.signal, Math.min(maxDelayMs, delayMs * (1 + Math.random() / 2)));
      }
      // In a tab that has stalled, the timer can run ahead of the news of a clear. A reply from the engine cannot.
      await unlessAborted(this.#pending.getRemainingMessages(GROUP).catch(ignore), context.signal);
    }
  }

  async #sendInSlot(element: Element<Entry<V>>, context: HandlerContext): Promise<boolean> {
    if (this.#freeSlots > 0) this.#freeSlots--;
    else await this.#slotQueue.wait(context.signal);
    try {
      return await this.#send(element, context);
    } finally {
      if (!this.#slotQueue.callNext()) this.#freeSlots++;
    }
  }

  /** Resolves to false for an outage. */
  async #send(element: Element<Entry<V>>, { attempt, signal }: HandlerContext): Promise<boolean> {
    const seen = await this.#state.getOnceResumed(signal).catch(ignore);
    signal.throwIfAborted();
    if (!seen) return false;

    const id = idOf(element);
    let memo = this.#memos.get(element.channel);
    if (memo?.id !== element.id) {
      const isInherited = !memo && element.timestamp < this.#assignedAt;
      this.#memos.set(element.channel, (memo = { id: element.id, unansweredAt: isInherited ? Date.now() : undefined }));
    }
    const link: SendLink = {
      credentials: new Renewal(this.#state, seen, memo, () => this.#listener.announce('retry')),
      mayStillBeRunning: Math.abs(Date.now() - (memo.unansweredAt ?? 0)) < UNANSWERED_MS,
      responses: [],
    };
    const context: LinkedContext = { idempotencyKey: id, attempt, signal, [LINK]: link };
    // A copy for each try, so that a `send` which changes its value changes only that request.
    const value = unpackForm(structuredClone(element.value.value));
    const wasOffline = isOffline();
    try {
      const result = await this.#options.send(value, context);
      if (globalThis.Response && result instanceof Response) link.responses.push(result);
      return true;
    } catch (error) {
      signal.throwIfAborted();
      void callSafely(() => this.#options.onError?.(error, { id, value }));
      if (link.answeredBy !== 'server') memo.unansweredAt = Date.now();
      if (isOutage(error, wasOffline)) return false;
      throw error;
    } finally {
      for (const response of new Set(link.responses)) void releaseBody(response);
    }
  }
}
