import { TopicError, type ConnectionId, type EngineEvent } from '../wire/index.ts';
import type { Source } from '../writer/job-queue.ts';
import type { Command } from '../writer/write-transaction.ts';
import type { Writer } from '../writer/writer.ts';
import type { Watchers } from './watchers.ts';

const MAX_REMEMBERED_ERRORS = 1024;

/** The engine's end of a connection, as its host provides it. */
export interface Outlet {
  emit(event: EngineEvent): void;
  /** Nothing more may be sent, replies included: a message evicts a page from the back/forward cache. */
  mute(): void;
  close(): void;
}

/** One connection from one session. */
export class Connection implements ConnectionId {
  readonly sessionId: string;
  readonly linkNumber: number;
  /** Each is called once, when nothing more can be sent. */
  readonly muteListeners = new Set<() => void>();
  readonly #writer: Writer;
  readonly #outlet: Outlet;
  /** How to end each long poll, by the id of the publisher or subscriber that made it. */
  readonly #waits = new Map<string, () => void>();
  readonly #sentErrors = new Set<string>();
  #isMuted = false;
  #isClosed = false;

  constructor(writer: Writer, { sessionId, linkNumber }: ConnectionId, outlet: Outlet) {
    this.sessionId = sessionId;
    this.linkNumber = linkNumber;
    this.#writer = writer;
    this.#outlet = outlet;
  }

  get isMuted(): boolean {
    return this.#isMuted;
  }

  emit(event: EngineEvent): void {
    if (event.type === 'error' && event.isOnce) {
      if (this.#sentErrors.has(event.error.message)) return;
      if (this.#sentErrors.size < MAX_REMEMBERED_ERRORS) this.#sentErrors.add(event.error.message);
    }
    if (!this.#isMuted) this.#outlet.emit(event);
  }

  /** A command from a replaced connection must not run: the session has sent it again, and may have moved on since. */
  run<T>(command: Command<T>, batch?: Source['batch']): Promise<T> {
    const unlessReplaced: Command<T> = (tx) => {
      if (this.#isClosed) throw new TopicError('CLOSED', 'The connection was replaced.');
      return command(tx);
    };
    return this.#writer.run(unlessReplaced, { sender: this, batch });
  }

  /** Resolves at the topic's next notification, or when the wait is ended. */
  wait(ownerId: string, watchers: Watchers, topicName: string): Promise<void> {
    this.endWait(ownerId);
    return new Promise((resolve) => {
      const end = () => {
        this.#waits.delete(ownerId);
        cancel();
        resolve();
      };
      const cancel = watchers.watch(topicName, end);
      this.#waits.set(ownerId, end);
    });
  }

  endWait(ownerId: string): void {
    this.#waits.get(ownerId)?.();
  }

  mute(): void {
    this.#isMuted = true;
    this.#outlet.mute();
    for (const listener of this.muteListeners) listener();
    this.muteListeners.clear();
    for (const end of this.#waits.values()) end();
  }

  close(): void {
    this.#isClosed = true;
    this.mute();
    this.#outlet.close();
  }
}
