import { nextTick } from 'node:process';
import { setImmediate } from 'node:timers';

const START_OF_TIME_MS = Date.UTC(2030, 0, 1);

/** The fake clock. It runs one task at a time, in time order, and lets every microtask finish before the next. */
export class Scheduler {
  timeMs = 0;
  /** How far the wall clock has been set from true time. */
  wallShiftMs = 0;
  /** Time that the machine has slept, during which timers stand still. */
  sleptMs = 0;
  taskCount = 0;
  /** Far more than any run needs, so a run that reaches it is spinning. */
  maxTasks = 500_000;
  /** Latest first. */
  #tasks = [];

  get wallMs() {
    return Math.floor(START_OF_TIME_MS + this.timeMs + this.sleptMs + this.wallShiftMs);
  }

  get isIdle() {
    return this.#tasks.every(({ action }) => !action);
  }

  /** Tasks due at the same time run in the order given. Returns a function that cancels this one. */
  at(dueMs, action) {
    const task = { dueMs, action };
    this.#tasks.splice(this.#tasks.findLastIndex((other) => other.dueMs > dueMs) + 1, 0, task);
    return () => (task.action = undefined);
  }

  after(delayMs, action) {
    return this.at(this.timeMs + delayMs, action);
  }

  async runFor(durationMs) {
    const endMs = this.timeMs + durationMs;
    await new Promise(setImmediate);
    while (this.#tasks.at(-1)?.dueMs <= endMs) {
      const { dueMs, action } = this.#tasks.pop();
      if (!action) continue;
      if (++this.taskCount > this.maxTasks) throw new Error(`Still busy after ${this.maxTasks} tasks.`);
      this.timeMs = Math.max(this.timeMs, dueMs);
      action();
      // Node empties the microtask queue before it runs a tick that a microtask asked for.
      await new Promise(nextTick);
    }
    // Only a real turn of the event loop reports unhandled rejections.
    await new Promise(setImmediate);
    this.timeMs = endMs;
  }

  /** Resolves to whether the condition came true within the limit. It is checked less often as time passes. */
  async runUntil(condition, limitMs) {
    for (let spentMs = 0; !(await condition());) {
      if (spentMs >= limitMs) return false;
      const stepMs = 100 + spentMs / 4;
      await this.runFor(stepMs);
      spentMs += stepMs;
    }
    return true;
  }
}

/** A tab's or a worker's event loop. While it is paused its tasks wait, and once it is killed none runs. */
export class Thread {
  isAlive = true;
  isPaused = false;
  #scheduler;
  #held = [];

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  get isRunning() {
    return this.isAlive && !this.isPaused;
  }

  /** Runs the action now, or after those that are already waiting. */
  run(action) {
    if (!this.isAlive) return;
    if (this.isPaused || this.#held.length) this.#held.push(action);
    else action();
  }

  setTimer = (action, delayMs) => {
    let isCancelled = false;
    const cancel = this.#scheduler.after(Math.max(0, delayMs), () => this.run(() => isCancelled || action()));
    return () => {
      isCancelled = true;
      cancel();
    };
  };

  delay(delayMs) {
    return new Promise((resolve) => this.setTimer(resolve, delayMs));
  }

  pause() {
    this.isPaused = true;
  }

  resume() {
    this.isPaused = false;
    this.#scheduler.after(0, () => this.#runHeld());
  }

  kill() {
    this.isAlive = false;
  }

  #runHeld() {
    if (!this.isRunning || !this.#held.length) return;
    this.#held.shift()();
    this.resume();
  }
}

/** Delays each action by its own latency, yet never lets one overtake another. */
export class Pipe {
  #scheduler;
  #lastDueMs = 0;

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  send(latencyMs, action) {
    this.#lastDueMs = Math.max(this.#lastDueMs, this.#scheduler.timeMs + latencyMs);
    this.#scheduler.at(this.#lastDueMs, action);
  }
}
