import { ensure, hasSucceeded } from '../model.js';
import { describePlace } from './log.js';
import { nameOf } from './readers.js';

/** Checks that every group and direct subscriber got each value that was due to it, in order. */
export function checkReads(context) {
  const { readers } = context;
  for (const group of readers.groups) checkGroup(context, group);
  for (const subscriber of readers.subscribers.values()) {
    for (const tenure of subscriber.tenures) checkForward(context, tenure);
    if (!subscriber.group) checkDirect(context, subscriber);
  }
  checkSeeks(context);
  checkUnplaced(context);
}

const isWanted = ({ isFiltered }, place) => !isFiltered || !!place.isMarked;

function describeRead({ subscriber, topic }, { channel }, offset) {
  return `${subscriber} in ${describePlace({ topic, channel, offset })}`;
}

const MISSING_REPORT = /^Topic "(.*)" lost \d+ values in channel (\d+), offsets (\d+) to (\d+):/;

/** A rollback can put the head back before values that were consumed and removed. The tab must be told of each. */
function isToldRemoved(model, tab, { topic, channel, offset, sinceAt }, byAt) {
  return model.events('error').some((error) => {
    const [, name, inChannel, first, last] = MISSING_REPORT.exec(error.message) ?? [];
    const isNamed = name === nameOf(topic) && +inChannel === channel && +first <= offset && offset <= +last;
    return isNamed && error.tab === tab && error.at < byAt && model.isRolledBack(sinceAt, error.at);
  });
}

/** The engine does not always wait for a sleeping tab's direct subscriber, which is then told what it missed. */
function isToldMissed(model, { tab, topic, group }, channel, fromAt = -Infinity, toAt = Infinity) {
  const isReport = ({ code, message }) =>
    code === 'OVERFLOW' && message.includes(`channel ${channel} of topic "${nameOf(topic)}"`);
  return (
    !group &&
    model.events('error').some((error) => error.tab === tab && fromAt < error.at && error.at < toAt && isReport(error))
  );
}

/** Within a tenure, only a seek goes back, and the only other value to come again is one whose handler has just failed. */
function checkForward({ model, drops, log, report }, tenure) {
  const { subscriber, deliveries } = tenure;
  deliveries.forEach(({ offset, attempt, seek, at }, index) => {
    const last = deliveries[index - 1];
    const read = () => describeRead(subscriber, tenure, offset);
    if (seek) {
      const landing = seek.outcome.offset;
      const isDue = (place) =>
        isWanted(subscriber, place) && !drops.mayBeGone(place, at) && !isToldRemoved(model, subscriber.tab, place, at);
      const [missed] = [...log.channel(subscriber.topic, tenure.channel).between(landing, offset)].filter(isDue);
      if (offset <= landing) report('reordered', `${read()} is not after ${landing}, where its seek landed`);
      const isTold = missed && isToldMissed(model, subscriber, tenure.channel, seek.at, at);
      if (missed && !isTold) report('skipped', `${read()} passed over ${missed.offset}, after its seek to ${landing}`);
    } else if (offset < last?.offset) {
      report('reordered', `${read()} went back from ${last.offset}`);
    } else if (offset === last?.offset && (attempt === undefined || last.isHandled)) {
      report('duplicate', `${read()} got it twice`);
    }
  });
}

/** A seek may land later than it was asked to, since old values go, but never earlier. */
function checkSeeks({ model, readers, drops, log, report }) {
  for (const { subscriber, channel, offset, end, afterMs, at, outcome } of model.callsTo('seek').filter(hasSucceeded)) {
    // The engine cannot look up by date the values that a rollback has left missing.
    if (afterMs !== undefined && model.isRolledBack(-Infinity, outcome.at)) continue;
    const isBehind = (place) => place.offset <= offset || end === 'tail' || place.timestamp <= afterMs;
    const { topic } = readers.subscribers.get(subscriber);
    const ahead = log.channel(topic, channel).places.filter((place) => place.offset > outcome.offset);
    const left = ahead.find((place) => place.seenAt < at && isBehind(place) && !drops.mayBeWiped(place, Infinity));
    if (left) report('reordered', `${subscriber} sought past ${describePlace(left)}, but landed at ${outcome.offset}`);
  }
}

