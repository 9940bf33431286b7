import { checkCalls } from './calls.js';
import { Model } from './model.js';
import { checkOutbox } from './outbox/check.js';
import { checkState } from './state/check.js';
import { checkTopics } from './topics/check.js';

/**
 * Reads a history and returns its anomalies, each a `kind` and a `message`.
 * Each tab's events must be in their order. `skew` is how far apart two tabs' `at` must be to tell which came first.
 */
export function check(history, { skew = 0 } = {}) {
  const anomalies = [];
  const report = (kind, message) => anomalies.push({ kind, message });
  const model = new Model(history, skew);
  for (const checkPart of [checkTopics, checkState, checkOutbox, checkCalls]) checkPart(model, report);
  return anomalies;
}
