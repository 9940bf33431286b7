import type { Catalog } from './catalog.ts';
import type { Outcomes } from './outcomes.ts';
import type { Storage } from './storage.ts';

/** An open outbox's storage, with what this tab knows of it. */
export interface Store<V> extends Storage<V> {
  readonly catalog: Catalog;
  readonly results: Outcomes;
  /** Aborts when these are closed or lost. */
  readonly signal: AbortSignal;
}
