import { removeDirectReaders } from '../commands/membership.ts';
import { depart, forgetSession, noteConnection, noteJournalStore, presenceOf, suspend } from '../commands/sessions.ts';
import type { Catalog } from '../state/catalog.ts';
import { hasCode, ignore, type Cancel, type EngineEvent, type Runtime, type UnloadJournal } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import type { Writer } from '../writer/writer.ts';
import type { Connection } from './connection.ts';
import type { Journals } from './journals.ts';

// A closing page's lock can come free before its last messages are read. Those hold its commits and publishes.
const LEAVE_DELAY_MS = 50;
const FORGET_DELAY_MS = 1000;
/** For a session that ended with the last engine, so that the next page has time to bring its unload journal. */
const JOURNAL_DELAY_MS = 5000;
/** Longer than any browser keeps a page in its back/forward cache. */
const MAX_SUSPENDED_MS = 60 * 60_000;
const RETRY_DELAY_MS = 1000;

/** Calls `onGone` once, when the session's page has ended or been suspended, and promptly if it already has. */
export type WatchSession = (sessionId: string, onGone: () => void) => Cancel;

interface KnownSession {
  connection?: Connection;
  isAsleep: boolean;
  isHung?: boolean;
  /** A page has looked for its unload journal since it ended. */
  isJournalChecked?: boolean;
  /** Stops waiting on the session's lock, or on the timer that follows from its release. */
  cancel: Cancel;
}

/** Knows which sessions exist, and clears up after those that have ended. */
export class Presence {
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  readonly #watchSession: WatchSession;
  readonly #journals: Journals;
  readonly #onAsleep: () => void;
  readonly #sessions = new Map<string, KnownSession>();

  constructor(
    catalog: Catalog,
    writer: Writer,
    runtime: Runtime,
    watchSession: WatchSession,
    journals: Journals,
    onAsleep: () => void,
  ) {
    this.#writer = writer;
    this.#runtime = runtime;
    this.#watchSession = watchSession;
    this.#journals = journals;
    this.#onAsleep = onAsleep;
    // What the last engine's sessions stored is theirs for as long as they live, whether or not they are back yet.
    const sessionIds = new Set<string>();
    for (const record of catalog.sessionRecords.values()) {
      sessionIds.add(record.kind === 'session' ? record.id : record.sessionId);
    }
    for (const { readers } of catalog.topics.values()) {
      for (const reader of readers.values()) {
        for (const { sessionId } of reader.kind === 'group' ? reader.members : [reader]) sessionIds.add(sessionId);
      }
    }
    for (const sessionId of sessionIds) this.#watch(sessionId, undefined);
  }

  admit(connection: Connection): boolean {
    const { sessionId, linkNumber } = connection;
    const previous = this.#sessions.get(sessionId);
    if (previous?.connection && previous.connection.linkNumber >= linkNumber) return false;
    previous?.cancel();
    previous?.connection?.close();
    this.#watch(sessionId, connection);
    connection.run((tx) => noteConnection(tx, connection)).catch(ignore);
    return true;
  }

