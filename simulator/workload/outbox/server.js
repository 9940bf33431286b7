import { PermanentError, RetryLater } from 'tabtopics';

/** A server that honours idempotency keys, behind a network that loses requests and replies. */
export class Server {
  /** Once set, nothing more is lost. */
  isReliable = false;
  #world;
  #lossChance;
  /** By idempotency key, the first reply. */
  #results = new Map();
  /** By idempotency key. */
  #refusalCounts = new Map();

  constructor(world, { lossChance }) {
    this.#world = world;
    this.#lossChance = lossChance;
  }

  /** Resolves to one result for each item. A request that has left arrives even if its page aborts it or ends. */
  request({ tab, recorder, globals }, items, signal) {
    const { random, scheduler } = this.#world;
    const isLost = () => !this.isReliable && random.chance(this.#lossChance);
    const tripMs = () => random.spread(1, this.isReliable ? 20 : 400);
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      // What `fetch` rejects with.
      const fail = () => reject(new TypeError('Failed to fetch'));
      if (!globals.navigator.onLine) return void tab.thread.setTimer(fail, random.spread(0.1, 20));
      for (const { value, idempotencyKey } of items) recorder.note('request', { write: value.id, id: idempotencyKey });
      signal.addEventListener('abort', () => reject(signal.reason));
      scheduler.after(tripMs(), () => {
        if (isLost()) return tab.thread.setTimer(fail, tripMs());
        const reply = this.#answer(items);
        if (!isLost()) return tab.thread.setTimer(() => (reply instanceof Error ? reject : resolve)(reply), tripMs());
        this.#world.noteFault('server reply lost');
        tab.thread.setTimer(fail, tripMs());
      });
    });
  }

  /** A value is refused its first `refusals` times, which fails its whole request. A poisoned one fails alone. */
  #answer(items) {
    for (const { value, idempotencyKey: id } of items) {
      const count = this.#refusalCounts.get(id) ?? 0;
      if (count >= value.refusals) continue;
      this.#refusalCounts.set(id, count + 1);
      return this.#world.random.chance(0.2) ? new RetryLater(50) : new Error('The server answered 500.');
    }
    return items.map(({ value, idempotencyKey: id }) => {
      if (value.isPoison) return new PermanentError('The server answered 422.');
      if (!this.#results.has(id)) {
        this.#results.set(id, `row${this.#results.size}`);
        this.#world.record({ type: 'applied', write: value.id, id, result: this.#results.get(id) });
      }
      return this.#results.get(id);
    });
  }
}
