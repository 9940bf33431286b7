import { TopicError } from 'tabtopics';

/** How something that is shared stands. It is empty until that has opened or failed to. */
export interface Opening<T> {
  value?: T;
  /** Why it failed to open, or has closed since. */
  error?: Error;
  /** Comes with `error`. */
  noteReported?(): void;
}

export interface Lease<T> {
  value: Promise<T>;
  /** The app has been given an error. If this has ended by now, `renew` may replace it. */
  noteReported(): void;
  release(): void;
}

interface Opened<T> {
  value: Promise<T>;
  state: 'live' | 'ended' | 'reported';
  leaseCount: number;
}

interface Closeable {
  onClose?(action: (reason: Error | undefined) => void): void;
}

export const PENDING: Opening<never> = {};

/** Something that is opened for its first user and closed after its last. Making one opens nothing, so rendering may. */
export class Shared<T extends object> {
  readonly #subject: string;
  readonly #open: () => Promise<T>;
  readonly #close: (value: T) => unknown;
  readonly #listeners = new Set<() => void>();
  readonly #renewalListeners = new Set<() => void>();
  #opened: Opened<T> | undefined;
  #opening: Opening<T> = PENDING;

  constructor(subject: string, open: () => Promise<T>, close: (value: T) => unknown) {
    this.#subject = subject;
    this.#open = open;
    this.#close = close;
  }

  /** The same object until it changes. It never holds a value that was closed for want of users. */
  readonly getOpening = (): Opening<T> => this.#opening;

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  acquire(): Lease<T> {
    const opened = (this.#opened ??= this.#start());
    opened.leaseCount++;
    return {
      value: opened.value,
      noteReported: () => noteReported(opened),
      // Closing waits a microtask, since StrictMode follows each first cleanup with a second setup at once.
      release: () => queueMicrotask(() => this.#release(opened)),
    };
  }

  /** Replaces one that has ended or failed to open, but only once the app knows, so that no call passes a failure unawares. */
  renew(): void {
    if (this.#opened?.state !== 'reported') return;
    this.#opened = undefined;
    for (const listener of this.#renewalListeners) listener();
  }

  onRenewal(listener: () => void): () => void {
    this.#renewalListeners.add(listener);
    return () => void this.#renewalListeners.delete(listener);
  }

  /** Shares something that is made from this, and keeps this open until that has closed. */
  derive<U extends object>(subject: string, open: (value: T) => Promise<U>, close: (derived: U) => unknown): Shared<U> {
    const leases = new Map<U, Lease<T>>();
    return new Shared(
      subject,
      async () => {
        const lease = this.acquire();
        try {
          const derived = await open(await lease.value);
          leases.set(derived, lease);
          return derived;
        } catch (error) {
          lease.release();
          throw error;
        }
      },
      async (derived) => {
        await close(derived);
        leases.get(derived)?.release();
        leases.delete(derived);
      },
    );
  }

  #start(): Opened<T> {
    const opened: Opened<T> = { value: this.#open(), state: 'live', leaseCount: 0 };
    const end = (error: Error, value?: T) => {
      opened.state = 'ended';
      this.#show(opened, { value, error, noteReported: () => noteReported(opened) });
    };
    opened.value.then((value) => {
      this.#show(opened, { value });
      (value as Closeable).onClose?.((reason) =>
        end(reason ?? new TopicError('CLOSED', `${this.#subject} has been closed.`), value),
      );
    }, end);
    return opened;
  }

  #show(opened: Opened<T>, opening: Opening<T>): void {
    if (this.#opened !== opened) return;
    this.#opening = opening;
    for (const listener of this.#listeners) listener();
  }

  #release(opened: Opened<T>): void {
    if (--opened.leaseCount) return;
    this.#show(opened, PENDING);
    if (this.#opened === opened) this.#opened = undefined;
    // Whoever held a lease has had any failure to open.
    opened.value.then(this.#close, () => {});
  }
}

function noteReported(opened: Opened<unknown>): void {
  if (opened.state === 'ended') opened.state = 'reported';
}
