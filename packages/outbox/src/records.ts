// What an outbox stores. docs/internals/storage-format.md is the specification. Release 276b0d1 reads and writes the same topics,
// and knows nothing of the maps, so every value and dead letter is whole in a topic.
import type { DeadLetter, Position } from 'tabtopics';
import type { Outcome } from './types.ts';

export const GROUP = 'senders';

/** A pending value. Its id is its element's, unless it has one here. */
export interface Entry<V> {
  value: V;
  /** Random, and the same for all that one tab or worker writes. */
  tab: number;
  /** Rises with each entry of that tab. */
  serial: number;
  id?: string;
  /** The ledger's token when it was stored. While that stands, no request with it leaves before it is claimed. */
  ledger?: string;
  replaceKey?: string;
  /** From when, and for how long, it is held back. */
  delay?: [fromMs: number, delayMs: number];
  expiresAt?: number;
  /** Only a redriven value has this: when it was first stored. */
  enqueuedAt?: number;
}

/** `firstPosition` is there once it has been moved to the back. */
export type Letter<V> = DeadLetter<Entry<V>> & { firstPosition?: Position };

/** A dead letter, or the `id`s of some that no longer count. */
export type DeadRecord<V> = Letter<V> | { removed: string[] };

/** The outcomes that are stored. That of a dead letter is stored only once the letter is discarded. */
export type StoredOutcome = Exclude<Outcome, { status: 'unknown' }>;

export type Notice =
  /** Values have left the queue. */
  | 'changed'
  /** So may dead letters. */
  | 'dropped'
  | 'cleared'
  /** An outage may be over. */
  | 'retry'
  /** Senders are to give up their claims on values that they have not begun to send. */
  | 'unclaim'
  /** A value with a `replaceKey` or an expiry has been added. */
  | 'tidy'
  /** Outcomes that a full disk has no room for. */
  | [id: string, outcome: StoredOutcome][];

/** The last failure of the value, or batch, at the front of a channel. */
export interface Failure {
  id: string;
  offset: number;
  /** The offset after the batch. */
  end: number;
  enqueuedAt: number;
  error: string;
  attempts: number;
  since: number;
  retryAt: number;
  delayMs: number;
  /** Only this kind of wait ends early, on `online`, `drain` or `resume`. */
  isOutage: boolean;
}

/** What a channel's sender tells the other tabs, and its successor. */
export interface ChannelRecord {
  /** Offsets start again if the topic is destroyed. */
  topicId: string;
  /** A request may leave, with no further word, for any value below this offset. */
  claimed: number;
  /** Below this one it may have left already, so the claim will not be given up. */
  tried: number;
  sending?: [from: number, to: number];
  /** When a request was last given up on with no answer, and the offset after its values. */
  unanswered?: [atMs: number, end: number];
  failure?: Failure;
}

/** The latest run of `onUnauthorized`. `accepted` follows `returned` once the server has taken the new credentials. */
export interface RenewalRecord {
  id: string;
  startedAt: number;
  result?: 'threw' | 'returned' | 'accepted';
}

export const KEYS = {
  channel: (channel: number) => `channel:${channel}`,
  /** Holds the id of the later value that replaces this one, should it become a dead letter. */
  replaced: (id: string) => `replaced:${id}`,
  /** Written whenever a pending value is removed, so that its revision tells a sender to read again. */
  removal: 'removal',
  /** Set once a `replaceKey` or an expiry has been used. */
  isTidied: 'isTidied',
  renewal: 'renewal',
  /** The only key of the ledger. */
  token: 'token',
};

export function idOf(element: { id: string; value: Entry<unknown> }): string {
  return element.value.id ?? element.id;
}

export function enqueuedAtOf(element: { timestamp: number; value: Entry<unknown> }): number {
  return element.value.enqueuedAt ?? element.timestamp;
}

/** The failure, if the value at this offset was in its batch. */
export function failureAt(offset: number, failure: Failure | undefined): Failure | undefined {
  return failure && offset >= failure.offset && offset < failure.end ? failure : undefined;
}

export function errorOf({ error }: Pick<Letter<unknown>, 'error'>): string {
  return error.message || error.name;
}
