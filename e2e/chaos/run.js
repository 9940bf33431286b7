import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ROOT } from '../../scripts/build/entries.js';
import { check } from '../../simulator/checker/check.js';
import { summarize } from '../../simulator/checker/summary.js';
import { describeBacklogs } from '../../simulator/workload/recorder.js';
import { Random } from '../../simulator/world/random.js';
import { RELEASES, serveRelease } from '../releases/releases.js';
import { launchChromium, startServer, waitFor } from '../support/index.js';
import { TOPICS } from './plan.js';
import { checkState } from './state-check.js';
import { Witness } from './witness.js';

const FULL = { faultCount: 200, messageCount: 100_000 };
const SHORT = { faultCount: 24, messageCount: 10_000 };
const TAB_COUNT = 3;
const PATIENCE_MS = 120_000;
/** Each process reads the system's clock for itself, to the millisecond. */
const CLOCK_SKEW_MS = 5;
const PROGRESS_FAULTS = 20;
/** The chance that a load is of an earlier release, so that at times all tabs are. */
const RELEASE_CHANCE = 0.35;
/** Longer than state-page.js lets a leader hang. */
const HANG_MS = 1500;

class Chaos {
  faultCounts = { 'worker kills': 0, closes: 0, reloads: 0, hangs: 0 };
  releaseLoadCount = 0;
  /** What each tab's maps showed at the end. */
  mirrors;
  #browser;
  #witness;
  /** The current one and then the releases, each with the `path` of its page and the URLs of its modules. */
  #builds;
  #random;
  /** Each has a Playwright `page`, a `build`, and a `name` that is new with each load. */
  #tabs = [];
  #loadCount = 0;

  constructor(browser, witness, builds, seed) {
    this.#browser = browser;
    this.#witness = witness;
    this.#builds = builds;
    this.#random = new Random(seed);
  }

