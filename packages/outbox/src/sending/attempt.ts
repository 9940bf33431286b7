// One call of the app's `send` or `sendBatch`.
import { callSafely } from '@tabtopics/common/callbacks';
import { ignore } from '@tabtopics/common/waiting';
import { PermanentError, type StoredElement } from 'tabtopics';
import { unpackForm } from '../forms.ts';
import { releaseBody } from '../http/bodies.ts';
import { isOffline, isOutage } from '../outage.ts';
import { idOf, type Entry } from '../records.ts';
import { LINK, type Credentials, type LinkedContext, type SendLink } from '../send-link.ts';
import type { Options } from '../options.ts';

export type Queued<V> = StoredElement<Entry<V>>;

export interface Attempt<V> {
  elements: Queued<V>[];
  attempt: number;
  signal: AbortSignal;
  credentials: Credentials;
  mayStillBeRunning: boolean;
}

export interface Report {
  /** For the first elements, which are done with: what was resolved, or a `PermanentError` for that value alone. */
  results: ({ result: unknown } | { error: unknown })[];
  /** Why the rest are not. */
  failure?: { error: unknown; isOutage: boolean };
  /** `none` means that no request can have left the device. */
  answer: 'given' | 'missing' | 'none';
}

/** Tells whether the browser's word that it is offline can be taken to mean that no request left. */
export class Connectivity {
  #onlineCount = 0;
  /** A server on the same machine, or behind some VPNs, answers a browser that calls itself offline. */
  #isTrusted = true;

  constructor(signal: AbortSignal) {
    globalThis.addEventListener?.('online', () => this.#onlineCount++, { signal });
  }

  get isCutOff(): boolean {
    return this.#isTrusted && isOffline();
  }

  /** Returns a function that says whether it has been cut off ever since. */
  watch(): (wasAnswered: boolean) => boolean {
    const onlineCount = this.isCutOff ? this.#onlineCount : -1;
    return (wasAnswered) => {
      const wasCutOff = this.isCutOff && onlineCount === this.#onlineCount;
      if (wasCutOff && wasAnswered) this.#isTrusted = false;
      return wasCutOff && !wasAnswered;
    };
  }
}

export async function makeAttempt<V>(
  options: Options<V>,
  connectivity: Connectivity,
  given: Attempt<V>,
): Promise<Report> {
  const { elements, attempt, signal, credentials, mayStillBeRunning } = given;
  const link: SendLink = { credentials, mayStillBeRunning, responses: [] };
  // A copy for each try, so that a `send` which changes its value changes only that request.
  const items = elements.map((element) => ({ value: copyOfValue(element), idempotencyKey: idOf(element), attempt }));
  const wasOffline = isOffline();
  const wasCutOff = connectivity.watch();
  const results: Report['results'] = [];
  const report = (error: unknown, index: number) => {
    const { idempotencyKey: id, value } = items[index]!;
    if (options.onError) void callSafely(() => options.onError!(error, { id, value }));
  };
  let isResolved = false;
  try {
    const { value, idempotencyKey } = items[0]!;
    const context: LinkedContext = { idempotencyKey, attempt, signal, [LINK]: link };
    const resolved: unknown = await (options.send
      ? options.send(value, context)
      : options.sendBatch([...items], { ...context, idempotencyKey: batchKeyOf(items) }));
    isResolved = true;
    if (isResponse(resolved)) link.responses.push(resolved);
    for (const result of options.send ? [resolved] : resultsOf(resolved, items.length)) {
      if (options.send || !(result instanceof Error)) results.push({ result });
      else if (!(result instanceof PermanentError)) throw result;
      else report(result, results.push({ error: result }) - 1);
    }
    wasCutOff(true);
    return { results, answer: 'given' };
  } catch (error) {
    const isAnswered = isResolved || !!link.answeredBy;
    const failure = { error, isOutage: isOutage(error, wasOffline) };
    if (!signal.aborted) for (let index = results.length; index < items.length; index++) report(error, index);
    if (wasCutOff(isAnswered) && failure.isOutage && !signal.aborted && !isTimeout(error)) {
      return { results, failure, answer: 'none' };
    }
    return { results, failure, answer: isResolved || link.answeredBy === 'server' ? 'given' : 'missing' };
  } finally {
    for (const response of new Set(link.responses)) releaseBody(response).catch(ignore);
  }
}

export function copyOfValue<V>(element: Queued<V>): V {
  return unpackForm(structuredClone(element.value.value));
}

export function isResponse(value: unknown): value is Response {
  return typeof Response === 'function' && value instanceof Response;
}

/** For a `sendBatch` that passes its context on to `httpSender`. The same values give the same key. */
function batchKeyOf(items: { idempotencyKey: string }[]): string {
  return `${items[0]!.idempotencyKey}..${items.at(-1)!.idempotencyKey}/${items.length}`;
}

function resultsOf(resolved: unknown, count: number): unknown[] {
  if (!Array.isArray(resolved)) return Array.from({ length: count });
  if (resolved.length === count) return resolved;
  throw new TypeError(`sendBatch was given ${count} values, but resolved to ${resolved.length} results.`);
}

function isTimeout(error: unknown): boolean {
  const { name, cause } = Object(error) as Error;
  return name === 'TimeoutError' || (cause as Error | undefined)?.name === 'TimeoutError';
}
