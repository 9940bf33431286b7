// Clearing, expiry, destroying, seeking and a topic in memory all lose values rightly. This says which, and when.
import { endOf, hasFailed, hasSucceeded } from '../model.js';
import { describePlace } from './log.js';
import { nameOf } from './readers.js';

/** Whether a call that names a channel and a last offset takes in the place. What either leaves out matches anything. */
const reaches = (channel, offset, place) =>
  (channel === undefined || channel === (place.channel ?? channel)) && !(place.offset > offset);

export class Drops {
  #model;
  #readers;

  constructor(model, readers) {
    this.#model = model;
    this.#readers = readers;
    const mayHaveRun = (name) => model.callsTo(name).filter((call) => !hasFailed(call));
    this.clears = mayHaveRun('clear');
    this.destroys = mayHaveRun('destroy');
    this.expiries = mayHaveRun('configure').filter(({ expiryMs }) => expiryMs !== undefined);
  }

  /** Whether the place may be gone for every reader by then. */
  mayBeGone(place, at) {
    return this.mayBeWiped(place, at) || this.#mayBeCleared(place, at) || this.#mayBeExpired(place, at);
  }

  /** Whether a group or a direct subscriber may rightly have passed over the place by then. */
  mayMiss(reader, place, at) {
    const isPast = (seek) =>
      seek.at < at && endOf(seek) > place.sinceAt && reaches(seek.channel, seek.outcome?.offset, place);
    return this.mayBeGone(place, at) || reader.seeks.some(isPast);
  }

  /** Whether it was in the memory of an engine that may have been replaced. */
  mayBeWiped({ topic, sinceAt }, at) {
    return this.#readers.planOf(topic).isVolatile && this.#model.hasFailover(sinceAt, at);
  }

  /** Whether the sequence number or the dedupe key that keeps the value from being stored again may have been lost. */
  mayRepeat(place, at) {
    const forgetsKeys = (clear) => clear.topic === place.topic && clear.channel === undefined && clear.at < at;
    return this.mayBeWiped(place, at) || (place.publishes[0]?.isDeduped && this.clears.some(forgetsKeys));
  }

  mayBeDestroyed(topic) {
    return this.destroys.some((destroy) => destroy.topic === topic);
  }

  expiriesOf(topic) {
    return this.expiries.length ? this.expiries.filter((change) => change.topic === nameOf(topic)) : [];
  }

  #mayBeCleared(place, at) {
    return this.clears.some(
      (clear) =>
        clear.topic === place.topic &&
        clear.at < at &&
        endOf(clear) > place.sinceAt &&
        reaches(clear.channel, clear.offset, place),
    );
  }

  #mayBeExpired({ topic, sinceAt }, at) {
    const changes = this.expiriesOf(topic);
    const isOver = (change) => changes.some((later) => later.at > endOf(change) && isDoneBy(later, sinceAt));
    const inForce = changes.filter((change) => change.at < at && !isOver(change));
    const shortestMs = Math.min(...inForce.map(({ expiryMs }) => expiryMs));
    return shortestMs < Infinity && this.#model.mostElapsedMs(sinceAt, at) >= shortestMs;
  }
}

const isDoneBy = (call, at) => hasSucceeded(call) && call.outcome.at < at;

/** Checks that what was cleared, destroyed or has expired stays gone, and that no topic outgrows its capacity. */
export function checkRemovals({ model, readers, drops, log, report }) {
  for (const { topic, subscriber, tenures } of readers.subscribers.values()) {
    const clears = drops.clears.filter((clear) => clear.topic === topic);
    // Settings are known by name only, so they say nothing certain of a name that had several topics.
    const changes = topic === nameOf(topic) ? drops.expiriesOf(topic) : [];
    for (const delivery of clears.length || changes.length ? tenures.flatMap(({ deliveries }) => deliveries) : []) {
      const place = log.channel(topic, delivery.channel).at(delivery.offset);
      const isKnown = (call) => isDoneBy(call, call.tab === delivery.tab ? delivery.at : delivery.knownAt);
      const isCleared = (clear) =>
        place.seenAt < clear.at &&
        reaches(clear.channel, clear.offset, place) &&
        !model.isRolledBack(clear.at, delivery.at) &&
        !drops.mayBeWiped(place, delivery.at);
      const isExpired = (change) => hasExpiredUnder(model, change, changes, place, delivery.at);
      const cause = clears.filter(isKnown).some(isCleared) ? 'was cleared' : 'had expired';
      if (cause === 'was cleared' || changes.filter(isKnown).some(isExpired)) {
        report('resurrected', `${subscriber} got ${describePlace(place)} at ${delivery.at}, after it ${cause}`);
      }
    }
  }

  for (const destroy of drops.destroys.filter(hasSucceeded)) {
    const isLate = (call) => call.topic === destroy.topic && call.at > destroy.outcome.at && hasSucceeded(call);
    for (const { value, topic, outcome } of model.callsTo('publish').filter(isLate)) {
      if (drops.mayBeWiped({ topic, sinceAt: -Infinity }, outcome.at)) continue;
      if (!model.isRolledBack(destroy.at, outcome.at)) report('resurrected', `${topic} took ${value} once destroyed`);
    }
  }
  checkCapacity(model, readers, report);
}

/** Whether the place's time ran out while this was surely the setting, with no turning back of the clock since. */
function hasExpiredUnder(model, change, changes, place, at) {
  const rivals = changes.filter((other) => other.expiryMs > change.expiryMs && endOf(other) > change.at);
  const untilAt = Math.min(at, ...rivals.map((rival) => rival.at));
  if (untilAt < change.outcome.at || place.seenAt > untilAt) return false;
  return Math.min(...model.clockBetween(untilAt, at)) >= place.timestamp + change.expiryMs;
}

/** A topic with any room takes one more value, and none of the workload's is larger than this. */
const MAX_VALUE_BYTES = 120;

function checkCapacity(model, readers, report) {
  for (const [topic, units] of model.callsTo('readStats').flatMap(({ outcome }) => outcome?.units ?? [])) {
    const { capacity, elementCalculator } = readers.planOf(topic);
    if (units < capacity + (elementCalculator === 'fixed' ? 1 : MAX_VALUE_BYTES)) continue;
    report('overfull', `${topic} held ${units} units, with a capacity of ${capacity}`);
  }
}
