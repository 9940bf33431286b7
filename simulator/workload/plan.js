import { FAULTS } from '../faults.js';
import { OutboxScenario } from './outbox/scenario.js';
import { StateScenario } from './state/scenario.js';
import { TopicScenario } from './topics/scenario.js';

/**
 * A scenario has a static `plan(random, given)` for its own part of the plan, `connectOptions`, `drain(drain)`, and
 * `createActivity(app)`. An activity is one page's code: `start()`, `act()`, `write()` and `close()`.
 */
export const SCENARIOS = { topics: TopicScenario, state: StateScenario, outbox: OutboxScenario };

/** What a seed's run is made of. Each leaves out most kinds of fault, so that the rest strike often enough to combine. */
export function makePlan(random, given = {}) {
  const faultShare = random.pick([0.1, 0.25, 0.5, 1]);
  const drawn = random.pick(['topics', 'topics', 'state', 'outbox']);
  const scenario = given.scenario ?? drawn;
  return {
    scenario,
    durationMs: random.spread(1000, 8000),
    tabCount: random.integer(2, 4),
    actionCount: random.integer(20, 70),
    faultCount: random.integer(2, 14),
    faultNames: Object.keys(FAULTS).filter(() => random.chance(faultShare)),
    reconnect: { waitMs: random.pick([2000, 10_000]) },
    ...SCENARIOS[scenario].plan(random, given),
    ...given,
  };
}
