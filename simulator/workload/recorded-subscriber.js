import { MARKED, offsetOf } from './recorder.js';

/** `close` gives up on storing its commits after this long. */
const CLOSE_TIMEOUT_MS = 30_000;
const RECENT_PLACES = 6;

/** One subscriber, direct or in a group. */
export class RecordedSubscriber {
  subscriber;
  /** Awaited before channels are handed over. */
  beforeRelease;
  /** By channel, the last few positions and timestamps that it was given. */
  recent = new Map();
  #recorder;
  #id;
  #isConsuming = false;
  #isClosing = false;
  /** By owned channel, how far `consume` has come since the channel was assigned. */
  #tenures = new Map();

  /** Resolves to `undefined` if the subscriber cannot be created. */
  static async open(recorder, session, { topic: name, group, isFiltered = false }) {
    const { handle, topic } = (await recorder.getTopic(session, name)) ?? {};
    if (!handle) return undefined;
    const self = new RecordedSubscriber();
    self.#recorder = recorder;
    self.#id = recorder.newId();
    self.#note('subscribe', { topic, group, isFiltered });
    const options = group === undefined ? { filter: isFiltered ? MARKED : undefined } : self.#memberOptions(group);
    self.subscriber = await recorder.call('createSubscriber', () => handle.createSubscriber(options), { topic });
    self.#note(self.subscriber ? 'subscribed' : 'unsubscribe');
    self.subscriber?.onClose(() => self.#isClosing || self.#note('unsubscribe'));
    return self.subscriber && self;
  }

  /** Resolves to no elements if the call fails. */
  async receive(max, options) {
    const elements = await this.#recorder.call('receive', async () => {
      const received = await this.subscriber.receive(max, options);
      for (const element of received) this.#noteDelivery(element);
      return received;
    });
    return elements ?? [];
  }

  /** Commits one channel's elements. Resolves to the result, or to `undefined` if the call fails. */
  commit(elements) {
    const last = elements.at(-1);
    for (const element of elements) this.#note('handled', { channel: element.channel, offset: offsetOf(element) });
    return this.#recorder.call('commit', async (call) => {
      const result = await last.commit();
      const place = { channel: last.channel, offset: offsetOf(last) };
      if (result.success) this.#note('committed', { call, ...place, isWritten: result.status === 'committed' });
      return result;
    });
  }

  async peek(channel) {
    if (channel === undefined) return;
    const describe = (element) => element && { offset: offsetOf(element), value: element.value.id };
    await this.#recorder.call(
      'peek',
      () => this.subscriber.peek(channel),
      { subscriber: this.#id, channel, mayFailWith: ['NOT_OWNER'] },
      describe,
    );
  }

  /** `to` is a position, a `Date`, 'head' or 'tail'. Resolves to where it landed, or to `undefined` if the call fails. */
  seek(channel, to, shouldCommit) {
    const { subscriber } = this;
    const start = async () => {
      if (to === 'head') return (await subscriber.seekToHead(channel)).get(channel);
      if (to === 'tail') return (await subscriber.seekToTail(channel)).get(channel);
      return shouldCommit ? subscriber.seekAndCommit(channel, to) : subscriber.seek(channel, to);
    };
    const target = to instanceof Date ? { afterMs: to.getTime() } : typeof to === 'string' ? { end: to } : to;
    const tenure = this.#tenures.get(channel);
    return this.#recorder.call(
      'seek',
      start,
      { subscriber: this.#id, channel, ...target, mayFailWith: ['NOT_OWNER'] },
      ({ offset }) => {
        // What `consume` has handled may have been rolled back, and the value in hand will not be committed.
        if (tenure?.handled?.offset > offset) tenure.handled = undefined;
        if (tenure) tenure.inHand = undefined;
        return { offset };
      },
    );
  }

  /** Asks how far the group has committed, which shows values that were passed over. */
  readCommits() {
    const describe = (positions) => ({ commits: [...positions].map(([channel, { offset }]) => [channel, offset]) });
    const start = () => this.subscriber.getLastCommitted();
    return this.#recorder.call('readCommits', start, { subscriber: this.#id }, describe);
  }

  /** A handler that returns no promise stays synchronous. */
  consume(handler, options) {
    this.#isConsuming = true;
    const handle = (element, context) => {
      const place = { channel: element.channel, offset: offsetOf(element) };
      const tenure = this.#tenures.get(element.channel);
      const succeed = () => {
        this.#note('handled', place);
        if (tenure?.inHand === place) tenure.handled = place;
      };
      if (tenure) tenure.inHand = place;
      this.#noteDelivery(element, context.attempt);
      const result = handler(element, context);
      return result ? result.then(succeed) : succeed();
    };
    const consumer = this.subscriber.consume(handle, { ...options, onError: () => {} });
    void this.#recorder.call('consumer.done', () => consumer.done);
  }

  async close() {
    if (this.#isClosing) return;
    this.#isClosing = true;
    this.#note('unsubscribe');
    const startMs = this.#recorder.elapsedMs();
    await this.#recorder.call('subscriber.close', () => this.subscriber.close());
    if (this.#recorder.elapsedMs() - startMs < CLOSE_TIMEOUT_MS) this.#noteCommits([...this.#tenures.keys()]);
  }

  #memberOptions(group) {
    return {
      group,
      onChannelsAssigned: (channels) => {
        this.#release([...this.#tenures.keys()].filter((channel) => !channels.includes(channel)));
        const gained = channels.filter((channel) => !this.#tenures.has(channel));
        for (const channel of gained) this.#tenures.set(channel, {});
        if (gained.length) this.#note('assigned', { channels: gained });
      },
      onChannelsRevoked: async (channels) => {
        const tenures = new Map(this.#tenures);
        this.#noteCommits(channels);
        await this.beforeRelease?.();
        this.#release(channels.filter((channel) => this.#tenures.get(channel) === tenures.get(channel)));
      },
      onChannelsLost: (channels) => this.#release(channels),
    };
  }

  #release(channels) {
    for (const channel of channels) this.#tenures.delete(channel);
    if (channels.length) this.#note('released', { channels });
  }

  /** `consume` shows no commits, but it promises that an orderly handover or close leaves none to be made. */
  #noteCommits(channels) {
    for (const channel of this.#isConsuming ? channels : []) {
      const place = this.#tenures.get(channel)?.handled;
      if (place) this.#note('committed', place);
    }
  }

  #noteDelivery(element, attempt) {
    const { channel, position, timestamp, value } = element;
    this.recent.set(channel, [{ position, timestamp }, ...(this.recent.get(channel) ?? [])].slice(0, RECENT_PLACES));
    this.#note('deliver', { channel, offset: offsetOf(element), timestamp, value: value.id, attempt });
  }

  #note(type, fields) {
    this.#recorder.note(type, { subscriber: this.#id, ...fields });
  }
}
