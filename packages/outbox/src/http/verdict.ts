// What a reply means for the value that was sent. docs/guides/outbox.md has the same as a table.
import type { Verdict } from './types.ts';

/** 407 and 511 come from a proxy or a captive portal, and 521 to 524 from a CDN that cannot reach the server. */
const OUTAGE_STATUSES = [407, 408, 421, 425, 429, 502, 503, 504, 511, 521, 522, 523, 524];
/** A gateway gave up on the server, which may still be at work. */
const GATEWAY_STATUSES = [502, 504, 524];

export function isRedirect({ type, status }: Response): boolean {
  return type === 'opaqueredirect' || (status >= 300 && status < 400);
}

/** Whether the server has finished with the request. */
export function isFinalAnswer({ status }: Response): boolean {
  return !GATEWAY_STATUSES.includes(status);
}

/** Whether something else answered in the server's place, as a service worker does with its offline page. */
export function isFromElsewhere(response: Response, askedUrl: URL | undefined): boolean {
  if (response.type === 'opaque' || response.type === 'error') return true;
  // A mock's reply has no URL.
  if (!response.url || !askedUrl) return false;
  const [asked, answered] = [askedUrl.href, new URL(response.url, askedUrl).href].map((href) => href.split('#')[0]!);
  // The browser may upgrade a request to HTTPS by itself.
  return answered !== asked && answered !== asked!.replace(/^http:/, 'https:');
}

export function defaultVerdict(response: Response, method: string, mayStillBeRunning: boolean): Verdict {
  const { status, ok } = response;
  if (ok) return 'done';
  // 419 is the usual answer to a stale CSRF token.
  if (isRedirect(response) || status === 401 || status === 419) return 'unauthorized';
  // Even on a first try, since a browser repeats a request by itself when the connection is cut.
  if (method === 'DELETE' && (status === 404 || status === 410)) return 'done';
  if (OUTAGE_STATUSES.includes(status)) return 'outage';
  if (status === 413 && response.headers?.has('Retry-After')) return 'outage';
  if (status === 409) return mayStillBeRunning ? 'outage' : 'retry';
  return status < 500 ? 'dead' : 'retry';
}
