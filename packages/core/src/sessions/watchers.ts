import type { Cancel } from '../wire/index.ts';

/** The long polls that wait for something to happen to a topic. */
export class Watchers {
  readonly #byName = new Map<string, Set<() => void>>();

  /** Calls `wake` once, at the next `notify` for the name. */
  watch(name: string, wake: () => void): Cancel {
    const watchers = this.#byName.get(name) ?? new Set();
    this.#byName.set(name, watchers.add(wake));
    return () => {
      watchers.delete(wake);
      if (!watchers.size && this.#byName.get(name) === watchers) this.#byName.delete(name);
    };
  }

  notify(name: string): void {
    const watchers = this.#byName.get(name);
    this.#byName.delete(name);
    watchers?.forEach((wake) => wake());
  }

  notifyAll(): void {
    for (const name of [...this.#byName.keys()]) this.notify(name);
  }
}
