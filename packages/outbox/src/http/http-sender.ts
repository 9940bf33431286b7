import * as v from '@tabtopics/common/checks';
import { ignore, onAbort, systemTimers, unlessAborted } from '@tabtopics/common/waiting';
import { PermanentError, RetryLater } from 'tabtopics';
import { isNetworkError } from '../outage.ts';
import { LINK, type Credentials, type LinkedContext } from '../send-link.ts';
import type { SendContext } from '../types.ts';
import { describe, discardBody, releaseBody } from './bodies.ts';
import { checkMethod, partsOf, prepare, toHeaders, type Prepared } from './request.ts';
import { retryAfterMs } from './retry-after.ts';
import type { HttpSenderOptions, Verdict } from './types.ts';
import { defaultVerdict, isFinalAnswer, isFromElsewhere, isRedirect } from './verdict.ts';

const BASE_TIMEOUT_MS = 30_000;
/** The default timeout allows for a link this slow, or a large upload could never finish. */
const SLOW_BYTES_PER_MS = 10;

const checkUrl = v.orFunction(v.rule('a string or a function', (url) => typeof url === 'string' && url !== ''));
const checkOptions = v.options({
  url: checkUrl,
  method: v.orFunction(checkMethod),
  headers: v.checkFunction,
  body: v.checkFunction,
  read: v.checkFunction,
  classify: v.checkFunction,
  timeoutMs: v.checkPositive,
  credentials: v.oneOf('omit', 'same-origin', 'include'),
  onUnauthorized: v.checkFunction,
});
const checkVerdict = v.oneOf('done', 'outage', 'unauthorized', 'retry', 'dead');

/** Makes a `send` that delivers each value in one request, and resolves to what `read` makes of the reply. */
export function httpSender<V, R = unknown>(
  options: HttpSenderOptions<V, R> & {
    /** Turns a successful reply into the result. */
    read: (response: Response) => unknown;
  },
): (value: V, context: SendContext) => Promise<R | undefined>;
/** Makes a `send` that delivers each value in one request, and resolves to the reply. */
export function httpSender<V>(options: HttpSenderOptions<V>): (value: V, context: SendContext) => Promise<Response>;
export function httpSender<V>(given: HttpSenderOptions<V>): (value: V, context: SendContext) => Promise<unknown> {
  v.checkObject(given, 'httpSender: options');
  checkOptions(given, 'httpSender: options');
  checkUrl(given.url, 'httpSender: options.url');
  const options = { ...given };
  const ownCredentials = credentialsWithNoOutbox();

  return async (value, context: LinkedContext) => {
    context.signal.throwIfAborted();
    const request = prepare(options, value);
    const bytes = partsOf(request).reduce((sum, part) => sum + (typeof part === 'string' ? part.length : part.size), 0);
    const allowedMs = options.timeoutMs ?? Math.floor(BASE_TIMEOUT_MS + bytes / SLOW_BYTES_PER_MS);

    const controller = new AbortController();
    const expire = () => controller.abort(new DOMException(`No answer came within ${allowedMs} ms.`, 'TimeoutError'));
    const cancelTimer = systemTimers.setTimer(expire, allowedMs);
    const forget = onAbort(context.signal, () => controller.abort(context.signal.reason));
    const credentials = context[LINK]?.credentials ?? ownCredentials(context.idempotencyKey);
    try {
      return await exchange({ options, value, request, context, credentials, signal: controller.signal });
    } finally {
      cancelTimer();
      forget();
    }
  };
}

interface Exchange<V> {
  options: HttpSenderOptions<V>;
  value: V;
  request: Prepared;
  context: LinkedContext;
  credentials: Credentials;
  /** Aborts with the context's, and at the timeout. */
  signal: AbortSignal;
}

async function exchange<V>(sending: Exchange<V>): Promise<unknown> {
  const { options, request, context, credentials, signal } = sending;
  const link = context[LINK];
  const response = await fetchReply(sending);
  let isHandedOn = false;
  try {
    if (link) link.answeredBy = isFinalAnswer(response) ? 'server' : 'gateway';
    const chosen = await classify(sending, response);
    const verdict = chosen ?? defaultVerdict(response, request.method, !!link?.mayStillBeRunning);
    const isForbidden = !chosen && response.status === 403;
    if (verdict !== 'outage' && verdict !== 'unauthorized' && response.status < 500) await credentials.noteAccepted();
    if (verdict !== 'done') throw await toFailure(sending, response, isForbidden ? 'forbidden' : verdict);

    const { read } = options;
    if (read && !chosen && !response.ok) return undefined;
    if (read) return await unlessAborted((async () => read(response))(), signal).catch(ignore);
    isHandedOn = true;
    if (link) link.responses.push(response);
    else systemTimers.setTimer(() => void releaseBody(response).catch(ignore), 0);
    return response;
  } finally {
    if (!isHandedOn) discardBody(response);
  }
}

