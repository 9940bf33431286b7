// Turns what a tab does with the public API into the checker's history. It runs in the simulator and in real browsers.

export const DEAD_LETTER_TOPIC = 'dead';
export const MARKED = { isMarked: true };

/** `connect`'s `topics` option for a plan's topics. Their groups exist from creation, so every value is due to each. */
export function toMappings(topics) {
  const toGroup = ({ name, isFiltered }) => (isFiltered ? { name, filter: MARKED } : name);
  return Object.fromEntries(
    topics.map(({ name, config, groups }) => [name, { ...config, subscriberGroups: groups.map(toGroup) }]),
  );
}

/** What `getStats` shows has yet to be consumed or freed. */
export function describeBacklogs({ topics }) {
  return topics
    .filter(({ name }) => name !== DEAD_LETTER_TOPIC)
    .flatMap(({ name, messages, groups }) => [
      ...(messages ? [`${name} holds ${messages} values`] : []),
      ...groups.filter(({ lag }) => lag).map((group) => `${name}/${group.name} lags by ${group.lag}`),
    ]);
}

/** Positions are opaque to users, but a checker has to tell a neighbour from a gap. */
export const offsetOf = ({ position }) => position.offset;

export class Recorder {
  /** A topic's name in the history. The second argument is a function that gives its id. */
  labelTopic = (name) => name;
  #tab;
  #emit;
  #count = 0;

  /** `emit` stamps each event with its time, `at`. `elapsedMs` reads a clock that never goes back. */
  constructor(tab, emit, elapsedMs) {
    this.#tab = tab;
    this.#emit = emit;
    this.elapsedMs = elapsedMs;
  }

  newId() {
    return `${this.#tab}.${++this.#count}`;
  }

  note(type, fields) {
    this.#emit({ type, tab: this.#tab, ...fields });
  }

  watchErrors(session) {
    session.on('error', ({ code, message }) => this.note('error', { code, message }));
  }

  /** Resolves to the call's result, or to `undefined` if it fails. `describe` gives what to record of the result. */
  async call(name, start, fields, describe) {
    const call = this.newId();
    this.note('call', { call, name, ...fields });
    try {
      const result = await start(call);
      this.note('return', { call, ...describe?.(result) });
      return result;
    } catch (error) {
      this.#noteFailure(call, error);
    }
  }

  /** Resolves to the `handle` and the `topic` that the history knows it by, or to `undefined`. */
  async getTopic(session, name) {
    const handle = await this.call('getTopic', () => session.getTopic(name));
    return handle && { handle, topic: this.labelTopic(name, () => handle.constructor.contextOf(handle).ref.id) };
  }

  /** Resolves to the publisher, its topic and a `publish` that records, or to `undefined`. */
  async createPublisher(session, name, options) {
    const { handle, topic } = (await this.getTopic(session, name)) ?? {};
    const publisher = handle && (await this.call('createPublisher', () => handle.createPublisher(options), { topic }));
    const fields = { publisher: this.newId(), topic, stopsOnFailure: options.onFailure !== 'continue' };
    const publish = (value, publishOptions) =>
      this.#publish(
        value,
        { ...fields, isDeduped: publishOptions?.dedupeKey !== undefined },
        () => publisher.publish(value, publishOptions),
        (status) => ({ channel: status.channel, offset: offsetOf(status) }),
      );
    return publisher && { publisher, topic, publish };
  }

  publishByName(session, topic, value) {
    const fields = { publisher: this.#tab, topic, isByName: true };
    return this.#publish(
      value,
      fields,
      () => session.publish(topic, value),
      (copies) => ({ copies }),
    );
  }

  readStats(session) {
    const describe = ({ topics }) => ({ units: topics.map(({ name, units }) => [name, units]) });
    return this.call('readStats', () => session.getStats(), {}, describe);
  }

  /** Reads the dead-letter topic from its start. */
  async readDeadLetters(session) {
    const subscriber = await session.createSubscriber(DEAD_LETTER_TOPIC, { completeOnEmpty: true });
    for await (const { value: letter } of subscriber) {
      const topic = this.labelTopic(letter.topic, () => letter.id.split('-')[0]);
      this.note('dead-letter', { topic, group: letter.group, value: letter.value.id });
    }
    await subscriber.close();
  }

  #publish({ id, isMarked }, fields, start, describe) {
    const call = this.newId();
    this.note('publish', { call, ...fields, value: id, isMarked });
    const acknowledge = (result) => {
      this.note('ack', { call, ...describe(result) });
      return result;
    };
    return start().then(acknowledge, (error) => this.#noteFailure(call, error));
  }

  #noteFailure(call, error) {
    const code = error.name === 'AbortError' ? 'ABORTED' : error.code;
    this.note('fail', { call, code, message: error.message });
  }
}
