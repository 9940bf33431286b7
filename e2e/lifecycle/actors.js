// What the tabs of a test do. A "tab" is anything with `evaluate(fn, argument)`, so these serve every browser's driver.
// A value is `[publisher's name, n]`, counted from 0, and goes to channel `n % CHANNEL_COUNT` of topic 'orders'.
import { expect as baseExpect } from '@playwright/test';

export const CHANNEL_COUNT = 4;
export const ALL_CHANNELS = [0, 1, 2, 3];

export const until = (read) => baseExpect.poll(read, { intervals: [20, 50, 100], timeout: 30_000 });

/**
 * Sets `session`, `topic`, `publisher` and `events` in the tab, and resolves to the session's host.
 * `config` is the topic's. Nobody reads its group 'audit', which therefore keeps all that is stored.
 */
export function join(tab, { config, ...options } = {}) {
  return tab.evaluate(
    async ({ options, config }) => {
      const session = (self.session = await tabtopics.connect(options));
      self.events = [];
      for (const type of ['reconnecting', 'reconnected', 'reset']) session.on(type, () => self.events.push(type));
      self.errors = [];
      session.on('error', ({ code, message }) => self.errors.push({ code, message }));
      self.topic = await session.getTopic('orders', config);
      self.publisher = await self.topic.createPublisher({ orderBy: ([, n]) => n });
      return session.host;
    },
    { options, config: { channelCount: CHANNEL_COUNT, subscriberGroups: ['audit'], ...config } },
  );
}

/** Opens tabs one after another, so that the first is the one that starts the engine. */
export async function openJoined(openTab, count, options, path) {
  const tabs = [];
  while (tabs.length < count) {
    tabs.push(await openTab(path));
    await join(tabs.at(-1), options);
  }
  return tabs;
}

/** Resolves to how `connect` ends: `{ host }`, or the error's `{ code, message }`. */
export function tryConnect(tab, options = {}) {
  return tab.evaluate(
    (options) =>
      tabtopics.connect(options).then(
        ({ host }) => ({ host }),
        (error) => ({ code: error instanceof tabtopics.TopicError && error.code, message: error.message }),
      ),
    options,
  );
}

/** Reads one of the globals that these functions set. */
export const read = (tab, name) => tab.evaluate((name) => self[name], name);
export const hostOf = (tab) => tab.evaluate(() => self.session.host);
export const channelsOf = (tab) => tab.evaluate(() => self.member.getChannels());
export const channelCounts = async (tabs) => (await Promise.all(tabs.map(channelsOf))).map(({ length }) => length);
export const remaining = (tab) => tab.evaluate(() => self.topic.getRemainingMessages('workers'));

/** A direct subscriber, which fills `seen`. */
export function listen(tab) {
  return tab.evaluate(async () => {
    const subscriber = await self.topic.createSubscriber();
    self.seen = [];
    void (async () => {
      for await (const { value } of subscriber) self.seen.push(value);
    })().catch(({ code }) => (self.listenFailure = code));
  });
}

/** A Subscription, which fills `heard`. */
export function subscribe(tab) {
  return tab.evaluate(async () => {
    const subscription = self.session.createSubscription();
    self.heard = [];
    void (async () => {
      for await (const { message } of subscription.receive()) self.heard.push(message);
    })();
    await subscription.pSubscribe('ord*');
  });
}

/** Makes `member`, of group 'workers', which fills `lost` with the channels that are taken from it. */
export function enrol(tab) {
  return tab.evaluate(async () => {
    self.lost = [];
    self.member = await self.topic.createSubscriber({
      group: 'workers',
      onChannelsLost(channels) {
        self.lost.push(...channels);
        self.onLost?.();
      },
    });
  });
}

/** A consuming member, which fills `handled`. */
export async function work(tab) {
  await enrol(tab);
  await tab.evaluate(() => {
    self.handled = [];
    self.member.consume(({ value }) => void self.handled.push(value));
  });
}

