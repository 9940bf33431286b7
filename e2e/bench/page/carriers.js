// Each way of getting a message from one tab to another, behind one shape:
//   listen(name, onMessage, options) and open(name, options) -> { send }, each resolving to something with close().
import { BroadcastChannel as LibraryChannel } from 'broadcast-channel';
import { connect } from 'tabtopics';
import { openMap } from 'tabtopics/state';
import { relay } from './relay.js';

const sessions = new Map();

export function getSession(options = {}) {
  const key = JSON.stringify(options);
  if (!sessions.has(key)) sessions.set(key, connect(options));
  return sessions.get(key);
}

const channelCarrier = (create) => ({
  async listen(name, onMessage) {
    const channel = create(name, onMessage);
    return { close: () => channel.close() };
  },
  async open(name) {
    const channel = create(name);
    return { send: (message) => channel.postMessage(message), close: () => channel.close() };
  },
});

export const CARRIERS = {
  native: channelCarrier((name, onMessage) => {
    const channel = new BroadcastChannel(name);
    if (onMessage) channel.onmessage = ({ data }) => onMessage(data);
    return channel;
  }),

  library: channelCarrier((name, onMessage) => {
    const channel = new LibraryChannel(name, { type: 'idb' });
    if (onMessage) channel.onmessage = onMessage;
    return channel;
  }),

  relay,

  /** One key, set again and again. */
  map: {
    async listen(name, onMessage) {
      const map = await openMap(await getSession(), name);
      map.subscribe(([{ value }]) => onMessage(value));
      return map;
    },
    async open(name) {
      const map = await openMap(await getSession(), name);
      return { send: (message) => map.set('key', message), close: () => map.destroy() };
    },
  },

  tabtopics: {
    async listen(name, onMessage, { session, config, group }) {
      const topic = await (await getSession(session)).getTopic(name, config);
      const subscriber = await topic.createSubscriber({ group });
      if (group) subscriber.consume(({ value }) => void onMessage(value));
      else {
        void (async () => {
          for await (const { value } of subscriber) onMessage(value);
        })();
      }
      // Closing waits for the last commit.
      return { close: () => subscriber.close() };
    },
    async open(name, { session, config, isKeyed }) {
      const topic = await (await getSession(session)).getTopic(name, config);
      const publisher = await topic.createPublisher(isKeyed ? { orderBy: ({ customerId }) => customerId } : {});
      return { send: (message) => publisher.publish(message), close: () => topic.destroy() };
    },
  },

  /** One pattern that matches, among others that do not. */
  subscription: {
    async listen(name, onMessage, { patternCount }) {
      const subscription = (await getSession()).createSubscription();
      const stream = subscription.receive();
      await subscription.pSubscribe(`${name}*`, ...Array.from({ length: patternCount - 1 }, (_, n) => `*other-${n}.*`));
      void (async () => {
        for await (const { message } of stream) onMessage(message);
      })().catch(() => {});
      return { close: () => subscription.cancel() };
    },
    async open(name) {
      const session = await getSession();
      return { send: (message) => session.publish(name, message), close() {} };
    },
  },
};
