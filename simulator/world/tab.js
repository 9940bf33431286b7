import { clone } from './clone.js';
import { Thread } from './scheduler.js';

const THROTTLED_TICK_MS = 60_000;

/** A fake page: the `Platform` of one session, and what a browser can do to it. */
export class Tab {
  name;
  thread;
  platform;
  /** The library's timers fire once a minute, as in a hidden tab. */
  isThrottled = false;
  #world;
  #sessionId;
  #page;
  #busyMs = 0;
  #isAsleep = false;
  #hasJournalGap = false;

  constructor(world, name) {
    const { scheduler, random, locks, hosts } = world;
    this.#world = world;
    this.name = name;
    const thread = (this.thread = new Thread(scheduler));
    this.platform = {
      now: () => scheduler.wallMs,
      // Reading it takes time, or a loop over buffered values would never have to yield.
      elapsedMs: () => scheduler.timeMs + scheduler.sleptMs + (this.#busyMs += random.next() * 4),
      setTimer: (action, delayMs) => thread.setTimer(action, this.isThrottled ? this.#toTick(delayMs) : delayMs),
      yieldTask: () => thread.delay(world.latencyMs()),
      random: () => random.next(),
      randomId: () => random.id(),
      threadKey: random.integer(0, 1000),
      logError: (error) => world.record({ type: 'error', tab: name, message: String(error?.stack ?? error) }),
      journalStore: {
        put: (journal) => {
          // As in a browser, some batches do not fit.
          const publishes = clone(journal.publishes).filter(() => !random.chance(world.journalGapChance));
          this.#hasJournalGap ||= publishes.length < journal.publishes.length;
          world.journals.add({ ...clone(journal), publishes });
        },
        withdraw: () => {
          this.#hasJournalGap = false;
          for (const journal of world.journals)
            if (journal.sessionId === this.#sessionId) world.journals.delete(journal);
        },
        list: () => [...world.journals],
        remove: (journal) => world.journals.delete(journal),
      },
      createTransport: (sessionId, page) => {
        this.#sessionId = sessionId;
        this.#page = page;
        return {
          dial: (request) => {
            locks.hold(sessionId);
            return hosts.dial(this, sessionId, request);
          },
          close: () => locks.release(sessionId),
        };
      },
    };
  }

  /** A page in the back/forward cache gives up its lock; a frozen one keeps it. */
  sleep({ mayReturn, isCached }) {
    this.#isAsleep = true;
    this.#world.record({ type: 'sleep', tab: this.name });
    this.#page.onSleep(mayReturn);
    if (isCached) this.#world.locks.release(this.#sessionId);
    this.thread.pause();
  }

  wake() {
    this.#isAsleep = false;
    this.thread.resume();
    // The event may come before or after the tasks that waited.
    if (this.#world.random.chance(0.5)) this.thread.run(() => this.#page.onWake());
    else if (this.thread.isAlive) this.#page.onWake();
  }

  kill({ losesMessages }) {
    const { locks, hosts } = this.#world;
    this.thread.kill();
    locks.release(this.#sessionId);
    for (const link of hosts.links) {
      if (link.tab !== this) continue;
      link.near.isCut ||= losesMessages;
      hosts.links.delete(link);
    }
    this.#world.record({ type: 'gone', tab: this.name, isJournalWhole: this.#isAsleep && !this.#hasJournalGap });
  }

  #toTick(delayMs) {
    const { timeMs } = this.#world.scheduler;
    return Math.ceil((timeMs + delayMs) / THROTTLED_TICK_MS) * THROTTLED_TICK_MS - timeMs;
  }
}
