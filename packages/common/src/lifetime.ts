import { TopicError } from '@tabtopics/core/wire';
import { callSafely } from './callbacks.ts';
import { checkFunction } from './checks.ts';

/** How long `close` and `stop` wait for work under way. */
export const CLOSE_TIMEOUT_MS = 30_000;

/** Gets the error that closed the object, or `undefined` after an ordinary close. */
export type CloseAction = (reason: TopicError | undefined) => void;

export interface Ending {
  /** Completes work under way, within a bounded time. */
  finish(refusal: TopicError): Promise<void>;
  abandon(error: TopicError): void;
}

const ordinaryCloses = new WeakSet<TopicError>();

/** What calls fail with after a close that somebody asked for. It is no failure to whatever it ends in turn. */
export function closedError(message: string): TopicError {
  const error = new TopicError('CLOSED', message);
  ordinaryCloses.add(error);
  return error;
}

/** Open, then closing in good order, then ended. */
export class Lifetime {
  /** Why calls are refused, from the moment that closing begins. */
  refusal: TopicError | undefined;
  readonly #subject: string;
  readonly #logError: (error: unknown) => void;
  readonly #ending: Ending;
  #actions: CloseAction[] | undefined = [];
  #reason: TopicError | undefined;
  #closing: Promise<void> | undefined;

  constructor(subject: string, logError: (error: unknown) => void, ending: Ending) {
    this.#subject = subject;
    this.#logError = logError;
    this.#ending = ending;
  }

  onEnd(action: CloseAction): void {
    checkFunction(action, 'onClose: action');
    if (this.#actions) this.#actions.push(action);
    else this.#tell(action);
  }

  close(): Promise<void> {
    if (!this.refusal) {
      const refusal = (this.refusal = closedError(`${this.#subject} is closed. Create another.`));
      this.#closing = this.#ending.finish(refusal).finally(() => this.end(refusal));
    }
    return this.#closing ?? Promise.resolve();
  }

  /** Ends at once. Whatever is pending fails with `error`. */
  end(error: TopicError): void {
    const actions = this.#actions;
    if (!actions) return;
    this.#actions = undefined;
    this.refusal ??= error;
    if (!ordinaryCloses.has(error)) this.#reason = error;
    this.#ending.abandon(error);
    for (const action of actions) this.#tell(action);
  }

  assertActive(): void {
    if (this.refusal) throw this.refusal;
  }

  #tell(action: CloseAction): void {
    void callSafely(() => action(this.#reason), this.#logError);
  }
}
