import { ignore, onAbort } from '@tabtopics/common/waiting';

/** Runs `work` with a controller that aborts with `parent`, and at the latest when the work ends. */
export async function withScope<T>(parent: AbortSignal, work: (scope: AbortController) => Promise<T>): Promise<T> {
  const scope = new AbortController();
  const forget = onAbort(parent, () => scope.abort(parent.reason));
  try {
    return await work(scope);
  } finally {
    forget();
    scope.abort();
  }
}

/** Lets one task wait for a condition that others change. */
export class Condition {
  #wake = ignore;

  notify(): void {
    this.#wake();
  }

  /** Rejects on abort, even if the condition holds by then. */
  async until(isMet: () => boolean, signal: AbortSignal): Promise<void> {
    const forget = onAbort(signal, () => this.notify());
    while (!signal.aborted && !isMet()) await new Promise<void>((resolve) => (this.#wake = resolve));
    forget();
    signal.throwIfAborted();
  }
}
