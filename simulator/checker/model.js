/** The value under `key`, made first if there is none. */
export function ensure(map, key, make) {
  if (!map.has(key)) map.set(key, make());
  return map.get(key);
}

/** A call that fails with one of these changed nothing. After any other it may have. The workload itself throws the last. */
const DEFINITE_FAILURES = [
  'QUOTA_EXCEEDED',
  'STORAGE_FAILED',
  'TOPIC_FULL',
  'NOT_OWNER',
  'NOT_LEADER',
  'CONFLICT',
  'THROWN',
];

export const hasFailed = ({ outcome }) =>
  DEFINITE_FAILURES.includes(outcome?.code) && !outcome.message?.includes('may or may not');
export const hasSucceeded = ({ outcome }) => !!outcome && outcome.type !== 'fail';
/** By when the call had taken effect, if it ever did. One whose outcome is in doubt may take effect at any time. */
export const endOf = (call) => (hasSucceeded(call) || hasFailed(call) ? call.outcome.at : Infinity);

/** A history, sorted for looking things up. Every call is joined to its `outcome`. */
export class Model {
  /** By id. */
  calls = new Map();
  #byType = new Map();
  #callsByName = new Map();
  #skew;

  constructor(history, skew) {
    this.history = history;
    this.#skew = skew;
    for (const event of history) {
      const { type } = event;
      ensure(this.#byType, type, () => []).push(event);
      if (type === 'call' || type === 'publish') {
        const call = { name: type, ...event };
        this.calls.set(event.call, call);
        ensure(this.#callsByName, call.name, () => []).push(call);
      } else if (type === 'return' || type === 'ack' || type === 'fail') {
        this.calls.get(event.call).outcome = event;
      }
    }
    this.goneTabs = new Set(this.events('gone').map(({ tab }) => tab));
    this.drainedAt = this.events('drained')[0]?.at ?? Infinity;
  }

  events(type) {
    return this.#byType.get(type) ?? [];
  }

  callsTo(name) {
    return this.#callsByName.get(name) ?? [];
  }

  /** For times in two tabs. */
  isBefore(earlier, later) {
    return earlier + this.#skew < later;
  }

  /** Whether an engine may have died with records that a full disk had refused. */
  isRolledBack(fromAt, toAt) {
    return this.events('rollback').some(({ at }) => fromAt < at && at < toAt);
  }

  /** Whether an engine began or ended, or some tab was still with one that had been deposed. */
  hasFailover(fromAt, toAt) {
    const last = this.events('failover').findLast(({ at }) => at < toAt);
    return !!last && (last.at > fromAt || last.isSplit);
  }

  /** Only the simulator's histories have a clock, and there `at` is an index. */
  wallMsAt(at) {
    return this.history[Math.max(0, Math.min(at, this.history.length - 1))].wallMs;
  }

  /** What the clock showed at the two times, and on both sides of each jump between them. */
  clockBetween(fromAt, toAt) {
    const jumps = this.events('clock').filter(({ at }) => fromAt < at && at < toAt);
    return [this.wallMsAt(fromAt), ...jumps.map(({ wallMs }) => wallMs), this.wallMsAt(toAt)];
  }

  /** The most time that the clock can be said to have moved on. */
  mostElapsedMs(fromAt, toAt) {
    let earliestMs = Infinity;
    let mostMs = 0;
    for (const wallMs of this.clockBetween(fromAt, toAt)) {
      earliestMs = Math.min(earliestMs, wallMs);
      mostMs = Math.max(mostMs, wallMs - earliestMs);
    }
    return mostMs;
  }
}
