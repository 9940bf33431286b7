// Bugs that show the checker at work. Each is `caught` as one kind of anomaly, with a message that matches `saying`.
// `patches` change the product's source; see patcher.js. `wrapStore` stands between the engine and its store.
// `tamper` edits a message in place, or returns 'drop'.
// `plan` replaces parts of the seed's plan, so that what exposes the bug is sure to happen.
import { OUTBOX_BUGS } from './outbox.js';
import { STATE_BUGS } from './state.js';
import { TOPIC_BUGS } from './topics.js';

export const PLANTED_BUGS = { ...TOPIC_BUGS, ...STATE_BUGS, ...OUTBOX_BUGS };
