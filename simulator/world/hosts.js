import { Engine } from '@tabtopics/core';
import { serve } from '@tabtopics/worker/serve';
import { createLink } from './link.js';
import { Thread } from './scheduler.js';

/** The fake election: it keeps an engine running, and links tabs to the newest one. */
export class Hosts {
  /** The newest host, which has no `engine` while it starts. */
  current;
  /** Each open link: its `near` and `far` ends, `tab`, `host`, `isLossy`, and `lose`, which tells the tab. */
  links = new Set();
  #world;
  #count = 0;
  #dialers = new Set();

  constructor(world) {
    this.#world = world;
  }

  /** Starts a new engine. The last one, if it lives, runs on until its store tells it that it is deposed. */
  async elect() {
    const { scheduler, disk, locks, random, bug } = this.#world;
    const thread = new Thread(scheduler);
    const host = (this.current = { name: `engine${++this.#count}`, thread });
    this.#noteFailover();
    host.store = await disk.open(thread);
    try {
      host.engine = await Engine.start(bug.wrapStore?.(host.store, random) ?? host.store, {
        now: () => scheduler.wallMs,
        setTimer: thread.setTimer,
        randomId: () => random.id(),
        watchSession: (sessionId, onGone) => locks.watch(sessionId, thread, onGone),
      });
    } catch (error) {
      if (!error.code) throw error;
      return this.#end(thread);
    }
    void host.engine.stopped.then(() => this.#end(thread));
    if (this.current !== host) return;
    // The news is slow at times, so that a deposed engine goes on serving its tabs beside the new one.
    for (const link of this.links) link.lose(random.spread(1, 5000));
    this.announce();
  }

  /** Lets waiting tabs know of the engine, if it is fit to answer them. */
  announce() {
    if (this.current.engine && this.current.thread.isRunning) this.#dialers.forEach((answer) => answer(this.current));
  }

  crash(thread) {
    if (!thread.isAlive) return;
    thread.kill();
    for (const link of this.links) {
      if (link.host.thread === thread) link.far.isCut ||= this.#world.random.chance(0.5);
    }
    this.#end(thread);
  }

  /** `Transport.dial`, for one of a tab's sessions. */
  dial(tab, sessionId, request) {
    const { signal, patienceMs } = request;
    return new Promise((resolve) => {
      const cancelSteal = tab.thread.setTimer(() => this.current.thread.isPaused && this.elect(), patienceMs);
      const stopWaiting = () => {
        this.#dialers.delete(answer);
        cancelSteal();
      };
      const answer = (host) => {
        stopWaiting();
        const attach = () => signal.aborted || resolve(this.#attach(tab, host, sessionId, request));
        tab.thread.setTimer(attach, this.#world.latencyMs());
      };
      signal.addEventListener('abort', stopWaiting);
      this.#dialers.add(answer);
      this.announce();
    });
  }

  #attach(tab, host, sessionId, { linkNumber, signal, onLost }) {
    const { near, far } = createLink(this.#world, tab, host);
    const isLossy = this.#world.random.chance(0.3);
    const lose = (delayMs) => tab.thread.setTimer(onLost, delayMs);
    const link = { near, far, tab, host, isLossy, lose };
    this.links.add(link);
    signal.addEventListener('abort', () => {
      this.links.delete(link);
      if (host !== this.current) this.#noteFailover();
    });
    near.carry(() => serve(host.engine, sessionId, linkNumber, far));
    if (host !== this.current) {
      this.#noteFailover();
      lose(this.#world.latencyMs());
    }
    return { endpoint: near, host: 'shared-worker', isLossy };
  }

  #noteFailover() {
    const isSplit = [...this.links].some(({ host }) => host !== this.current && host.thread.isAlive);
    this.#world.record({ type: 'failover', isSplit });
  }

  #end(thread) {
    const { scheduler, random } = this.#world;
    this.#noteFailover();
    for (const link of this.links) if (link.host.thread === thread) link.lose(this.#world.latencyMs());
    if (this.current.thread !== thread) return;
    const vacancy = (this.current = { thread: new Thread(scheduler) });
    vacancy.thread.kill();
    scheduler.after(random.spread(1, 300), () => this.current === vacancy && this.elect());
  }
}
