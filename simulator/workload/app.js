import { TopicSession } from '@tabtopics/client/internal';
import loadExtensions from 'simulator:extensions';
import { createPageGlobals } from '../world/page-globals.js';
import { Tab } from '../world/tab.js';
import { Recorder } from './recorder.js';

const RETRY_MS = 300;

/** One simulated page: a session, and the activity that the scenario runs on it. */
export class App {
  tab;
  recorder;
  session;
  /** Set once the session is open. */
  activity;
  isClosing = false;
  /** By kind. */
  unsettledCounts = {};
  /** Resolves once the session is open. */
  opened;
  #extensions;

  constructor(world, { reconnect }, scenario, name) {
    this.random = world.random;
    this.tab = new Tab(world, name);
    this.recorder = new Recorder(
      name,
      (event) => world.record(event),
      () => world.scheduler.timeMs,
    );
    this.opened = this.#connect(scenario, { ...scenario.connectOptions, reconnect });
  }

  /** This page's own copy of the outbox, state and leader entries. */
  get extensions() {
    this.globals ??= createPageGlobals(this.tab.platform);
    return (this.#extensions ??= loadExtensions(this.globals));
  }

  /** Opens what a page opens on loading. */
  async start() {
    await this.opened;
    if (!this.isClosing) void this.activity.start();
  }

  act() {
    if (this.activity && this.random.chance(0.01)) void this.close();
    else this.activity?.act();
  }

  /** Makes the drain wait for a promise that never rejects. */
  async track(kind, promise) {
    this.unsettledCounts[kind] = (this.unsettledCounts[kind] ?? 0) + 1;
    const result = await promise;
    this.unsettledCounts[kind]--;
    return result;
  }

  /** Resolves to the first result that `attempt` gives, or to `undefined` once the page is closing. */
  async retry(attempt) {
    while (!this.isClosing) {
      const result = await attempt();
      if (result !== undefined) return result;
      await this.tab.thread.delay(RETRY_MS);
    }
  }

  async close() {
    if (this.isClosing) return;
    this.isClosing = true;
    await this.opened;
    this.activity?.close();
    this.recorder.note('closing');
    await this.recorder.call('session.close', () => this.session?.close());
  }

  async #connect(scenario, options) {
    const { recorder } = this;
    this.session = await recorder.call('connect', () => TopicSession.open(options, this.tab.platform));
    if (!this.session) return void (this.isClosing = true);
    recorder.watchErrors(this.session);
    for (const event of ['reconnecting', 'reconnected']) this.session.on(event, () => recorder.note(event));
    this.activity = scenario.createActivity(this);
  }
}
