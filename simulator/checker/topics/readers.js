import { ensure, hasFailed } from '../model.js';

/** A topic that is destroyed and made again is in the history as `name#id`. */
export const nameOf = (topic) => topic.split('#')[0];

/**
 * Sorts a history into groups, subscribers and tenures. A tenure is one subscriber's unbroken hold on one channel.
 *
 * A member that has timed out goes on believing that it owns its channels, and that is no fault. But the engine's events
 * reach a tab ahead of its later replies. So when a write comes back, the tab knows all that happened before that write
 * was begun, and a tenure that still stands is proven until then.
 */
export function sortReaders(model) {
  const groups = new Map();
  const subscribers = new Map();
  const plans = new Map(model.events('topic').map((event) => [event.topic, event]));
  const planOf = (topic) => plans.get(nameOf(topic)) ?? { capacity: Infinity };
  const tabs = new Map();
  const tabOf = (tab) => ensure(tabs, tab, () => ({ openTenures: new Set(), knownAt: -Infinity }));

  /** Groups exist from their topic's creation. */
  const groupsOf = (topic) =>
    ensure(groups, topic, () =>
      model
        .events('group')
        .filter((event) => event.topic === nameOf(topic))
        .map((event) => {
          const lists = { members: [], handled: [], commits: [], deadLetters: [], seeks: [] };
          return { ...event, ...lists, topic, name: `${topic}/${event.group}` };
        }),
    );
  const groupOf = ({ topic, group }) => groupsOf(topic).find((each) => each.group === group);

  function begin(subscriber, channel, at) {
    const tenure = { subscriber, channel, startAt: at, provenAt: -Infinity, deliveries: [], sightings: [] };
    subscriber.latest.set(channel, tenure);
    subscriber.tenures.push(tenure);
    if (subscriber.group && subscriber.endAt === Infinity) tabOf(subscriber.tab).openTenures.add(tenure);
    return tenure;
  }

  function prove({ tab, call }, topic) {
    // An engine that was deposed never finds out by writing to memory.
    if (planOf(topic).isVolatile) return;
    const { at } = model.calls.get(call);
    const state = tabOf(tab);
    state.knownAt = Math.max(state.knownAt, at);
    for (const tenure of state.openTenures) tenure.provenAt = Math.max(tenure.provenAt, at);
  }

  /** A place that the subscriber was shown to have reached, without being given a value. */
  const sight = (tenure, offset, at) => tenure?.sightings.push({ offset, at, last: tenure.deliveries.at(-1) });

  const handlers = {
    publish: ({ topic }) => groupsOf(topic),
    ack: (event) => {
      const { topic, isByName } = model.calls.get(event.call);
      if (!isByName) prove(event, topic);
    },
    subscribe: (event) => {
      const lists = { tenures: [], latest: new Map(), strays: [], seeks: [] };
      const subscriber = { ...event, ...lists, openAt: Infinity, endAt: Infinity, group: groupOf(event) };
      subscribers.set(event.subscriber, subscriber);
      subscriber.group?.members.push(subscriber);
    },
    subscribed: ({ at }, subscriber) => (subscriber.openAt = at),
    unsubscribe: ({ at, tab }, subscriber) => {
      subscriber.endAt = at;
      for (const tenure of subscriber.latest.values()) tabOf(tab).openTenures.delete(tenure);
    },
    assigned: ({ channels, at }, subscriber) => channels.forEach((channel) => begin(subscriber, channel, at)),
    released: ({ channels, tab }, subscriber) => {
      for (const channel of channels) {
        tabOf(tab).openTenures.delete(subscriber.latest.get(channel));
        subscriber.latest.delete(channel);
      }
    },
    deliver: (event, subscriber) => {
      let tenure = subscriber.latest.get(event.channel);
      if (!tenure && subscriber.group) subscriber.strays.push(event);
      tenure ??= begin(subscriber, event.channel, event.at);
      tenure.deliveries.push({ ...event, isHandled: false, seek: tenure.seek, knownAt: tabOf(event.tab).knownAt });
      tenure.seek = undefined;
    },
    handled: (event, subscriber) => {
      subscriber.group?.handled.push(event);
      const last = subscriber.latest.get(event.channel)?.deliveries.at(-1);
      if (last?.offset === event.offset) last.isHandled = true;
    },
    committed: (event, subscriber) => {
      const calledAt = model.calls.get(event.call)?.at ?? event.at;
      subscriber.group?.commits.push({ ...event, calledAt, sinceAt: subscriber.at });
      if (event.isWritten) prove(event, subscriber.topic);
    },
    call: (event, subscriber) => {
      if (event.name !== 'seek' && event.name !== 'peek') return;
      const call = model.calls.get(event.call);
      call.tenure = subscriber.latest.get(call.channel);
      if (!subscriber.group) call.tenure ??= begin(subscriber, call.channel, call.at);
      if (call.name === 'seek' && !hasFailed(call)) (subscriber.group ?? subscriber).seeks.push(call);
    },
    return: (event) => {
      const call = model.calls.get(event.call);
      if (call.name === 'seek' && call.tenure) call.tenure.seek = call;
      if (call.name === 'peek' && event.value) sight(call.tenure, event.offset, event.at);
      const subscriber = subscribers.get(call.subscriber);
      for (const [channel, offset] of (subscriber?.group && event.commits) ?? []) {
        sight(subscriber.latest.get(channel), offset + 1, event.at);
      }
    },
    'dead-letter': (event) => groupOf(event).deadLetters.push(event.value),
  };
  for (const event of model.history) handlers[event.type]?.(event, subscribers.get(event.subscriber));

  return { groups: [...groups.values()].flat(), groupsOf, subscribers, planOf };
}
