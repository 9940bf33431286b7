import { hasFailed } from './model.js';

/** What storage faults, full topics, closing and aborting may make any call fail with. */
const EXPECTED_FAILURES = ['QUOTA_EXCEEDED', 'STORAGE_FAILED', 'TOPIC_FULL', 'CLOSED', 'ABORTED'];
const EXPECTED_ERROR_EVENTS = ['QUOTA_EXCEEDED', 'STORAGE_FAILED', 'OVERFLOW'];
/** Why a closing page's last writes may be reported as lost. */
const JOURNAL_ERROR_EVENTS = ['TOPIC_FULL', 'CONFLICT'];
/** No fault damages a record, so a report of one is a false alarm or a real loss. */
const DAMAGE_REPORT = /damaged|unreadable/;

/** Checks that every promise settled, that every failure was a typed and fitting one, and that all drained. */
export function checkCalls(model, report) {
  const isDestroyed = ({ code, at }, topic) =>
    code === 'DESTROYED' &&
    model.callsTo('destroy').some((call) => !hasFailed(call) && call.at < at && call.topic === (topic ?? call.topic));

  for (const { type, name, call, tab, topic, mayFailWith, outcome } of model.calls.values()) {
    // Closing at the end would settle a publish that is stuck.
    const isLate = !outcome || (type === 'publish' && outcome.at > model.drainedAt);
    if (isLate && !model.goneTabs.has(tab)) report('unsettled', `${name} ${call} never settled`);
    if (outcome?.type !== 'fail' || EXPECTED_FAILURES.includes(outcome.code)) continue;
    if (mayFailWith?.includes(outcome.code) || isDestroyed(outcome, topic)) continue;
    report('error', `${name} ${call} failed with ${outcome.code}: ${outcome.message}`);
  }
  for (const error of model.events('error')) {
    const { tab = 'the run', code, message, at } = error;
    // After a rollback, the engine cannot tell values that were consumed and removed from values that are missing.
    const isDamage = DAMAGE_REPORT.test(message) && !model.isRolledBack(-Infinity, at);
    // These are logged, with no code, by a session that is still connecting.
    const isOfJournal = message.includes('a closed page') && (!code || JOURNAL_ERROR_EVENTS.includes(code));
    const isOfRollback = !code && message.includes('consumed while the disk was full');
    const isExpected = EXPECTED_ERROR_EVENTS.includes(code) || isOfJournal || isOfRollback || isDestroyed(error);
    if (isDamage || !isExpected) report('error', `${tab}: ${message}`);
  }
  for (const { message } of model.events('undrained')) report('undrained', message);
  if (model.drainedAt === Infinity) report('undrained', 'the history ends before the drain does');
}