function checkGroup({ model, drops, log, report }, group) {
  const { topic, name } = group;
  /** By place, when the group was first done with it. */
  const doneAts = new Map();
  const noteDone = (place, at) => place && doneAts.set(place, Math.min(at, doneAts.get(place) ?? Infinity));
  for (const { channel, offset, at } of group.handled) noteDone(log.channel(topic, channel).at(offset), at);
  const deadLetters = new Set();
  for (const value of group.deadLetters) {
    const places = log.places.get(value) ?? [];
    const mayRepeat = (place) =>
      drops.mayRepeat(place, Infinity) ||
      group.seeks.some(({ channel, outcome }) => channel === place.channel && !(outcome?.offset >= place.offset));
    if (deadLetters.has(value) && !places.some(mayRepeat)) report('duplicate', `${name} dead-lettered ${value} twice`);
    deadLetters.add(value);
    for (const place of places) noteDone(place, -Infinity);
  }

  function checkReached(tenure, { offset, at }, last) {
    if (offset <= last?.offset) return;
    for (const place of log.channel(topic, tenure.channel).between(-1, offset)) {
      if (!isWanted(group, place)) continue;
      // A member that calls `receive` may read on before it is done with a value. `consume` may not.
      const isInHand = place.offset === last?.offset && (last.attempt === undefined || last.isHandled);
      if (isInHand || !model.isBefore(at, doneAts.get(place) ?? Infinity)) return;
      if (drops.mayMiss(group, place, at)) continue;
      return report('skipped', `${describeRead(tenure.subscriber, tenure, offset)} passed over ${place.offset}`);
    }
  }
  for (const tenure of group.members.flatMap(({ tenures }) => tenures)) {
    tenure.deliveries.forEach((delivery, index) => checkReached(tenure, delivery, tenure.deliveries[index - 1]));
    // A `peek` in a handler may look past the value in hand.
    for (const { last, ...place } of tenure.sightings)
      checkReached(tenure, place, last && { ...last, isHandled: true });
  }

  for (const { places } of drops.mayBeDestroyed(topic) ? [] : log.channelsOf(topic).values()) {
    for (const place of places) {
      if (!isWanted(group, place) || doneAts.has(place) || drops.mayMiss(group, place, Infinity)) continue;
      report('lost', `${place.value} at ${describePlace(place)} was never handled by ${name}`);
    }
  }
}

function checkDirect({ model, drops, log, report }, subscriber) {
  const { tab, topic, openAt, endAt } = subscriber;
  const hasLasted = endAt > model.drainedAt && !model.goneTabs.has(tab) && !drops.mayBeDestroyed(topic);

  for (const [channel, channelLog] of log.channelsOf(topic)) {
    if (isToldMissed(model, subscriber, channel)) continue;
    const deliveries = subscriber.latest.get(channel)?.deliveries ?? [];
    const received = new Set(deliveries.map(({ offset }) => offset));
    const firstDue = channelLog.places.find(({ sinceAt }) => model.isBefore(openAt, sinceAt));
    let reached = Math.min(deliveries[0]?.offset ?? Infinity, firstDue?.offset ?? Infinity) - 1;
    const reach = (offset, at, kind) => {
      for (const place of channelLog.between(reached, offset)) {
        if (received.has(place.offset) || !isWanted(subscriber, place)) continue;
        if (drops.mayMiss(subscriber, place, at)) continue;
        report(kind, `direct ${describeRead(subscriber, { channel }, place.offset)} never got it`);
      }
      reached = Math.max(reached, offset);
    };
    for (const { offset, at } of deliveries) reach(offset, at, 'skipped');
    if (hasLasted && channelLog.places.length) reach(channelLog.places.at(-1).offset + 1, Infinity, 'lost');
  }
}

/** `session.publish` gives no position, and a closing page hears nothing. Their values must reach the groups all the same. */
function checkUnplaced({ model, readers, drops, log, report }) {
  const unanswered = new Map();
  const due = [];
  for (const publish of model.callsTo('publish')) {
    if (publish.isByName && hasSucceeded(publish)) due.push(publish);
    if (!publish.outcome) ensure(unanswered, publish.tab, () => []).push(publish);
  }
  for (const { tab } of model.events('gone').filter(({ isJournalWhole }) => isJournalWhole)) {
    const publishes = unanswered.get(tab) ?? [];
    // Nothing is promised for a topic that may be full, nor for what waits behind a value for one.
    const blocked = publishes.filter(({ topic }) => readers.planOf(topic).capacity < Infinity);
    due.push(...publishes.filter(({ publisher }) => !blocked.some((other) => other.publisher === publisher)));
  }
  for (const { topic, value, isMarked, isByName, at } of due) {
    if (log.places.has(value) || drops.mayBeDestroyed(topic)) continue;
    const place = { topic, isMarked, sinceAt: at };
    const isDue = (group) =>
      isWanted(group, place) && !group.deadLetters.includes(value) && !drops.mayMiss(group, place, Infinity);
    const group = readers.groupsOf(topic).find(isDue);
    if (group)
      report('lost', `${value}, from ${isByName ? 'session.publish' : 'a closing page'}, never reached ${group.name}`);
  }
}
