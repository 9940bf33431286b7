import { OutboxActivity } from './activity.js';
import { Server } from './server.js';

/** Pages share an outbox, and cancel, replace and redrive its writes while it sends them. */
export class OutboxScenario {
  /** Of every write whose id some page has learnt, that id. Any page may act on it. */
  ids = new Map();
  server;
  #plan;

  static plan(random) {
    return {
      lossChance: random.pick([0, 0.1, 0.3]),
      isKeyed: random.chance(0.4),
      maxBatch: random.pick([undefined, undefined, 2, 10]),
      hasOnSent: random.chance(0.5),
      replaces: random.chance(0.5),
      delays: random.chance(0.4),
      expires: random.chance(0.3),
      redrives: random.chance(0.7),
      poisonChance: random.pick([0.05, 0.2]),
      forces: random.chance(0.3),
    };
  }

  constructor(world, plan) {
    this.#plan = plan;
    this.server = new Server(world, plan);
    world.record({ type: 'outbox', isKeyed: plan.isKeyed, hasOnSent: plan.hasOnSent });
  }

  createActivity(app) {
    return new OutboxActivity(app, this.#plan, this);
  }

  async drain(drain) {
    const { activity } = drain.auditor;
    this.server.isReliable = true;
    await drain.finish(activity.start());
    await drain.settle('change');
    await drain.finish(activity.audit());
  }
}
