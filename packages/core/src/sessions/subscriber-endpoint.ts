import { deadLetter } from '../commands/dead-letter.ts';
import { release } from '../commands/membership.ts';
import { advance, commit, getBounds, seek, type ReaderScope } from '../commands/progress.ts';
import { closeSubscriber, openSubscriber } from '../commands/subscribers.ts';
import { retain } from '../log/retention.ts';
import { hasSelection, selectorFor } from '../log/selection.ts';
import type { Reader } from '../state/records.ts';
import { channelLog, cursorOf, requireReader, tailOf, type Topic } from '../state/topic.ts';
import { KIB, MIB, TopicError, ignore, sum, toWireError } from '../wire/index.ts';
import type { ChannelBounds, ChannelRead, CommitRequest, CommitStatus, Cursor, FetchReply } from '../wire/index.ts';
import type { DeadLetterRequest, FetchRequest, RemoteSubscriber, SeekRequest } from '../wire/index.ts';
import type { SubscriberSpec, TopicRef } from '../wire/index.ts';
import type { Connection } from './connection.ts';
import type { Services } from './services.ts';

/** More than a transaction stores, or a subscriber would fall behind a flood, and have to read it back from storage. */
const MAX_FETCH_BYTES = 2 * MIB;
/** The browser copies a larger message through fresh memory, which is slow to touch. */
const MAX_REPLY_BYTES = 128 * KIB;

/** One subscriber, as reached over one connection. Its cursors live in the tab, and its standing in its reader's record. */
export class SubscriberEndpoint implements RemoteSubscriber {
  readonly #connection: Connection;
  readonly #services: Services;
  readonly #id: string;
  readonly #registry: Map<string, SubscriberEndpoint>;
  #opened: { topic: TopicRef; readerId: string } | undefined;
  /** By channel, where the subscriber has asked to read from and has had no answer. */
  #cursors = new Map<number, number>();
  #interruptCount = 0;
  #fetchCount = 0;
  #seekCount = 0;

  constructor(connection: Connection, services: Services, id: string, registry: Map<string, SubscriberEndpoint>) {
    this.#connection = connection;
    this.#services = services;
    this.#id = id;
    this.#registry = registry;
  }

  /** A resent `open` can have a `release` right behind it, so the endpoint is usable before that is stored. */
  async open(spec: SubscriberSpec): Promise<string> {
    const wasOpen = this.#registry.has(this.#id);
    this.#registry.set(this.#id, this);
    try {
      const { sessionId } = this.#connection;
      const readerId = await this.#connection.run(async (tx) => {
        const readerId = await openSubscriber(tx, sessionId, this.#id, spec);
        const isJoining = spec.group !== undefined && spec.resume?.shouldJoin !== false;
        if (isJoining) tx.afterStore(() => this.#services.liveness.noteAnswer(sessionId, [this.#id]));
        this.#opened = { topic: spec.topic, readerId };
        return readerId;
      });
      // A later command of the same transaction may have destroyed it, and that event went before the tab knew this id.
      requireReader(this.#services.stored.require(spec.topic), readerId);
      return readerId;
    } catch (error) {
      if (!wasOpen) this.#registry.delete(this.#id);
      throw error;
    }
  }

  async fetch(request: FetchRequest): Promise<FetchReply> {
    const { cursors, isUpdate, shouldWait, received } = request;
    const interruptCount = this.#interruptCount;
    if (!isUpdate) this.#cursors = new Map();
    const wanted = this.#cursors;
    for (const [channel, next] of cursors) wanted.set(channel, next);
    if (received) this.advance(received).catch(ignore);
    // "Nothing there" must take in whatever was published before it was asked.
    if (!shouldWait) await this.#connection.run(ignore);

    const { topic: ref, readerId } = this.#requireOpened();
    for (;;) {
      const topic = this.#services.stored.require(ref);
      const reader = requireReader(topic, readerId);
      const ready: Cursor[] = [];
      wanted.forEach((next, channel) => next < tailOf(topic, channel) && ready.push([channel, next]));
      if (ready.length) return this.#read(topic, reader, ready, request);
      const isEnded = !shouldWait || interruptCount !== this.#interruptCount || this.#connection.isMuted;
      if (isEnded) return { reads: [], behind: [], keepsCursors: true };
      await this.#connection.wait(this.#id, this.#services.valueWatchers, ref.name);
    }
  }

  async interrupt(): Promise<void> {
    this.#interruptCount++;
    this.#connection.endWait(this.#id);
  }

  /** The tab says this only once, so it must hold even if freeing the values fails. A sweep then frees them. */
  async advance(received: Cursor[]): Promise<void> {
    const seekCount = this.#seekCount;
    try {
      await this.#run((scope) => advance(scope, received));
    } catch {
      await this.#run((scope) => {
        const { isRetentionDue } = scope.draft;
        if (seekCount === this.#seekCount) advance(scope, received);
        scope.draft.isRetentionDue = isRetentionDue;
      });
    }
  }

