// For `tabtopics/state` and `tabtopics/leader`, which are parts of a session, and for the outbox's removal of values.
// Not part of the public API.
export { createEntry } from './publisher/entry.ts';
export { checkOrderId, createOrder, orderKeyOf } from './publisher/order.ts';
export { TRANSACTION_STEP, contextOf } from './session/extension.ts';
export type { AddStep, Extension, ExtensionContext } from './session/extension.ts';
export { COMMIT_TARGET, type CommitTarget } from './subscriber/inbox.ts';
export { CLAIMS_VALUES } from './subscriber/options.ts';
