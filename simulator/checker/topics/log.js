import { ensure, hasFailed } from '../model.js';
import { ChannelLog } from './channel-log.js';

export const describePlace = ({ topic, channel, offset }) => `${topic}[${channel}]@${offset}`;

/**
 * What was stored where, pieced together from every acknowledgement and delivery. A place was stored between its
 * `sinceAt` and its `seenAt`.
 */
class Log {
  /** By value, where it was seen. */
  places = new Map();
  /** By value. */
  publishes = new Map();
  #topics = new Map();

  channelsOf(topic) {
    return ensure(this.#topics, topic, () => new Map());
  }

  channel(topic, channel) {
    return ensure(this.channelsOf(topic), channel, () => new ChannelLog(topic, channel));
  }

  allChannels() {
    return [...this.#topics.values()].flatMap((channels) => [...channels.values()]);
  }
}

/** Checks that the tabs all saw one log, which holds what was published, once and in order. Returns that log. */
export function checkLog({ model, readers, drops, report }) {
  const log = new Log();
  for (const publish of model.callsTo('publish')) ensure(log.publishes, publish.value, () => []).push(publish);

  function observe(topic, value, { channel, offset, timestamp, at }) {
    const publishes = log.publishes.get(value) ?? [];
    const { isMarked, at: sinceAt = -Infinity } = publishes[0] ?? {};
    const seen = { topic, channel, offset, value, publishes, isMarked, sinceAt, seenAt: at };
    const place = log.channel(topic, channel).add(seen);
    if (place.value !== value) {
      report('conflict', `${describePlace(place)} holds both ${place.value} and ${value}`);
    } else if (timestamp !== undefined && (place.timestamp ??= timestamp) !== timestamp) {
      report('timestamp', `${describePlace(place)} is stamped both ${place.timestamp} and ${timestamp}`);
    }
    place.seenAt = Math.min(place.seenAt, at);
    if (place === seen) ensure(log.places, value, () => []).push(place);
  }

  for (const { topic, value, isByName, outcome } of model.callsTo('publish')) {
    if (outcome?.type === 'ack' && !isByName) observe(topic, value, outcome);
  }
  for (const { topic, tenures } of readers.subscribers.values()) {
    for (const { deliveries } of tenures) for (const delivery of deliveries) observe(topic, delivery.value, delivery);
  }
  for (const { subscriber, channel, outcome } of model.callsTo('peek')) {
    if (outcome?.value) observe(readers.subscribers.get(subscriber).topic, outcome.value, { ...outcome, channel });
  }

  for (const [value, [first, second]] of log.places) {
    if (second && !drops.mayRepeat(first, Math.max(first.seenAt, second.seenAt))) {
      report('duplicate', `${value} is stored at both ${describePlace(first)} and ${describePlace(second)}`);
    }
    if (!first.publishes.every((publish) => hasFailed(publish) && !drops.mayBeWiped(first, publish.outcome.at)))
      continue;
    const reason = first.publishes.length ? `failed with ${first.publishes[0].outcome.code}` : 'was never made';
    report('failed-read', `${value} was read at ${describePlace(first)}, but its publish ${reason}`);
  }
  checkTimestamps(log, drops, report);
  checkPublishOrder(model, log, drops, report);
  return log;
}

/** Whether two engines may each have held one of the places in memory. */
const mayBeApart = (drops, a, b) =>
  drops.mayBeWiped({ topic: a.topic, sinceAt: Math.min(a.sinceAt, b.sinceAt) }, Math.max(a.seenAt, b.seenAt));

function checkTimestamps(log, drops, report) {
  for (const channel of log.allChannels()) {
    let last;
    for (const place of channel.places.filter(({ timestamp }) => timestamp !== undefined)) {
      if (place.timestamp < last?.timestamp && !mayBeApart(drops, last, place)) {
        report('timestamp', `${describePlace(place)} goes back ${last.timestamp - place.timestamp} ms`);
      }
      last = place;
    }
  }
}

function checkPublishOrder(model, log, drops, report) {
  const publishers = new Map();
  for (const publish of model.callsTo('publish')) {
    const publisher = ensure(publishers, publish.publisher, () => ({ lastByChannel: new Map() }));
    if (publish.stopsOnFailure && hasFailed(publish)) publisher.failed ??= publish;
    // A deduplicated value has the place of whichever publish came first.
    const place = !publish.isDeduped && log.places.get(publish.value)?.[0];
    if (!place) continue;
    const { failed, lastByChannel } = publisher;
    const channel = log.channel(place.topic, place.channel);
    const last = lastByChannel.get(channel);
    if (last?.offset > place.offset && !mayBeApart(drops, last, place)) {
      report('reordered', `${place.value} at ${describePlace(place)} overtook ${last.value} at ${last.offset}`);
    }
    if (failed && failed !== publish && !drops.mayBeWiped(place, failed.outcome.at)) {
      report('reordered', `${place.value} was stored after its publisher stopped at ${failed.value}`);
    }
    lastByChannel.set(channel, place);
  }
}
