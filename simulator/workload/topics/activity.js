import { RecordedSubscriber } from '../recorded-subscriber.js';
import { TopicChanges } from './changes.js';
import { LiveActivity } from './live.js';
import { consume, receiveAndCommit, receiveDirectly, seek } from './readers.js';

const DEDUPE_KEYS = 12;
const MAX_PUBLISHERS = 3;

/** One page's publishers and subscribers, which it opens, uses and closes at random. */
export class TopicActivity {
  changes;
  #app;
  #plan;
  #random;
  #live;
  #publishers = [];
  /** Each with its topic's plan. */
  #readers = new Map();

  constructor(app, plan) {
    this.#app = app;
    this.#plan = plan;
    this.#random = app.random;
    this.changes = new TopicChanges(app, plan);
    this.#live = plan.isLive ? new LiveActivity(app, plan) : undefined;
  }

  start() {
    void this.#openPublisher();
    if (this.#random.chance(0.7)) this.#live?.listen();
    for (const topic of this.#plan.topics) {
      if (topic.expiryMs && this.#random.chance(0.7)) void this.changes.configure(topic, { expiryMs: topic.expiryMs });
      for (const group of topic.groups) if (this.#random.chance(0.6)) void this.subscribe(topic, group);
      if (this.#random.chance(topic.groups.length ? 0.25 : 0.8)) void this.subscribe(topic);
    }
  }

  act() {
    const random = this.#random;
    const topic = random.pick(this.#plan.topics);
    const reader = random.pick([...this.#readers.keys()]);
    const { peeks, seeks, clears, destroys, expiryMs } = this.#readers.get(reader) ?? {};
    random.choose([
      [72, () => this.write()],
      [5, () => this.#openPublisher()],
      [3, () => this.#closePublisher()],
      [9, () => this.subscribe(topic, random.pick([...topic.groups, ...topic.groups, undefined]))],
      [8, () => this.#closeReader(reader)],
      [3, () => this.#app.recorder.readStats(this.#app.session)],
      [peeks && 8, () => reader.peek(random.pick(reader.subscriber.getChannels()))],
      [seeks && 16, () => this.#app.track('change', seek(reader, this.#app))],
      [(seeks || clears || destroys || expiryMs) && 4, () => reader.readCommits()],
      [topic.expiryMs || topic.seeks ? 6 : 2, () => this.changes.reconfigure(topic)],
      [topic.clears && 5, () => this.changes.clear(topic)],
      [topic.destroys && 3, () => this.changes.destroy(topic)],
      [this.#live && 25, () => this.#live.act()],
    ]);
  }

  write() {
    const random = this.#random;
    const entry = random.pick(this.#publishers);
    if (!entry) return void this.#openPublisher();
    // One that has stopped is used once more, to see that it lets nothing through.
    if (!entry.publisher.isActive()) this.#publishers.splice(this.#publishers.indexOf(entry), 1);
    const count = random.pick([1, 1, 2, 4, 10]);
    const isEager = random.chance(0.3);
    for (let index = 0; index < count; index++) {
      this.#publish(entry);
      // Each then travels in a batch of its own, with several under way at once.
      if (isEager) entry.publisher.getFlowControl().flush();
    }
    if (random.chance(0.2)) this.#live?.publish();
  }

  /** With no group, the subscriber is direct. */
  async subscribe(topic, group) {
    const { session, recorder, isClosing, tab } = this.#app;
    if (isClosing || group?.isAbandoned) return;
    const random = this.#random;
    const isFiltered = group ? group.isFiltered : random.chance(0.2);
    const place = { topic: topic.name, group: group?.name, isFiltered };
    const reader = await RecordedSubscriber.open(recorder, session, place);
    if (!reader) return;
    if (this.#app.isClosing) return reader.close();
    this.#readers.set(reader, topic);
    reader.subscriber.onClose(() => this.#readers.delete(reader));
    const read = !group ? receiveDirectly : group.isConsuming ? consume : receiveAndCommit;
    void read(reader, { random, thread: tab.thread }, group, topic);
  }

  close() {
    for (const reader of this.#readers.keys()) void this.#closeReader(reader);
  }

  async #openPublisher() {
    if (this.#publishers.length >= MAX_PUBLISHERS) return;
    const random = this.#random;
    const { name, config } = random.pick(this.#plan.topics);
    const entry = await this.#app.recorder.createPublisher(this.#app.session, name, {
      orderBy: random.pick([({ key }) => key, ({ key }) => key, 'thread', 'round-robin']),
      onFailure: random.pick(['stop', 'continue']),
      failOnFull: random.chance(0.2),
      channelCount: random.chance(0.05) ? config.channelCount + 1 : undefined,
    });
    if (entry) this.#publishers.push(entry);
  }

  #closePublisher() {
    const entry = this.#publishers.shift();
    if (entry) void this.#app.recorder.call('publisher.close', () => entry.publisher.close());
  }

  #closeReader(reader) {
    this.#readers.delete(reader);
    return reader?.close();
  }

  #publish({ publish, topic }) {
    const random = this.#random;
    const key = random.integer(0, DEDUPE_KEYS - 1);
    const options = {};
    let value;
    if (random.chance(0.1)) {
      options.dedupeKey = `${topic}/${key}`;
      value = { id: options.dedupeKey, key, isMarked: key % 2 === 0 };
    } else {
      value = { id: this.#app.recorder.newId(), key, isMarked: random.chance(0.5), isPoison: random.chance(0.04) };
      // A typed array takes the structured-clone path instead of the one for JSON.
      if (random.chance(0.05)) value.bytes = new Uint8Array(4);
    }
    if (random.chance(0.03)) {
      const controller = new AbortController();
      options.signal = controller.signal;
      this.#app.tab.thread.setTimer(() => controller.abort(), random.spread(0.1, 500));
    }
    void this.#app.track('publish', publish(value, options)).then((status) => this.changes.notePlace(topic, status));
  }
}