  async run({ faultCount, messageCount }) {
    const witness = this.#witness;
    for (const { name: topic, groups } of TOPICS) {
      for (const { name: group, isFiltered } of groups) witness.note({ type: 'group', topic, group, isFiltered });
    }
    while (this.#tabs.length < TAB_COUNT) this.#tabs.push(await this.#load(await this.#browser.openTab('/empty.html')));

    // Faults go on for as long as there are messages to come, so that none has a quiet run.
    for (let count = 1; count <= faultCount || witness.acknowledged.size < messageCount; count++) {
      const share = Math.ceil((1.2 * messageCount) / faultCount / TAB_COUNT);
      const ackedBefore = witness.acknowledged.size;
      await this.#inEachTab('publishMore', share);
      // Mostly in full flow, but at times while the tabs are still recovering from the last.
      if (this.#random.chance(0.8)) await this.#collectUntil('progress', () => witness.acknowledged.size > ackedBefore);
      await delay(this.#random.spread(1, 100));
      await this.#strike();
      await witness.collect();
      if (count % PROGRESS_FAULTS === 0) console.log(`${count} faults, ${witness.acknowledged.size} messages`);
    }
    await this.#drain();
  }

  async #strike() {
    let kind = this.#random.pick(Object.keys(this.faultCounts));
    // The last one may have yet to be replaced, or a tab may have taken over because its replacement was slow.
    if (kind === 'worker kills' && !(await this.#browser.listWorkers()).length) kind = 'reloads';
    this.faultCounts[kind]++;
    if (kind === 'worker kills') return this.#browser.killWorker();
    const index = this.#random.integer(0, TAB_COUNT - 1);
    if (kind !== 'hangs') return this.#replace(index, kind === 'reloads');
    const wake = await this.#browser.blockTab(this.#tabs[index].page);
    await delay(HANG_MS);
    await wake();
  }

  async #replace(index, isReload, build) {
    const { page, name } = this.#tabs[index];
    this.#witness.note({ type: 'gone', tab: name });
    if (!isReload) await page.close();
    this.#tabs[index] = await this.#load(isReload ? page : await this.#browser.openTab('/empty.html'), build);
  }

  async #load(page, build = this.#pickBuild()) {
    const tab = { page, build, name: `tab${++this.#loadCount}` };
    await page.goto(build.path);
    await this.#inTab(tab, 'start', { tab: tab.name, stateUrl: build.stateUrl });
    return tab;
  }

  #pickBuild() {
    const [current, ...releases] = this.#builds;
    if (!this.#random.chance(RELEASE_CHANCE)) return current;
    this.releaseLoadCount++;
    return this.#random.pick(releases);
  }

  /** Calls one of state-page.js's exports, in each tab that has it. */
  #inStateTabs(method) {
    const tabs = this.#tabs.filter(({ build }) => build.stateUrl);
    return Promise.all(tabs.map((tab) => this.#inTab(tab, method, undefined, tab.build.stateUrl)));
  }

  async #drain() {
    const witness = this.#witness;
    // At least two mirrors are compared at the end.
    for (const index of [0, 1])
      if (!this.#tabs[index].build.stateUrl) await this.#replace(index, true, this.#builds[0]);
    await this.#inStateTabs('stop');
    const [auditor] = this.#tabs;
    let backlogs = ['publishes are still waiting'];
    const isDrained = async () => {
      if ((await this.#inEachTab('isDonePublishing')).includes(false)) return false;
      if ((await this.#inStateTabs('hasStopped')).includes(false)) return false;
      backlogs = describeBacklogs(await this.#inTab(auditor, 'getStats'));
      return !backlogs.length;
    };
    await this.#collectUntil('the drain', isDrained).catch((error) => backlogs.push(error.message));
    for (const message of backlogs) witness.note({ type: 'undrained', message });
    await this.#inTab(auditor, 'readDeadLetters');
    // A reply comes after every change that was stored before it.
    await this.#inEachTab('getStats');
    this.mirrors = await this.#inStateTabs('readMaps');
    witness.note({ type: 'drained' });
    await this.#inEachTab('finish');
    await this.#collectUntil('the last events', () => witness.finishedTabs.size === TAB_COUNT);
  }

  #collectUntil(description, condition) {
    return waitFor(description, () => this.#witness.collect().then(condition), PATIENCE_MS);
  }

  /** Calls one of page.js's exports. */
  #inTab({ page, name, build }, method, argument, url = build.moduleUrl) {
    const call = async ([url, method, argument]) => (await import(url))[method](argument);
    const timeout = delay(PATIENCE_MS, undefined, { ref: false }).then(() => {
      throw new Error(`${method} never settled in ${name}.`);
    });
    return Promise.race([page.evaluate(call, [url, method, argument]), timeout]);
  }

  #inEachTab(method, argument) {
    return Promise.all(this.#tabs.map((tab) => this.#inTab(tab, method, argument)));
  }
}

function saveHistory(history) {
  const dir = join(ROOT, 'test-results');
  mkdirSync(dir, { recursive: true });
  const file = join(dir, 'chaos-history.jsonl');
  writeFileSync(file, history.map((event) => JSON.stringify(event)).join('\n'));
  return file;
}

const { values: options } = parseArgs({ options: { short: { type: 'boolean' }, seed: { type: 'string' } } });
const seed = Number(options.seed ?? Date.now() % 1e9);
if (!Number.isSafeInteger(seed)) throw new Error('--seed must be a whole number.');
console.log(`Choosing faults with --seed ${seed}`);

const server = await startServer();
const browser = await launchChromium({ baseURL: server.url });
try {
  const witness = await Witness.open(browser);
  const [page, statePage] = ['page.js', 'state-page.js'].map((name) => new URL(name, import.meta.url));
  const builds = [{ path: '/', moduleUrl: await server.bundle(page), stateUrl: await server.bundle(statePage) }];
  for (const { commit } of RELEASES) {
    const { path, bundle } = await serveRelease(server, commit);
    builds.push({ path, moduleUrl: await bundle(page) });
  }
  const chaos = new Chaos(browser, witness, builds, seed);
  await chaos.run(options.short ? SHORT : FULL).catch((error) => witness.note({ type: 'error', message: error.stack }));
  for (const error of browser.pageErrors) witness.note({ type: 'error', message: String(error.stack ?? error) });

  const { history, acknowledged, stateEvents } = witness;
  for (const message of chaos.mirrors ? checkState(stateEvents, chaos.mirrors) : [])
    witness.note({ type: 'error', message });
  const anomalies = check(history, { skew: CLOCK_SKEW_MS });
  const faults = Object.entries(chaos.faultCounts).map(([kind, count]) => `${count} ${kind}`);
  const deliveryCount = history.filter(({ type }) => type === 'deliver').length;
  console.log(
    `${faults.join(', ')}: ${acknowledged.size} messages, ${deliveryCount} deliveries, ${anomalies.length} anomalies`,
  );
  const countOf = (kind) => stateEvents.filter((event) => event.kind === kind).length;
  console.log(
    `${chaos.releaseLoadCount} loads of a release; ${countOf('updates')} updates, ${countOf('payments')} payments, ` +
      `${countOf('fenced')} fenced writes stored and ${countOf('refused')} refused`,
  );
  if (anomalies.length) {
    console.log(`${summarize(anomalies, 5)}\nThe history is in ${saveHistory(history)}`);
    process.exitCode = 1;
  }
} finally {
  await browser.close();
  await server.close();
}