  /** For a session that keeps unload journals, and has brought those of others. */
  async noteJournals(connection: Connection, journals: UnloadJournal[]): Promise<void> {
    for (const journal of journals) {
      // Storing its values makes a record, which must be cleared up like any other.
      if (journal?.isUnrecorded && !this.#sessions.has(journal.sessionId)) this.#watch(journal.sessionId, undefined);
    }
    await connection.run((tx) => {
      noteConnection(tx, connection);
      noteJournalStore(tx, connection.sessionId);
    });
    if (this.#writer.isAllStored) connection.emit({ type: 'recorded' });
  }

  /** Whether the session has been suspended, has hung or has ended, and so reads nothing for now. */
  isAsleep(sessionId: string): boolean {
    const known = this.#sessions.get(sessionId);
    return !known || known.isAsleep || !!known.isHung;
  }

  setHung(sessionId: string, isHung: boolean): void {
    const known = this.#sessions.get(sessionId);
    if (!known || !!known.isHung === isHung) return;
    known.isHung = isHung;
    if (isHung) this.#onAsleep();
  }

  /** To one session, or to all. */
  emit(event: EngineEvent, sessionId?: string): void {
    if (sessionId !== undefined) return this.#sessions.get(sessionId)?.connection?.emit(event);
    for (const { connection } of this.#sessions.values()) connection?.emit(event);
  }

  async suspend(connection: Connection, mayReturn: boolean): Promise<void> {
    const { sessionId } = connection;
    const known = this.#sessions.get(sessionId);
    if (known?.connection !== connection) return;
    this.#putToSleep(known);
    await connection.run((tx) => {
      noteConnection(tx, connection);
      suspend(tx, sessionId, mayReturn);
    });
  }

  /** For a session that closes itself. Its connection ends when it lets go of its lock. */
  dismiss(connection: Connection): Promise<void> {
    return connection.run((tx) => forgetSession(tx, connection.sessionId));
  }

  close(): void {
    for (const { cancel, connection } of this.#sessions.values()) {
      cancel();
      connection?.close();
    }
    this.#sessions.clear();
  }

  #putToSleep(known: KnownSession): void {
    known.isAsleep = true;
    known.connection?.mute();
    this.#onAsleep();
  }

  #watch(sessionId: string, connection: Connection | undefined): void {
    const known: KnownSession = { connection, isAsleep: false, cancel: ignore };
    this.#sessions.set(sessionId, known);
    known.cancel = this.#watchSession(sessionId, () => {
      this.#putToSleep(known);
      this.#step(sessionId, known, LEAVE_DELAY_MS, (tx) => {
        depart(tx, sessionId, false);
        tx.afterStore(() => this.#forgetAfter(sessionId, known, FORGET_DELAY_MS));
      });
    });
  }

  #forgetAfter(sessionId: string, known: KnownSession, delayMs: number, isFinal = false): void {
    this.#step(sessionId, known, delayMs, (tx) => {
      const { parkedAt = -Infinity, hasJournalStore } = presenceOf(tx, sessionId) ?? {};
      const leftMs = MAX_SUSPENDED_MS - Math.max(0, tx.now() - parkedAt);
      const putOff = (forMs: number) => tx.afterStore(() => this.#forgetAfter(sessionId, known, forMs, true));
      if (!isFinal && leftMs > 0) return putOff(leftMs);
      removeDirectReaders(tx, sessionId);
      if (!isFinal && !known.connection) return putOff(JOURNAL_DELAY_MS);
      if (hasJournalStore && !known.isJournalChecked) return tx.afterStore(() => this.#awaitJournal(sessionId, known));
      if (this.#journals.holds(sessionId)) return putOff(RETRY_DELAY_MS);
      forgetSession(tx, sessionId);
      tx.afterStore(() => {
        if (this.#sessions.get(sessionId) !== known) return;
        this.#sessions.delete(sessionId);
        known.connection?.close();
      });
    });
  }

  #awaitJournal(sessionId: string, known: KnownSession): void {
    if (this.#sessions.get(sessionId) !== known) return;
    known.cancel = this.#journals.request((journals) => {
      // One that needs no record would be stored again, so the record stays until no page has it any more.
      known.isJournalChecked = !journals.some((journal) => journal?.isUnrecorded && journal.sessionId === sessionId);
      this.#forgetAfter(sessionId, known, known.isJournalChecked ? 0 : RETRY_DELAY_MS, true);
    });
  }

  /** Runs a command after a delay, until it is stored, unless the session comes back first. */
  #step(sessionId: string, known: KnownSession, delayMs: number, command: (tx: WriteTransaction) => void): void {
    const isCurrent = () => this.#sessions.get(sessionId) === known;
    if (!isCurrent()) return;
    known.cancel = this.#runtime.setTimer(() => {
      this.#writer
        .run((tx) => isCurrent() && command(tx))
        .catch((error: unknown) => {
          if (!hasCode(error, 'CONNECTION_LOST')) this.#step(sessionId, known, RETRY_DELAY_MS, command);
        });
    }, delayMs);
  }
}
