import { Lists } from './lists.js';
import { Scratch } from './scratch.js';

const RETRY = { minDelayMs: 20, maxDelayMs: 500 };
const JOB_OPTIONS = { orderBy: 'round-robin', onFailure: 'continue' };
const WRITES_PER_TERM = 3;

/** One page's maps, jobs and election. */
export class StateActivity {
  #app;
  #plan;
  #random;
  /** By name. */
  #maps;
  #lists;
  #scratch;
  #jobs;
  #election;
  #leadership;
  #isLeadingOver = false;

  constructor(app, plan) {
    this.#app = app;
    this.#plan = plan;
    this.#random = app.random;
  }

  get isLeader() {
    return !!this.#election?.isLeader;
  }

  async start({ joinsAll = false } = {}) {
    const { session, recorder } = this.#app;
    const { hasJobs, hasLeader, hasScratch, scratchDurability } = this.#plan;
    const scratchOptions = { durability: scratchDurability };
    const options = { left: {}, right: {}, ...(hasScratch && { scratch: scratchOptions, tabs: scratchOptions }) };
    const [maps, receipts] = await Promise.all([
      this.#openMaps(options),
      this.#retry('getTopic', () => session.getTopic('receipts')),
    ]);
    if (this.#app.isClosing) return;
    this.#maps = maps;
    this.#lists = new Lists(this.#app, maps, receipts, this.#plan.keyCount);
    this.#scratch = hasScratch ? new Scratch(this.#app, maps) : undefined;

    const joins = () => joinsAll || this.#random.chance(0.6);
    const noteReceipt = ({ value: message, id: elementId }) => {
      recorder.note('receipt', { message, elementId });
      this.#lists.noteView({ message });
    };
    if (hasLeader && joins()) this.#stand();
    if (joins()) void this.#listen((message) => this.#lists.noteView({ message }));
    await Promise.all([
      joins() && this.#consume('receipts', 'readers', noteReceipt),
      hasJobs && joins() && this.#consume('jobs', 'workers', (element) => this.#work(element)),
    ]);
    if (hasJobs)
      this.#jobs = await recorder.call('createPublisher', () => session.createPublisher('jobs', JOB_OPTIONS));
  }

  act() {
    if (!this.#lists) return;
    this.#random.choose([
      [40, () => this.write()],
      [6, () => this.#writeThenPublish()],
      [8, () => this.#lists.type()],
      [this.#jobs && 15, () => this.#publishJobs()],
      [this.#scratch && 25, () => this.#scratch.act()],
      [this.#leadership && 15, () => this.#writeFenced(this.#leadership)],
      [this.#election && 3, () => this.#stand()],
      [this.#plan.prefer && 4, () => this.#flipVisibility()],
    ]);
  }

  write() {
    for (let count = this.#lists ? this.#random.pick([1, 1, 2, 5]) : 0; count; count--) {
      if (this.#random.chance(0.4)) void this.#lists.update();
      else void this.#lists.transact({ mayThrow: true });
    }
  }

  /** Closing the session closes the rest. */
  close() {}

  stopLeading() {
    this.#isLeadingOver = true;
  }

  describeMaps() {
    return JSON.stringify(this.#maps && readMaps(this.#maps));
  }

  /** Whether what had to expire has, and exactly these tabs are listed as open. */
  isSettled(tabs) {
    return this.#scratch?.isSettled(tabs) ?? true;
  }

  noteMirror() {
    this.#app.recorder.note('mirror', { maps: this.#maps && readMaps(this.#maps) });
  }

  /** Opens the maps that outlast an engine, and nothing else. */
  async witness() {
    const isStored = this.#plan.hasScratch && this.#plan.scratchDurability !== 'none';
    const maps = await this.#openMaps({ left: {}, right: {}, ...(isStored && { scratch: {} }) });
    this.#app.recorder.note('mirror', { maps: readMaps(maps), isFromDisk: true });
  }

  async #openMaps(optionsByName) {
    const open = async ([name, options]) => [
      name,
      await this.#retry('openMap', () => this.#app.extensions.openMap(this.#app.session, name, options)),
    ];
    return Object.fromEntries(await Promise.all(Object.entries(optionsByName).map(open)));
  }

  #retry(name, start) {
    return this.#app.retry(() => this.#app.recorder.call(name, start));
  }

  async #consume(topic, group, handler) {
    const subscriber = await this.#retry('createSubscriber', () =>
      this.#app.session.createSubscriber(topic, { group }),
    );
    if (subscriber?.isActive()) subscriber.consume(handler, { concurrency: 2, retry: RETRY, onError: () => {} });
  }

  #listen(onMessage) {
    return this.#app.recorder.call('stream', async () => {
      const subscription = this.#app.session.createSubscription();
      const stream = subscription.receive();
      await subscription.subscribe('receipts');
      for await (const { message } of stream) onMessage(message);
    });
  }

  #publishJobs() {
    const { recorder } = this.#app;
    for (let count = this.#random.pick([1, 2, 5]); count; count--) {
      void this.#app.track(
        'publish',
        recorder.call('job', (id) => this.#jobs.publish(id)),
      );
    }
  }

  async #work(element) {
    if (this.#random.chance(0.4)) await this.#app.tab.thread.delay(this.#random.spread(1, 400));
    const fields = { job: element.value, mayFailWith: ['NOT_OWNER', 'CONFLICT'] };
    if (!(await this.#lists.transact({ fields, finish: (tx) => tx.commit(element) }))) throw new Error('It failed.');
  }

  async #writeThenPublish() {
    await this.#lists.update();
    const { recorder, session } = this.#app;
    await this.#app.track(
      'publish',
      recorder.call('message', (id) => session.publish('receipts', id)),
    );
  }

  /** Leaves the election, if it was in it, and stands again. */
  #stand() {
    const { session, recorder, extensions } = this.#app;
    if (this.#election) void recorder.call('election.close', () => this.#election.close());
    const onError = ({ code, message }) => code === 'THROWN' || recorder.note('error', { code, message });
    const { timeoutMs, prefer } = this.#plan;
    const lead = (leadership) => this.#lead(leadership);
    this.#election = extensions.runAsLeader(session, 'leader', lead, { timeoutMs, prefer, onError });
  }

  /** It takes no notice of the signal, so only the fence stops it. */
  async #lead(leadership) {
    this.#leadership = leadership;
    this.#lists.noteView({ term: leadership.term });
    for (let count = 0; count < WRITES_PER_TERM && !this.#isLeadingOver; count++) {
      await this.#writeFenced(leadership);
      await this.#app.tab.thread.delay(this.#random.spread(1, 2000));
    }
    if (!this.#isLeadingOver && this.#random.chance(0.1))
      throw Object.assign(new Error('Bad luck.'), { code: 'THROWN' });
  }

  #writeFenced({ term, fence }) {
    return this.#lists.transact({ fields: { term, mayFailWith: ['NOT_LEADER'] }, key: 'left/leader', finish: fence });
  }

  #flipVisibility() {
    const { document } = this.#app.globals ?? {};
    if (!document) return;
    document.visibilityState = document.visibilityState === 'visible' ? 'hidden' : 'visible';
    document.dispatchEvent(new Event('visibilitychange'));
  }
}

/** By map, then key: the value and its revision. */
function readMaps(maps) {
  const read = (map) => Object.fromEntries([...map].map(([key, value]) => [key, [value, map.getRevision(key)]]));
  return Object.fromEntries(Object.entries(maps).map(([name, map]) => [name, read(map)]));
}
