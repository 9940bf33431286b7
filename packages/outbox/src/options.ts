import * as v from '@tabtopics/common/checks';
import { TopicError, type Session } from 'tabtopics';
import { MAX_NAME_LENGTH } from './storage.ts';
import type { BatchOutboxOptions, OutboxOptions } from './types.ts';

export type Options<V> = (OutboxOptions<V> & { maxBatch?: undefined }) | BatchOutboxOptions<V>;

const checkSession = v.rule('what connect resolves to', (value) => typeof (value as Session)?.getTopic === 'function');
const checkOutboxName = v.rule(
  `a string of 1 to ${MAX_NAME_LENGTH} characters`,
  (name) =>
    typeof name === 'string' &&
    name !== '' &&
    // Spares spreading a vast string, since a character is at most two code units.
    name.length <= 2 * MAX_NAME_LENGTH &&
    [...name].length <= MAX_NAME_LENGTH,
);
const checkOptions = v.options({
  send: v.checkFunction,
  sendBatch: v.checkFunction,
  maxBatch: v.checkCount,
  orderBy: v.checkFunction,
  retry: v.checkRetry,
  concurrency: v.checkCount,
  onSent: v.checkFunction,
  onError: v.checkFunction,
});
const checkDelay = v.rule('a finite number of 0 or more', (value) => Number.isFinite(value) && (value as number) >= 0);
const IN_TRANSACTION = { replaceKey: v.checkName, delayMs: checkDelay, expiryMs: v.checkPositive };

export const checkEnqueueOptions = v.options({ dedupeKey: v.checkName, ...IN_TRANSACTION });
export const checkEnqueueInOptions = v.options(IN_TRANSACTION);
export const checkWaitOptions = v.options({ signal: v.checkSignal });
export const checkWatchOptions = v.options({ limit: v.checkCount });
export const checkCancelOptions = v.options({ force: v.checkBoolean });
export const checkId = v.rule('a string', (value) => typeof value === 'string');
export const checkTransaction = v.rule(
  "the tx of a transaction's body",
  (tx) => typeof (tx as { publish?: unknown } | undefined)?.publish === 'function',
);

/** Checks the arguments of `createOutbox`, and returns a copy of the options. */
export function captureOptions<V>(session: Session, name: string, options: Options<V>): Options<V> {
  checkSession(session, 'createOutbox: session');
  checkOutboxName(name, 'createOutbox: name');
  const label = `Outbox "${name}": options`;
  v.checkObject(options, label);
  checkOptions(options, label);
  const { send, sendBatch, maxBatch } = options;
  v.checkFunction(sendBatch ?? send, `${label}.${sendBatch ? 'sendBatch' : 'send'}`);
  if (send && (sendBatch ?? maxBatch) !== undefined) {
    throw new TopicError(
      'INVALID_ARGUMENT',
      `${label}.send takes one value, so it cannot go with sendBatch or maxBatch.`,
    );
  }
  return { ...options, send, sendBatch, retry: { ...options.retry } } as Options<V>;
}
