import type { SharedMap, Transaction } from 'tabtopics/state';
import type { StoredOutcome } from './records.ts';

export const KEPT_OUTCOMES = 1000;

type OutcomeListener = (outcomes: [id: string, outcome: StoredOutcome][]) => void;

/** What became of the latest values to leave the outbox. */
export class Outcomes {
  readonly #map: SharedMap<StoredOutcome>;
  /** The map's keys, oldest first. */
  readonly #order = new Set<string>();
  /** Those that a full disk had no room for, oldest first. */
  readonly #unstored = new Map<string, StoredOutcome>();
  readonly #listeners = new Set<OutcomeListener>();

  constructor(map: SharedMap<StoredOutcome>) {
    this.#map = map;
    this.#append([...map.keys()]);
    map.subscribe((changes) => {
      for (const { key } of changes) this.#order.delete(key);
      const added = changes.filter(({ value }) => value);
      this.#append(added.map(({ key }) => key));
      this.#tell(added.map(({ key, value }) => [key, value!]));
    });
  }

  get(id: string): StoredOutcome | undefined {
    return this.#map.get(id) ?? this.#unstored.get(id);
  }

  /** Whether the value was taken out of the queue, rather than sent. */
  isRemoved(id: string): boolean {
    return (this.#map.get(id)?.status ?? 'sent') !== 'sent';
  }

  subscribe(listener: OutcomeListener): void {
    this.#listeners.add(listener);
  }

  /** Stores outcomes, and drops as many of the oldest as there is then no need to keep. */
  add(tx: Transaction, outcomes: [id: string, outcome: StoredOutcome][]): void {
    if (!outcomes.length) return;
    let excess = this.#order.size + outcomes.length - KEPT_OUTCOMES;
    for (const id of this.#order) {
      if (excess-- <= 0) break;
      tx.delete(this.#map, id);
    }
    for (const [id, outcome] of outcomes) tx.set(this.#map, id, outcome);
  }

  noteUnstored(outcomes: [id: string, outcome: StoredOutcome][]): void {
    for (const [id, outcome] of outcomes) this.#unstored.set(id, outcome);
    for (const id of this.#unstored.keys()) {
      if (this.#unstored.size <= KEPT_OUTCOMES) break;
      this.#unstored.delete(id);
    }
    this.#tell(outcomes);
  }

  forgetUnstored(): void {
    this.#unstored.clear();
  }

  #append(ids: string[]): void {
    for (const id of ids.sort((a, b) => this.#map.getRevision(a) - this.#map.getRevision(b))) this.#order.add(id);
  }

  #tell(outcomes: [id: string, outcome: StoredOutcome][]): void {
    if (outcomes.length) for (const listener of this.#listeners) listener(outcomes);
  }
}
