import { AckPolicy, DeliverPolicy, type ConsumerConfig, type ConsumerInfo } from '@nats-io/jetstream';
import type { StreamConfig } from '@nats-io/jetstream';
import { createInbox, millis, nanos, nuid, type Msg } from '@nats-io/nats-core';
import { ignore } from '@tabtopics/common/waiting';
import { whenAnswered } from './answers.ts';
import { Connectivity } from './connectivity.ts';
import type { Context } from './context.ts';
import type { StoredCursor } from './cursor.ts';
import { Condition } from './scope.ts';

const MAX_PULL_MESSAGES = 256;
const MIN_PULL_BYTES = 64 * 1024;
const MAX_PULL_BYTES = 1024 * 1024;
/** A pull is sized to arrive in about this long, well within the server's `write_deadline`. */
const PULL_TRANSFER_MS = 1000;
const PULL_EXPIRY_MS = 60_000;
const HEARTBEAT_MS = 5000;
/** How long the server keeps the consumer of a tab that has gone. */
const ABANDONED_MS = 120_000;
const STATUS = { heartbeat: 100, expired: 408, conflict: 409 };

/** A message of the stream. */
export interface Delivery {
  message: Msg;
  sequence: number;
  /** When the server stored it. */
  timeMs: number;
  /** How many of the subject's messages follow it. */
  pending: number;
}

/** One request for messages, and what has come of it. */
interface Pull {
  messagesLeft: number;
  bytesLeft: number;
  batch: Delivery[];
  hasNews: boolean;
  hasEnded: boolean;
  /** It ended because the subject had no more. */
  hasExpired?: boolean;
  failure?: unknown;
}

/**
 * Reads a subject in order, through a consumer that is never reused. The place to resume from is kept locally.
 * It makes its own pulls, since the client's `fetch` cannot bound both bytes and count, and gives up on a slow message.
 */
export class Reader {
  /** Whether the subject had nothing more when the server last said. */
  isCaughtUp: boolean;
  readonly #context: Context;
  readonly #consumer: ConsumerInfo;
  readonly #signal: AbortSignal;
  #deliveredCount = 0;
  #pullBytes = MIN_PULL_BYTES;
  /** The next message is over `#pullBytes`, so it comes alone. */
  #isNextLarge = false;

  static async open(context: Context, stream: StreamConfig, cursor: StoredCursor, signal: AbortSignal) {
    const { manager, settings } = context;
    const creating = manager.consumers.add(settings.stream, {
      // With a name, the request's subject ends in the filter, and so permissions can limit it.
      name: `tabtopics-${nuid.next()}`,
      filter_subject: settings.subject,
      ack_policy: AckPolicy.None,
      inactive_threshold: Math.min(nanos(ABANDONED_MS), stream.consumer_limits?.inactive_threshold || Infinity),
      mem_storage: true,
      num_replicas: 1,
      ...startAfter(cursor),
    });
    return new Reader(context, await whenAnswered(context, creating, signal), signal);
  }

  private constructor(context: Context, consumer: ConsumerInfo, signal: AbortSignal) {
    this.#context = context;
    this.#consumer = consumer;
    this.isCaughtUp = !consumer.num_pending;
    this.#signal = signal;
  }

