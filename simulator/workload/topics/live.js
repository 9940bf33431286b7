/** A name that no topic has, so what is sent to it is never stored. */
const UNSTORED_NAME = 'topic-live';
const PATTERN = 'topic*';

/** One page's live subscription, and its calls of `session.publish`. */
export class LiveActivity {
  #app;
  #names;
  #cancel;

  constructor(app, { topics }) {
    this.#app = app;
    // `session.publish` does not say which of a name's topics it reached.
    this.#names = [UNSTORED_NAME, ...topics.filter(({ destroys }) => !destroys).map(({ name }) => name)];
  }

  act() {
    if (this.#app.random.chance(0.7)) this.publish();
    else this.listen();
  }

  publish() {
    const { recorder, session, random } = this.#app;
    const value = { id: recorder.newId(), key: 0, isMarked: random.chance(0.5) };
    void this.#app.track('publish', recorder.publishByName(session, random.pick(this.#names), value));
  }

  /** Replaces the page's subscription. */
  listen() {
    const { recorder, session, random } = this.#app;
    this.#cancel?.();
    const listener = recorder.newId();
    const subscription = session.createSubscription();
    const name = random.chance(0.5) ? random.pick(this.#names) : undefined;
    const stream = subscription.receive();
    const subscribe = () => (name ? subscription.subscribe(name) : subscription.pSubscribe(PATTERN));
    void recorder.call('listen', subscribe, { listener, only: name });
    void recorder.call('stream', async () => {
      try {
        for await (const { channel, message } of stream)
          recorder.note('heard', { listener, channel, value: message.id });
      } catch (error) {
        if (error.code !== 'CANCELLED') throw error;
      }
    });
    this.#cancel = () => recorder.call('unlisten', () => subscription.cancel(), { listener });
  }
}