  commit(requests: CommitRequest[]): Promise<CommitStatus[]> {
    return this.#run((scope) => requests.map((request) => commit(scope, request)));
  }

  seek(request: SeekRequest): Promise<Cursor[]> {
    this.#seekCount++;
    return this.#run(async (scope) => {
      await retain(scope.tx, scope.draft);
      return seek(scope, request);
    });
  }

  release(leases: [number, number][]): Promise<void> {
    return this.#run(({ draft, reader }) => {
      if (reader.kind === 'group') release(draft, reader, this.#id, leases);
    });
  }

  deadLetter(request: DeadLetterRequest): Promise<boolean> {
    return this.#run((scope) => deadLetter(scope, request));
  }

  getBounds(): Promise<ChannelBounds[]> {
    return this.#run(async (scope) => {
      await retain(scope.tx, scope.draft);
      return getBounds(scope);
    });
  }

  async close(ref: TopicRef): Promise<void> {
    await this.#connection.run((tx) => closeSubscriber(tx, ref.name, this.#id));
    await this.#registry.get(this.#id)?.interrupt();
    this.#registry.delete(this.#id);
  }

  #requireOpened(): { topic: TopicRef; readerId: string } {
    if (this.#opened) return this.#opened;
    throw new TopicError('CLOSED', 'The subscriber is closed. Create another.');
  }

  #run<T>(command: (scope: ReaderScope) => T | Promise<T>): Promise<T> {
    return this.#connection.run((tx) => {
      const { topic, readerId } = this.#requireOpened();
      const draft = tx.require(topic);
      return command({ tx, draft, reader: requireReader(draft, readerId), subscriberId: this.#id });
    });
  }

  async #read(topic: Topic, reader: Reader, ready: Cursor[], request: FetchRequest): Promise<FetchReply> {
    const { stored } = this.#services;
    const interruptCount = this.#interruptCount;
    const select = selectorFor(reader);
    const budget = stored.createSearchBudget();
    const reads: ChannelRead[] = [];
    /** A slow filter carries on only while its value is still wanted, and there is nothing else to reply with. */
    const pause = async (channel: number, offset: number) => {
      await stored.giveWay();
      const latest = stored.require(topic.record);
      requireReader(latest, reader.id);
      const isEnded = interruptCount !== this.#interruptCount || this.#connection.isMuted;
      const isGone = channelLog(latest, channel).head.offset > offset;
      if (isEnded || isGone || reads.some(({ chunks }) => chunks.length)) budgetBytes = 0;
      return budgetBytes > 0;
    };
    const behind: number[] = [];
    // Each fetch starts at another channel, so that a long backlog in one cannot starve the rest.
    const first = this.#fetchCount++ % ready.length;
    const shareBytes = Math.min(request.maxChannelBytes, MAX_FETCH_BYTES / ready.length);
    let budgetBytes = MAX_FETCH_BYTES;
    for (const [channel, from] of [...ready.slice(first), ...ready.slice(0, first)]) {
      let next = from;
      if (budgetBytes > 0) {
        this.#reportMissed(topic, reader, channel, from);
        const { read, scannedBytes } = await stored.read(topic, {
          channel,
          from,
          maxBytes: shareBytes,
          selection: select && { select, budget, pause: (offset) => pause(channel, offset) },
        });
        reads.push(read);
        this.#cursors.delete(channel);
        budgetBytes -= scannedBytes;
        next = read.next;
      }
      if (next < tailOf(topic, channel)) behind.push(channel);
    }
    if (request.takesChunksAhead) for (const read of reads) this.#sendAhead(read);
    return { reads, behind, keepsCursors: true };
  }

  #sendAhead({ channel, chunks }: ChannelRead): void {
    for (let bytes = sum(chunks.map((chunk) => chunk.bytes)); bytes > MAX_REPLY_BYTES;) {
      const chunk = chunks.shift()!;
      bytes -= chunk.bytes;
      this.#connection.emit({ type: 'chunk', subscriberId: this.#id, channel, chunk });
    }
  }

  /** Retention passes a direct subscriber only when its tab slept for too long, or while the topic was full. */
  #reportMissed(topic: Topic, reader: Reader, channel: number, from: number): void {
    if (reader.kind === 'group') return;
    const { head, droppedBefore } = channelLog(topic, channel);
    // The head also passes values that a filter drops, and those are not missed.
    const missedBefore = hasSelection(reader) ? (reader.missedBefore?.[channel] ?? 0) : head.offset;
    const count = missedBefore - Math.max(from, droppedBefore, cursorOf(topic, reader, channel));
    if (count <= 0) return;
    const message =
      `A direct subscriber missed ${hasSelection(reader) ? 'up to ' : ''}${count} values in channel ${channel} ` +
      `of topic "${topic.record.name}" while its tab slept. Use a group to keep them.`;
    this.#connection.emit({ type: 'error', error: toWireError(new TopicError('OVERFLOW', message)) });
  }
}
