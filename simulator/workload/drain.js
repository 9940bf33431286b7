const MINUTE_MS = 60_000;
const DRAIN_LIMIT_MS = 10 * MINUTE_MS;
/** The engine keeps the place of a page in the back/forward cache for an hour. */
export const SUSPENDED_LIMIT_MS = 70 * MINUTE_MS;

/** The end of a run, when the faults have stopped and a new page, the auditor, sees that all work gets done. */
export class Drain {
  #world;

  constructor(world, apps) {
    this.#world = world;
    this.apps = apps;
    this.auditor = apps.open();
  }

  /** Resolves to whether the condition came true in time. */
  until(condition, limitMs = DRAIN_LIMIT_MS) {
    return this.#world.scheduler.runUntil(condition, limitMs);
  }

  /** Lets time pass until the promise settles. Resolves to `undefined` if it never does. */
  async finish(promise) {
    let isDone = false;
    void Promise.allSettled([promise]).then(() => (isDone = true));
    return (await this.until(() => isDone)) ? promise : undefined;
  }

  /** A recorded call of the auditor's. */
  call(name, start) {
    return this.finish(this.auditor.recorder.call(name, start));
  }

  /** Waits for the calls that living pages have made through `track`. */
  settle(kind) {
    return this.until(() => this.apps.living().every((app) => !app.unsettledCounts[kind]));
  }

  /** Waits out any page that was discarded from the back/forward cache, unless `isDone` comes true first. */
  async outlastSuspended(isDone) {
    const isSuspended = async () =>
      (await this.#world.disk.inspect()).records.some(({ parkedAt }) => parkedAt !== undefined);
    await this.until(async () => (await isDone()) || !(await isSuspended()), SUSPENDED_LIMIT_MS);
  }

  fail(message) {
    this.#world.record({ type: 'undrained', message });
  }
}
