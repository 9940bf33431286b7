import type { Endpoint, HostKind, Runtime, UnloadJournal } from '@tabtopics/core/wire';

/** Everything that a session needs from where it runs: a browser, the in-memory engine, or a simulator. */
export interface Platform extends Runtime {
  /** Milliseconds on a clock that never goes back. */
  elapsedMs(): number;
  /** From 0 up to 1. */
  random(): number;
  /** Lets other tasks run. It must not be a timer, since a hidden tab's are slowed. */
  yieldTask(): Promise<void>;
  /** Picks the channel for `orderBy: 'thread'`. The same throughout one tab or worker. */
  readonly threadKey: number;
  /** For a failure that no listener has taken. */
  logError(error: unknown): void;
  /** Absent where no page can close. */
  readonly journalStore?: JournalStore;
  createTransport(sessionId: string, page: PageListener): Transport;
}

/** Where a session leaves its unload journals, and finds those of earlier sessions of the same name. Nothing here throws. */
export interface JournalStore {
  put(journal: UnloadJournal): void;
  /** Removes what this session has put. */
  withdraw(): void;
  list(): UnloadJournal[];
  remove(journal: UnloadJournal): void;
}

export interface PageListener {
  /** The page is being hidden or frozen. Only what is posted before this returns, or just after, is sure to leave. */
  onSleep(mayReturn: boolean): void;
  onWake(): void;
}

export interface DialRequest {
  linkNumber: number;
  /** How long to wait on an engine that holds the post without answering, before deposing it. */
  patienceMs: number;
  /** Aborts when the session is done with this try, or with the connection that came of it. */
  signal: AbortSignal;
  /** The engine has ended or been replaced. */
  onLost(): void;
}

export interface Route {
  endpoint: Endpoint;
  host: HostKind;
  /** Messages can go missing, so the connection is checked even while idle. */
  isLossy?: boolean;
}

export interface Transport {
  /** Finds or starts the engine and asks it for a connection, on which its first message is `welcome`. Rejects with a `TopicError`. */
  dial(request: DialRequest): Promise<Route>;
  close(): void;
}
