import type { Session } from 'tabtopics';

/** The options of `shared`. */
export interface SharedOptions<T> {
  /** A session, or what `connect()` returns. The store does not close it. */
  session: Session | Promise<Session>;
  /** The map that holds the fields. Stores with the same name share them. */
  name: string;
  /** The fields to share, as a list or as a function of the state. By default, all that are not functions. */
  pick?: readonly (keyof T & string)[] | ((state: T) => Partial<T>);
  /** Hears why the map failed to open or has closed, or why a field was not stored. By default that is logged. */
  onError?: (error: unknown) => void;
}

/** What the middleware adds to a store, as `store.shared`. */
export interface SharedApi {
  /** Resolves once the state holds what is stored. Rejects if the map cannot be opened. */
  readonly ready: Promise<void>;
  /** Waits for the writes under way, and stops sharing. The store keeps its state. */
  close(): Promise<void>;
}
