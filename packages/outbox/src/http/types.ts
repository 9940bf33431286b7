/**
 * What follows a reply. `done`: the server has the value. `outage`: wait, using no attempt. `unauthorized`: run
 * `onUnauthorized`, and wait. `retry`: use an attempt. `dead`: a dead letter at once.
 */
export type Verdict = 'done' | 'outage' | 'unauthorized' | 'retry' | 'dead';

/** The options of `httpSender`. `R` is what `read` makes of a reply. */
export interface HttpSenderOptions<V, R = unknown> {
  /** Where each value goes. */
  url: string | ((value: V) => string);
  /** Default `'POST'`. */
  method?: string | ((value: V) => string);
  /** Read at each send, and never stored. */
  headers?: (value: V) => HeadersInit | Promise<HeadersInit>;
  /** What to send in place of the value: data for JSON, a `Blob`, `FormData`, `URLSearchParams`, or `undefined` for no body. */
  body?: (value: V) => unknown;
  /** Turns a successful reply into the result. If it throws or times out, the value is still sent, with no result. */
  read?: (response: Response) => R | Promise<R>;
  /** Says what a reply means, or gives `undefined` for the default. It may read the body. */
  classify?: (response: Response, value: V) => Verdict | undefined | Promise<Verdict | undefined>;
  /** For `headers`, the request, `classify` and `read` together. Default 30,000, plus 1,000 for each 10 kB of body. */
  timeoutMs?: number;
  /** As for `fetch`. */
  credentials?: 'omit' | 'same-origin' | 'include';
  /** Renews what `headers` reads. After a 401, 403, 419 or redirect, one tab runs it for all. */
  onUnauthorized?: () => unknown;
}