async function fetchReply<V>({ options, value, request, context, signal }: Exchange<V>): Promise<Response> {
  const { href, url, method, body } = request;
  let response: Response;
  try {
    const headers = toHeaders(await unlessAborted(options.headers?.(value), signal), context.idempotencyKey, request);
    // Once followed, a redirect to a login page cannot be told from one that delivered the value.
    const init = { method, headers, body, credentials: options.credentials, signal, redirect: 'manual' } as const;
    response = await fetch(href, init);
  } catch (cause) {
    context.signal.throwIfAborted();
    // With no page, only a mock takes a relative URL.
    if (!url && cause instanceof TypeError && !isNetworkError(cause)) throw cause;
    // A file that has been moved or changed fails as the network does, and would hold up its queue for ever.
    for (const part of partsOf(request)) if (typeof part !== 'string') await part.slice(0, 1).arrayBuffer?.();
    throw new RetryLater(undefined, { message: `The request failed: ${String(cause)}`, cause });
  }
  if (!isFromElsewhere(response, url)) return response;
  discardBody(response);
  throw new RetryLater(undefined, { message: `The reply came from ${response.url || 'elsewhere'}, not ${href}.` });
}

async function classify<V>(sending: Exchange<V>, response: Response): Promise<Verdict | undefined> {
  const { options, value, context, signal } = sending;
  if (!options.classify) return undefined;
  const copy = response.clone?.() ?? response;
  try {
    const verdict = await unlessAborted(options.classify(copy, value), signal);
    if (verdict !== undefined) checkVerdict(verdict, 'its result');
    return verdict;
  } catch (cause) {
    context.signal.throwIfAborted();
    if (cause instanceof RetryLater || cause instanceof PermanentError) throw cause;
    // The reply may have been a refusal, so it cannot count as done. Nor may an error page cost the value an attempt.
    const isOutage = ['outage', 'unauthorized'].includes(defaultVerdict(response, '', false));
    if (isOutage) return undefined;
    const usesAttempt = !signal.aborted && !isNetworkError(cause);
    throw new RetryLater(undefined, { message: `classify failed: ${String(cause)}`, cause, usesAttempt });
  } finally {
    if (copy !== response) discardBody(copy);
  }
}

async function toFailure<V>(sending: Exchange<V>, response: Response, verdict: Verdict | 'forbidden'): Promise<Error> {
  const { options, context, credentials, signal } = sending;
  const { onUnauthorized } = options;
  const message = isRedirect(response) ? 'The request was redirected' : await describe(response);
  const delayMs = response.headers && retryAfterMs(response.headers);
  let isDead = verdict === 'dead' || verdict === 'forbidden';
  try {
    if (onUnauthorized && verdict === 'unauthorized') await unlessAborted(credentials.renew(onUnauthorized), signal);
    if (onUnauthorized && verdict === 'forbidden') {
      isDead = !(await unlessAborted(credentials.renewOnce(onUnauthorized), signal));
    }
  } catch (cause) {
    context.signal.throwIfAborted();
    return new RetryLater(delayMs, { message: `${message}. onUnauthorized failed: ${String(cause)}`, cause });
  }
  return isDead ? new PermanentError(message) : new RetryLater(delayMs, { message, usesAttempt: verdict === 'retry' });
}

/** For a `send` that is called with a context of the app's own making. */
function credentialsWithNoOutbox(): (idempotencyKey: string) => Credentials {
  let lastRenewedKey: string | undefined;
  return (key) => ({
    renew: async (onUnauthorized) => void (await onUnauthorized()),
    async renewOnce(onUnauthorized) {
      if (lastRenewedKey === key) return false;
      await onUnauthorized();
      lastRenewedKey = key;
      return true;
    },
    noteAccepted: async () => {},
  });
}
