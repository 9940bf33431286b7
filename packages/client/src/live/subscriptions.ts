import { checkName, checkNoOptions, invalid } from '@tabtopics/common/checks';
import { MIB, TopicError, sum, unpack, type LiveMessages, type RemoteSession } from '@tabtopics/core/wire';
import type { SessionContext } from '../shared/context.ts';
import type { Message, Subscription } from './types.ts';
import { Stream, overflow } from './stream.ts';

const ACKNOWLEDGE_BYTES = MIB;

type Kind = 'channels' | 'patterns';

interface State extends Record<Kind, Set<string>> {
  id: string;
  streams: Set<Stream<unknown>>;
}

/** A session's subscriptions. It holds each only while it has a name or a stream. */
export class Subscriptions {
  readonly #session: SessionContext;
  /** By id. */
  readonly #states = new Map<string, State>();
  #unacknowledgedBytes = 0;
  #refusal: TopicError | undefined;

  constructor(session: SessionContext) {
    this.#session = session;
  }

  create<V>(): Subscription<V> {
    const id = this.#session.platform.randomId();
    const state: State = { id, channels: new Set(), patterns: new Set(), streams: new Set() };
    return {
      subscribe: (...names) => this.#change(state, 'channels', true, names),
      pSubscribe: (...names) => this.#change(state, 'patterns', true, names),
      unsubscribe: (...names) => this.#change(state, 'channels', false, names),
      pUnsubscribe: (...names) => this.#change(state, 'patterns', false, names),
      getChannels: () => new Set(state.channels),
      getPatterns: () => new Set(state.patterns),
      receive: (options?: unknown) => {
        checkNoOptions(options, 'Subscription: receive', 'Leave the loop, or call cancel.');
        return this.#openStream(state) as AsyncIterable<Message<V>>;
      },
      cancel: async () => {
        endStreams(state, new TopicError('CANCELLED', 'The subscription was cancelled.'));
        if (this.#refusal) return;
        await Promise.all([this.#change(state, 'channels', false, []), this.#change(state, 'patterns', false, [])]);
      },
    };
  }

  deliver({ topicName, values: packed, sizes, matches }: LiveMessages): void {
    this.#session.pacer.beginSlice();
    const values = unpack(packed);
    const bytes = sum(sizes);
    const patternsById = new Map<string, (string | undefined)[]>();
    for (const { subscriptionId, pattern } of matches) {
      const patterns = patternsById.get(subscriptionId) ?? [];
      patterns.push(pattern);
      patternsById.set(subscriptionId, patterns);
    }
    for (const [id, patterns] of patternsById) {
      for (const stream of this.#states.get(id)?.streams ?? []) {
        Stream.push(stream, { channel: topicName, patterns, values, sizes, bytes });
      }
    }

    const unacknowledgedBytes = (this.#unacknowledgedBytes += bytes);
    if (unacknowledgedBytes < ACKNOWLEDGE_BYTES) return;
    this.#unacknowledgedBytes = 0;
    this.#session.connection.tell((remote) => remote.acknowledgeMessages(unacknowledgedBytes));
  }

  /** The engine dropped messages because this tab stopped taking them. */
  overflow(): void {
    for (const state of this.#states.values()) endStreams(state, overflow());
  }

  resume(remote: RemoteSession, shouldReplay: boolean): Promise<void>[] {
    this.#unacknowledgedBytes = 0;
    return [...this.#states.values()].map(({ id, channels, patterns }) =>
      remote.changeSubscription({ id, isAdding: true, channels: [...channels], patterns: [...patterns], shouldReplay }),
    );
  }

  /** Streams end quietly when the session is closed, and throw when it fails. */
  close(error: TopicError): void {
    this.#refusal = error;
    for (const state of this.#states.values()) {
      state.channels.clear();
      state.patterns.clear();
      endStreams(state, error.code === 'CLOSED' ? undefined : error);
    }
    this.#states.clear();
  }

  async #change(state: State, kind: Kind, isAdding: boolean, given: string[]): Promise<void> {
    if (this.#refusal) throw this.#refusal;
    if (isAdding && !given.length) throw invalid(`Subscription: ${kind}`, 'one or more names', undefined);
    for (const name of given) checkName(name, `Subscription: each of ${kind}`);
    const names = given.length ? given : [...state[kind]];
    for (const name of names) state[kind][isAdding ? 'add' : 'delete'](name);
    this.#track(state);
    const change = { id: state.id, isAdding, channels: [], patterns: [], [kind]: names };
    await this.#session.connection.call((remote) => remote.changeSubscription(change));
  }

  #openStream(state: State): Stream<unknown> {
    const stream = new Stream(this.#session.pacer, () => {
      state.streams.delete(stream);
      this.#track(state);
    });
    state.streams.add(stream);
    this.#track(state);
    if (this.#refusal) Stream.end(stream, this.#refusal);
    return stream;
  }

  #track(state: State): void {
    if (state.channels.size + state.patterns.size + state.streams.size) this.#states.set(state.id, state);
    else this.#states.delete(state.id);
  }
}

function endStreams({ streams }: State, error: TopicError | undefined): void {
  for (const stream of streams) Stream.end(stream, error);
}