/** Publishes the values numbered from `from` up to `to`, and waits for them. */
export function publish(tab, name, to, from = 0) {
  return tab.evaluate(
    async ({ name, from, to }) => {
      await Promise.all(Array.from({ length: to - from }, (_, n) => self.publisher.publish([name, from + n])));
    },
    { name, from, to },
  );
}

/** Keeps publishes pending at every moment until it is stopped. */
export async function startBurst(tab, name) {
  await tab.evaluate((name) => {
    const burst = (self.burst = { sentCount: 0, ackedCount: 0 });
    const send = () => self.publisher.publish([name, burst.sentCount++]).then(() => burst.ackedCount++);
    const keepSending = async () => {
      while (!burst.isStopped) await Promise.all(Array.from({ length: 5 }, send));
    };
    burst.done = Promise.all([keepSending(), keepSending()]);
  }, name);
  const ackedCount = () => tab.evaluate(() => self.burst.ackedCount);
  const burst = {
    ackedCount,
    /** Waits for acknowledgements of values that have yet to be published. */
    async advance() {
      const sentCount = await tab.evaluate(() => self.burst.sentCount);
      await until(ackedCount).toBeGreaterThan(sentCount + 20);
    },
    /** Resolves to the number of values, or rejects if any publish did. */
    stop: () =>
      tab.evaluate(async () => {
        self.burst.isStopped = true;
        await self.burst.done;
        return self.burst.sentCount;
      }),
  };
  await burst.advance();
  return burst;
}

/** Every stored value, channel by channel. */
export function stored(tab) {
  return tab.evaluate(async () => {
    const subscriber = await self.topic.createSubscriber({ group: 'audit', completeOnEmpty: true });
    const values = [];
    for await (const { value } of subscriber) values.push(value);
    await subscriber.close();
    return values;
  });
}

/** `counts` is by publisher's name. Each of their values must be there once, in its channel's order, and no other. */
export function expectOnceInOrder(values, counts) {
  const nextByLane = new Map();
  const found = Object.fromEntries(Object.keys(counts).map((name) => [name, 0]));
  for (const [name, n] of values) {
    const lane = `${name}, channel ${n % CHANNEL_COUNT}`;
    const next = nextByLane.get(lane) ?? n % CHANNEL_COUNT;
    if (n !== next) baseExpect(n, `the next value of ${lane}`).toBe(next);
    nextByLane.set(lane, n + CHANNEL_COUNT);
    found[name] = (found[name] ?? 0) + 1;
  }
  baseExpect(found).toEqual(counts);
}

/** For publishers that ended mid-burst, and so may have stored more than was acknowledged. */
export function expectAtLeast(values, ackedCounts) {
  const counts = {};
  for (const [name] of values) counts[name] = (counts[name] ?? 0) + 1;
  expectOnceInOrder(values, counts);
  for (const name in ackedCounts) baseExpect(counts[name], name).toBeGreaterThanOrEqual(ackedCounts[name]);
}

/** Waits for one of the tab's lists to fill, and then checks it. */
export async function expectDelivered(tab, listName, counts) {
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  await until(() => tab.evaluate((name) => self[name].length, listName)).toBeGreaterThanOrEqual(total);
  expectOnceInOrder(await read(tab, listName), counts);
}

/** For values that members shared, where only each member's own order is known. */
export const sorted = (values) => values.toSorted((a, b) => a[1] - b[1]);
export const distinct = (values) => [...new Map(values.map((value) => [String(value), value])).values()];
export const handledBy = async (tabs) => (await Promise.all(tabs.map((tab) => read(tab, 'handled')))).flat();

/** Publishes values 0 and 1 from `pagehide` handlers added before `connect`, and 2 and 3 from ones added after it. */
export async function joinWithFarewells(tab, name, options) {
  const addHandlers = ({ name, from }) => {
    addEventListener('pagehide', () => void self.publisher.publish([name, from]));
    addEventListener('pagehide', () => void self.publisher.publish([name, from + 1]), { capture: true });
  };
  await tab.evaluate(addHandlers, { name, from: 0 });
  await join(tab, options);
  await tab.evaluate(addHandlers, { name, from: 2 });
}
