/** What a page does to a topic as a whole: changing its settings, clearing it and destroying it. */
export class TopicChanges {
  #app;
  /** By topic, the status of this page's last publish. */
  #places = new Map();

  constructor(app, { topics }) {
    this.#app = app;
    // A name that is destroyed and used again is another topic, and only its id tells which.
    app.recorder.labelTopic = (name, findId) =>
      topics.find((topic) => topic.name === name)?.destroys ? `${name}#${findId()}` : name;
  }

  notePlace(topic, status) {
    if (status) this.#places.set(topic, status);
  }

  configure({ name }, settings) {
    const { recorder, session } = this.#app;
    const configured = recorder.call('configure', () => session.getTopic(name, settings), { topic: name, ...settings });
    return this.#app.track('change', configured);
  }

  reconfigure(topic) {
    const { random } = this.#app;
    const { channelCount, capacity } = topic.config;
    const settings = random.choose([
      [1, () => ({ channelCount: channelCount + random.integer(1, 2) })],
      [capacity < Infinity && 1, () => ({ capacity: Math.ceil(capacity / random.integer(1, 3)) })],
      [topic.expiryMs && 4, () => ({ expiryMs: Math.ceil(topic.expiryMs * random.pick([0.2, 1, 5, Infinity])) })],
      [topic.seeks && 3, () => ({ retainConsumed: random.chance(0.7) })],
    ]);
    return this.configure(topic, settings);
  }

  clear({ name }) {
    return this.#change(name, (handle, topic) => {
      const { channel, position } = (this.#app.random.chance(0.5) && this.#places.get(topic)) || {};
      const clear = () => handle.clear(position && new Map([[channel, position]]));
      return this.#app.recorder.call('clear', clear, { topic, channel, offset: position?.offset });
    });
  }

  destroy({ name }) {
    return this.#change(name, (handle, topic) => this.#app.recorder.call('destroy', () => handle.destroy(), { topic }));
  }

  #change(name, change) {
    const { recorder, session } = this.#app;
    const changed = recorder.getTopic(session, name).then((found) => found && change(found.handle, found.topic));
    return this.#app.track('change', changed);
  }
}
