import { Disk } from './disk.js';
import { Hosts } from './hosts.js';
import { Locks } from './locks.js';
import { Random } from './random.js';
import { Scheduler } from './scheduler.js';

/** Everything outside the engine and the client, and the history of what their users saw. */
export class World {
  history = [];
  /** By name, how often each fault struck. */
  faultCounts = {};
  /** Of every link so far. */
  ends = [];
  /** What stands for localStorage. */
  journals = new Set();
  journalGapChance = 0.1;
  scheduler = new Scheduler();
  #usualLatencyMs;
  #stallChance;

  /** `bug` is one of planted-bugs/. `onTrace` hears of every event, message and write. */
  constructor(seed, { bug = {}, onTrace }) {
    this.bug = bug;
    // Some bugs make a run spin, and then the next seed will do as well.
    if (bug.caught) this.scheduler.maxTasks = 20_000;
    this.trace = onTrace && ((source, detail) => onTrace(this.scheduler.timeMs, source, detail));
    this.random = new Random(seed);
    this.#usualLatencyMs = this.random.spread(0.5, 20);
    this.#stallChance = this.random.pick([0, 0.005, 0.03]);
    this.disk = new Disk(this);
    this.locks = new Locks(this);
    this.hosts = new Hosts(this);
  }

  latencyMs() {
    const { random } = this;
    return random.chance(this.#stallChance) ? random.spread(20, 300) : random.next() * this.#usualLatencyMs;
  }

  record(event) {
    event.at = this.history.length;
    event.wallMs = this.scheduler.wallMs;
    this.history.push(event);
    this.trace?.('history', event);
  }

  dispose() {
    for (const end of this.ends) end.dispose();
  }

  noteFault(name) {
    this.faultCounts[name] = (this.faultCounts[name] ?? 0) + 1;
    this.trace?.('fault', name);
  }
}
