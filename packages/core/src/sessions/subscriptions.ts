import { compilePattern } from '../matching/pattern.ts';
import { MAX_STREAM_BYTES, MIB, sum } from '../wire/index.ts';
import type { LiveMessages, Published, Runtime, SubscriptionChange } from '../wire/index.ts';
import type { Connection } from './connection.ts';

const MAX_CACHED_NAMES = 4096;
// Sessions find a new engine at different moments. What the early ones publish is held briefly for the late ones.
const REPLAY_WINDOW_MS = 10_000;
const MAX_REPLAY_BYTES = 4 * MIB;
const REPLAY_OVERHEAD_BYTES = 200;

type Matches = LiveMessages['matches'];

interface Interests {
  channels: Set<string>;
  patterns: Map<string, (name: string) => boolean>;
}

interface Listener {
  /** By subscription id. */
  interests: Map<string, Interests>;
  /** Sent and not acknowledged, so waiting in the queue of a tab that may be hung. */
  unreadBytes: number;
  isOverflowing: boolean;
}

/** Routes stored messages to the subscriptions whose names and patterns match. Nothing here is stored. */
export class Subscriptions {
  readonly #listeners = new Map<Connection, Listener>();
  readonly #routes = new Map<string, [Connection, Matches][]>();
  #replay: Published[] = [];
  #replayRoomBytes = MAX_REPLAY_BYTES;

  constructor(runtime: Runtime) {
    runtime.setTimer(() => {
      this.#replay = [];
      this.#replayRoomBytes = 0;
    }, REPLAY_WINDOW_MS);
  }

  change(connection: Connection, { id, isAdding, channels, patterns, shouldReplay }: SubscriptionChange): void {
    if (connection.isMuted) return;
    const listener = this.#listenerFor(connection);
    const interests: Interests = listener.interests.get(id) ?? { channels: new Set(), patterns: new Map() };
    for (const channel of channels) interests.channels[isAdding ? 'add' : 'delete'](channel);
    for (const pattern of patterns) {
      if (isAdding) interests.patterns.set(pattern, compilePattern(pattern));
      else interests.patterns.delete(pattern);
    }
    if (interests.channels.size || interests.patterns.size) listener.interests.set(id, interests);
    else listener.interests.delete(id);
    this.#routes.clear();

    for (const messages of shouldReplay ? this.#replay : []) {
      this.#send(connection, messages, matchesOf(id, interests, messages.topicName));
    }
  }

  acknowledge(connection: Connection, bytes: number): void {
    const listener = this.#listeners.get(connection);
    if (listener) listener.unreadBytes -= bytes;
  }

  /** Sends values that have just been stored. Returns how many copies of each that made. */
  deliver(published: Published): number {
    let copies = 0;
    for (const [connection, matches] of this.#routesFor(published.topicName)) {
      if (this.#send(connection, published, matches)) copies += matches.length;
    }
    if (this.#replayRoomBytes > 0) this.#replayRoomBytes -= sum(published.sizes) + REPLAY_OVERHEAD_BYTES;
    if (this.#replayRoomBytes > 0) this.#replay.push(published);
    return copies;
  }

  #listenerFor(connection: Connection): Listener {
    let listener = this.#listeners.get(connection);
    if (listener) return listener;
    this.#listeners.set(connection, (listener = { interests: new Map(), unreadBytes: 0, isOverflowing: false }));
    connection.muteListeners.add(() => {
      this.#listeners.delete(connection);
      this.#routes.clear();
    });
    return listener;
  }

  #routesFor(topicName: string): [Connection, Matches][] {
    let routes = this.#routes.get(topicName);
    if (routes) return routes;
    routes = [];
    for (const [connection, { interests }] of this.#listeners) {
      const matches = [...interests].flatMap(([id, each]) => matchesOf(id, each, topicName));
      if (matches.length) routes.push([connection, matches]);
    }
    if (this.#routes.size >= MAX_CACHED_NAMES) this.#routes.clear();
    this.#routes.set(topicName, routes);
    return routes;
  }

  #send(connection: Connection, messages: Published, matches: Matches): boolean {
    const listener = this.#listeners.get(connection);
    if (!listener || !matches.length) return false;
    // Twice the limit, so that a value of the greatest size never overflows a tab that is keeping up.
    const isOverflowing = listener.unreadBytes > 2 * MAX_STREAM_BYTES;
    if (!isOverflowing) {
      listener.unreadBytes += sum(messages.sizes);
      connection.emit({ type: 'messages', ...messages, matches });
    } else if (!listener.isOverflowing) {
      connection.emit({ type: 'overflow' });
    }
    listener.isOverflowing = isOverflowing;
    return !isOverflowing;
  }
}

function matchesOf(subscriptionId: string, { channels, patterns }: Interests, topicName: string): Matches {
  const matches: Matches = channels.has(topicName) ? [{ subscriptionId }] : [];
  for (const [pattern, isMatch] of patterns) if (isMatch(topicName)) matches.push({ subscriptionId, pattern });
  return matches;
}