  /** Asks for a bounded amount. Each batch is whatever came while the last was being handled: none, at a heartbeat. */
  async *pull(): AsyncGenerator<Delivery[]> {
    const { connection, manager, settings } = this.#context;
    const { name, config } = this.#consumer;
    const count = this.#isNextLarge ? 1 : Math.min(MAX_PULL_MESSAGES, config.max_batch || Infinity);
    const bytes = this.#isNextLarge ? 0 : this.#pullBytes;
    const pull: Pull = {
      messagesLeft: count,
      bytesLeft: bytes || Infinity,
      batch: [],
      hasNews: false,
      hasEnded: false,
    };
    const news = new Condition();
    const startMs = Date.now();

    const { apiPrefix, watcherPrefix: inboxPrefix } = manager.getOptions();
    const reply = createInbox(inboxPrefix);
    const subject = `${apiPrefix}.CONSUMER.MSG.NEXT.${settings.stream}.${name}`;
    const hear = (error: Error | null, message?: Msg) => {
      if (pull.hasEnded) return;
      try {
        if (!message || error) throw error;
        pull.hasEnded = message.reply ? this.#takeMessage(pull, message) : this.#takeStatus(pull, message);
        if (pull.hasEnded) this.#sizeNextPull(pull, pull.messagesLeft < count, Date.now() - startMs);
      } catch (failure) {
        Object.assign(pull, { failure, hasEnded: true });
      }
      pull.hasNews = true;
      news.notify();
    };
    const subscription = connection.subscribe(reply, { callback: hear });
    const forget = Connectivity.of(connection).onDenial((denial) => denial.subject === subject && hear(denial));

    try {
      const timing = { expires: nanos(PULL_EXPIRY_MS), idle_heartbeat: nanos(HEARTBEAT_MS) };
      const request = JSON.stringify({ batch: count, max_bytes: bytes, ...timing });
      connection.publish(subject, request, { reply });
      while (!pull.hasEnded || pull.hasNews) {
        const hearing = news.until(() => pull.hasNews, this.#signal);
        await whenAnswered(this.#context, hearing, this.#signal);
        pull.hasNews = false;
        const batch = pull.batch.splice(0);
        if (batch.length) this.isCaughtUp = !batch.at(-1)!.pending;
        if (batch.length || !pull.hasEnded) yield batch;
      }
      if (pull.failure) throw pull.failure;
      if (pull.hasExpired) this.isCaughtUp = true;
    } finally {
      forget();
      subscription.unsubscribe();
    }
  }

  /** The server removes the consumer by itself if this does not reach it. */
  close(): void {
    const { manager, settings } = this.#context;
    manager.consumers.delete(settings.stream, this.#consumer.name).catch(ignore);
  }

  /** Returns whether the pull has ended, which the server does not say when it has been used up exactly. */
  #takeMessage(pull: Pull, message: Msg): boolean {
    // `$JS.ACK.<stream>.<consumer>.<attempt>.<these four>`. A longer form has a domain and an account in front.
    const tokens = message.reply!.split('.');
    const [sequence, number, timeNanos, pending] = tokens.slice(tokens.length === 9 ? 5 : 7).map(Number);
    if (number !== ++this.#deliveredCount) throw lostOnTheWay();
    pull.batch.push({ message, sequence: sequence!, timeMs: millis(timeNanos!), pending: pending! });
    // The client counts as the server does, but leaves `size` out of its types.
    pull.bytesLeft -= (message as Msg & { size(): number }).size();
    return --pull.messagesLeft === 0 || pull.bytesLeft <= 0;
  }

  /** Returns whether the pull has ended. */
  #takeStatus(pull: Pull, { headers }: Msg): boolean {
    const { code, description } = headers!;
    if (code === STATUS.heartbeat) {
      if (Number(headers!.get('Nats-Last-Consumer')) > this.#deliveredCount) throw lostOnTheWay();
      return false;
    }
    pull.hasExpired = code === STATUS.expired;
    if (pull.hasExpired || (code === STATUS.conflict && /exceeds maxbytes/i.test(description))) return true;
    throw new Error(`The server ended the read: ${code} ${description || 'No Responders'}.`);
  }

  /** The server drops a connection for which it holds over `max_pending`, and that is at least `max_payload`. */
  #sizeNextPull({ hasExpired }: Pull, hasDelivered: boolean, elapsedMs: number): void {
    this.#isNextLarge = !hasDelivered && !hasExpired;
    if (this.#isNextLarge) return;
    const wanted = elapsedMs < PULL_TRANSFER_MS ? this.#pullBytes * 2 : this.#pullBytes / 2;
    const most = Math.min(MAX_PULL_BYTES, this.#context.connection.info?.max_payload ?? 0);
    this.#pullBytes = Math.max(MIN_PULL_BYTES, Math.min(most, Math.floor(wanted)));
  }
}

function lostOnTheWay(): Error {
  return new Error('A message was lost on the way.');
}

function startAfter({ sequence, timeMs }: StoredCursor): Partial<ConsumerConfig> {
  if (sequence) return { deliver_policy: DeliverPolicy.StartSequence, opt_start_seq: sequence + 1 };
  if (timeMs) return { deliver_policy: DeliverPolicy.StartTime, opt_start_time: new Date(timeMs).toISOString() };
  return { deliver_policy: DeliverPolicy.All };
}
