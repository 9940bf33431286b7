// Each fake page gets a copy of these from load.js.
export { createOutbox } from 'tabtopics/outbox';
export { runAsLeader } from 'tabtopics/leader';
export { openMap, transaction } from 'tabtopics/state';
