import { stepsOf, type JournalStep } from '../commands/unload-journals.ts';
import { defer, hasCode, ignore, toWireError } from '../wire/index.ts';
import type { Cancel, EngineEvent, Runtime, TopicErrorCode, UnloadJournal } from '../wire/index.ts';
import type { Writer } from '../writer/writer.ts';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 10_000;
/** The session that brings a journal is still connecting, and has no listener yet. */
const REPORT_DELAY_MS = 1000;
const PASSING_FAILURES: TopicErrorCode[] = ['QUOTA_EXCEEDED', 'STORAGE_FAILED', 'CONNECTION_LOST'];

interface Waiting {
  journal: UnloadJournal;
  steps: JournalStep[];
  onDone(): void;
}

/** Stores what closed pages left in their unload journals. What the disk refuses is kept, and tried until it is stored. */
export class Journals {
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  readonly #emit: (event: EngineEvent) => void;
  readonly #waiting = new Map<string, Waiting>();
  readonly #onBrought = new Set<(journals: UnloadJournal[]) => void>();
  #retryMs = FIRST_RETRY_MS;
  #isRetryDue = false;

  constructor(writer: Writer, runtime: Runtime, emit: (event: EngineEvent) => void) {
    this.#writer = writer;
    this.#runtime = runtime;
    this.#emit = emit;
  }

  /** For those found in the database. Resolves once none of them is needed any more. */
  async replayStored(journals: UnloadJournal[]): Promise<void> {
    const done = journals.map((journal, index) => {
      const { promise, resolve } = defer();
      this.#add(`${index}`, journal, resolve);
      return promise;
    });
    void this.#replay();
    await Promise.all(done);
  }

  /** For all those that a page can see. Resolves to the ids of the sessions whose journals it must keep. */
  async replayBrought(journals: UnloadJournal[]): Promise<string[]> {
    for (const journal of journals) this.#add(`${journal.sessionId}-${journal.serial}`, journal, ignore);
    const listeners = [...this.#onBrought];
    this.#onBrought.clear();
    const heldIds = await this.#replay();
    for (const listener of listeners) listener(journals);
    return [...heldIds];
  }

  /** Asks the open pages to bring journals. If there is none, the next to connect will. */
  request(onBrought: (journals: UnloadJournal[]) => void): Cancel {
    this.#onBrought.add(onBrought);
    this.#emit({ type: 'journals-wanted' });
    return () => this.#onBrought.delete(onBrought);
  }

  /** Whether something of the session's has yet to be stored, so that its sequence numbers are still needed. */
  holds(sessionId: string): boolean {
    return [...this.#waiting.values()].some(({ journal }) => journal.sessionId === sessionId);
  }

  #add(key: string, journal: UnloadJournal, onDone: () => void): void {
    try {
      this.#waiting.set(key, { journal, steps: stepsOf(journal), onDone });
    } catch {
      // Something else wrote it, or damaged it.
      onDone();
    }
  }

  async #replay(): Promise<Set<string>> {
    const waiting = [...this.#waiting].sort(([, a], [, b]) => a.journal.serial - b.journal.serial);
    const outcomes = await Promise.all(
      waiting.flatMap(([, { journal, steps }]) =>
        steps.map(async ({ command, target }) => {
          const failure = await this.#writer.run(command).catch((error: unknown) => error);
          return { sessionId: journal.sessionId, target, failure };
        }),
      ),
    );
    // All of a session's journals wait together, since later batches are not looked at until earlier ones are stored.
    const heldIds = new Set(outcomes.filter(({ failure }) => mayPass(failure)).map(({ sessionId }) => sessionId));
    for (const { sessionId, target, failure } of outcomes) {
      if (!target || !failure || failure === 'unsure' || hasCode(failure, 'DESTROYED')) continue;
      if (mayPass(failure) || !heldIds.has(sessionId)) this.#report(sessionId, target, failure);
    }
    for (const [key, { journal, onDone }] of waiting) {
      if (!heldIds.has(journal.sessionId) && this.#waiting.delete(key)) onDone();
    }
    if (!heldIds.size) this.#retryMs = FIRST_RETRY_MS;
    else if (!this.#isRetryDue) {
      this.#isRetryDue = true;
      this.#runtime.setTimer(() => this.#retry(), this.#retryMs);
    }
    return heldIds;
  }

  #retry(): void {
    this.#isRetryDue = false;
    this.#retryMs = Math.min(MAX_RETRY_MS, this.#retryMs * 2);
    void this.#replay();
  }

  #report(sessionId: string, target: string, failure: unknown): void {
    const error = toWireError(failure);
    const fate = mayPass(failure) ? 'are kept until they can be stored' : 'are lost';
    error.message = `Values that a closed page (session ${sessionId}) wrote to "${target}" ${fate}. ${error.message}`;
    this.#runtime.setTimer(() => this.#emit({ type: 'error', error, isOnce: true }), REPORT_DELAY_MS);
  }
}

function mayPass(failure: unknown): boolean {
  return failure === 'unsure' || PASSING_FAILURES.some((code) => hasCode(failure, code));
}
