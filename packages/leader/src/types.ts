import type { NamedTopic, TopicError } from 'tabtopics';
import type { Transaction } from 'tabtopics/state';

export type { LeaderInfo } from '@tabtopics/core/wire';

/** One tab's turn as leader. */
export interface Leadership {
  /** Aborts when the tab closes, sleeps, gives way, or finds that it was replaced. */
  readonly signal: AbortSignal;
  /** Rises with each leader, across reloads. */
  readonly term: number;
  /** Makes the transaction fail with `NOT_LEADER` unless this term still holds. */
  fence(tx: Transaction): void;
}

/** The tab leads until `signal` aborts, whether or not this has returned. If it throws, the tab gives way. */
export type LeaderTask = (leadership: Leadership) => unknown;

/** The options of `runAsLeader`. */
export interface LeaderOptions {
  /** A tab that hangs for this long is replaced. 30,000 by default. */
  timeoutMs?: number;
  /** A hidden leader gives way to a tab that has been visible for a second. */
  prefer?: 'visible';
  /** Gets what `task` throws, and any failure to stand. By default they are logged. */
  onError?: (error: unknown) => void;
  /** Stands in a group of a topic with one channel, against its subscribers too: to replace an election built on one. */
  group?: {
    /** The topic. Once it is closed, so is the election. */
    topic: NamedTopic<never> | NamedTopic<unknown>;
    /** The group's name. */
    name: string;
  };
}

/** A tab's part in choosing a leader. */
export interface Election extends AsyncDisposable {
  /** Whether this tab leads now. */
  readonly isLeader: boolean;
  /** Calls `listener` when `isLeader` changes. Returns a function that removes it. */
  onChange(listener: (isLeader: boolean) => void): () => void;
  /** Gives way, after waiting up to 3 s for `task` to settle, and stands no more. */
  close(): Promise<void>;
  /** `action` gets the error that closed the election, or `undefined` after an ordinary close. */
  onClose(action: (reason: TopicError | undefined) => void): void;
  /** False once it is closing or closed. */
  isActive(): boolean;
}
