import { App } from './app.js';

/** The run's pages. One that has closed or died is replaced by a new one. */
export class Apps {
  #world;
  #plan;
  #scenario;
  #all = [];
  #isActing = true;

  constructor(world, plan, scenario) {
    this.#scenario = scenario;
    this.#world = world;
    this.#plan = plan;
  }

  living() {
    return this.#all.filter(({ tab }) => tab.thread.isAlive);
  }

  running() {
    return this.#all.filter(({ tab, isClosing }) => tab.thread.isRunning && !isClosing);
  }

  open() {
    const app = new App(this.#world, this.#plan, this.#scenario, `tab${this.#all.length + 1}`);
    this.#all.push(app);
    return app;
  }

  startActing() {
    const { scheduler, random } = this.#world;
    const { actionCount, durationMs } = this.#plan;
    this.refill();
    let dueMs = 0;
    for (let count = 0; count < actionCount; count++) {
      dueMs = random.chance(0.4) ? dueMs + random.spread(0.1, 30) : random.next() * durationMs;
      scheduler.after(dueMs, () => {
        if (!this.#isActing) return;
        random.pick(this.running())?.act();
        this.refill();
      });
    }
  }

  stopActing() {
    this.#isActing = false;
  }

  refill() {
    if (!this.#isActing) return;
    const openCount = this.living().filter(({ isClosing }) => !isClosing).length;
    for (let count = openCount; count < this.#plan.tabCount; count++) void this.open().start();
  }
}
