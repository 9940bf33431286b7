import { endOf, ensure, hasFailed, hasSucceeded } from '../model.js';
import { nameOf } from './readers.js';

/** Checks that a subscription hears what was stored, once, in order, and all of it while its page stays connected. */
export function checkLive(context) {
  const { model, report } = context;
  const heardBy = new Map();
  for (const event of model.events('heard')) ensure(heardBy, event.listener, () => []).push(event);
  const counts = new Map();
  for (const listen of model.callsTo('listen')) {
    const heard = heardBy.get(listen.listener) ?? [];
    checkHeard(context, listen, heard);
    if (hasSucceeded(listen)) checkNoneMissed(context, listen, heard);
    for (const { value } of heard) counts.set(value, (counts.get(value) ?? 0) + 1);
  }
  for (const { value, at, outcome } of model.callsTo('publish')) {
    // A new engine sends its first messages to sessions that come late, too.
    if (!(outcome?.copies < counts.get(value)) || model.events('failover').length > 1) continue;
    report('miscounted', `${value}, sent at ${at}, made ${counts.get(value)} copies, and not ${outcome.copies}`);
  }
}

function checkHeard({ model, readers, log, report }, { listener, only }, heard) {
  const values = new Set();
  const lastByPublisher = new Map();
  for (const { value, channel, at } of heard) {
    const publishes = log.publishes.get(value) ?? [];
    const [publish] = publishes;
    if (channel !== (only ?? channel) || channel !== nameOf(publish?.topic ?? '')) {
      report('failed-read', `${listener} heard ${value} under the wrong name, ${channel}`);
      continue;
    }
    // A sequence number that is not on disk ends with its engine, and the next one takes the value as new.
    const { isVolatile = true } = readers.planOf(publish.topic);
    const isOnDisk = !isVolatile && (!publish.isByName || readers.groupsOf(publish.topic).length);
    const mayBeResent = (untilAt) => !isOnDisk && model.hasFailover(publish.at, untilAt);
    if (publishes.every((each) => hasFailed(each) && !mayBeResent(endOf(each)))) {
      report('failed-read', `${listener} heard ${value}, whose publish failed`);
    }
    if (publish.isDeduped || mayBeResent(at)) continue;
    const last = lastByPublisher.get(publish.publisher);
    if (values.has(value)) report('duplicate', `${listener} heard ${value} twice`);
    else if (last?.at > publish.at) report('reordered', `${listener} heard ${value} after ${last.value}`);
    values.add(value);
    lastByPublisher.set(publish.publisher, publish);
  }
}

function checkNoneMissed({ model, report }, { listener, only, tab, outcome }, heard) {
  const values = new Set(heard.map(({ value }) => value));
  const inTab = (type) => model.events(type).filter((event) => event.tab === tab);
  const unlistens = model.callsTo('unlisten').filter((call) => call.listener === listener);
  const ends = [...unlistens, ...inTab('closing'), ...inTab('gone')];
  const breaks = [...ends, ...inTab('reconnecting'), ...inTab('sleep'), ...inTab('cut')];
  const starts = [outcome, ...inTab('reconnected').filter(({ at }) => at > outcome.at)];
  // Messages reach the tab ahead of later replies, so a reply shows that all before its call have come.
  const replies = model.callsTo('readStats').filter((call) => call.tab === tab && hasSucceeded(call));
  for (const start of starts) {
    const endAt = Math.min(...breaks.filter(({ at }) => at > start.at).map(({ at }) => at));
    if (ends.some(({ at }) => at < start.at)) return;
    const { at: untilAt = -Infinity } = replies.findLast((call) => call.outcome.at < endAt) ?? {};
    const lastAt = endAt > model.drainedAt ? model.drainedAt : untilAt;
    for (const publish of model.callsTo('publish')) {
      const isDue = hasSucceeded(publish) && publish.at > start.at && publish.outcome.at < lastAt;
      if (
        !isDue ||
        publish.isDeduped ||
        values.has(publish.value) ||
        nameOf(publish.topic) !== (only ?? nameOf(publish.topic))
      )
        continue;
      if (model.hasFailover(start.at, endAt)) continue;
      report('lost', `${listener} never heard ${publish.value}`);
    }
  }
}
