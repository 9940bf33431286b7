/** What storage faults, full topics, closing and aborting may make a call fail with. */
const EXPECTED_FAILURES = ['QUOTA_EXCEEDED', 'STORAGE_FAILED', 'TOPIC_FULL', 'CLOSED', 'ABORTED'];
const EXPECTED_ERROR_EVENTS = ['QUOTA_EXCEEDED', 'STORAGE_FAILED', 'OVERFLOW', 'TOPIC_FULL'];
/** No fault damages a record, so a report of one is a false alarm or a real loss. */
const DAMAGE_REPORT = /damaged|unreadable/;

/** Checks that every promise settled, that every failure was a typed and fitting one, and that all drained. */
export function checkCalls(model, report) {
  for (const { type, name = type, call, tab, outcome } of model.calls.values()) {
    // Closing at the end would settle a publish that is stuck.
    const isLate = !outcome || (type === 'publish' && outcome.at > model.drainedAt);
    if (isLate && !model.goneTabs.has(tab)) report('unsettled', `${name} ${call} never settled`);
    if (outcome?.type === 'fail' && !EXPECTED_FAILURES.includes(outcome.code)) {
      report('error', `${name} ${call} failed with ${outcome.code}: ${outcome.message}`);
    }
  }
  for (const { tab = 'the run', code, message, at } of model.errors) {
    // After a rollback, the engine cannot tell values that were consumed and removed from values that are missing.
    const isDamage = DAMAGE_REPORT.test(message) && !model.isRolledBack(-Infinity, at);
    if (!EXPECTED_ERROR_EVENTS.includes(code) || isDamage) report('error', `${tab}: ${message}`);
  }
  for (const message of model.undrained) report('undrained', message);
  if (model.drainedAt === Infinity) report('undrained', 'the history ends before the drain does');
}
