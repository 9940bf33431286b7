import { PermissionViolationError, type NatsConnection } from '@nats-io/nats-core';

/** The client's status iterator cannot be stopped, so all bridges on a connection share one. */
const watched = new WeakMap<NatsConnection, Connectivity>();

/** Whether a connection is up. Listeners hear of a drop before the client can have connected again. */
export class Connectivity {
  state: 'online' | 'offline' | 'closed' = 'online';
  /** Why the client gave up, if it did. */
  failure: unknown;
  readonly #listeners = new Set<() => void>();
  readonly #denialListeners = new Set<(denial: PermissionViolationError) => void>();
  #hasHeard = false;

  static of(connection: NatsConnection): Connectivity {
    if (!watched.has(connection)) watched.set(connection, new Connectivity(connection));
    return watched.get(connection)!;
  }

  private constructor(connection: NatsConnection) {
    void this.#follow(connection);
    void connection.closed().then((failure) => {
      this.failure = failure;
      this.#set('closed');
    });
    // The client has no getter for its present state, but this fails at once while it is disconnected.
    connection.rtt().catch(() => this.#hasHeard || this.#set('offline'));
  }

  /** Calls the listener now and at each change. Returns a function that removes it. */
  watch(listener: () => void): () => void {
    this.#listeners.add(listener);
    listener();
    return () => this.#listeners.delete(listener);
  }

  /** The client tells of a plain publish that was not permitted only here. Returns a function that removes the listener. */
  onDenial(listener: (denial: PermissionViolationError) => void): () => void {
    this.#denialListeners.add(listener);
    return () => this.#denialListeners.delete(listener);
  }

  async #follow(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      const { type } = status;
      if (type === 'error' && status.error instanceof PermissionViolationError) {
        for (const listener of this.#denialListeners) listener(status.error);
      }
      if (type === 'disconnect' || type === 'reconnect') this.#set(type === 'reconnect' ? 'online' : 'offline');
    }
  }

  #set(state: Connectivity['state']): void {
    if (this.state === 'closed') return;
    this.#hasHeard = true;
    this.state = state;
    for (const listener of [...this.#listeners]) listener();
  }
}
