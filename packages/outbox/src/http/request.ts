// Makes a request of a value. None of it is inside `fetch`, where a fault in the value would pass for a network error.
import { invalid, rule } from '@tabtopics/common/checks';
import { isForm, type Form } from '../forms.ts';
import { toJson } from './json.ts';
import type { HttpSenderOptions } from './types.ts';

export interface Prepared {
  /** What `fetch` is given. */
  href: string;
  /** Absent where there is no page to resolve a relative one against, as in a test in Node. */
  url: URL | undefined;
  method: string;
  body: string | Blob | Form | undefined;
}

export const checkMethod = rule(
  "a method that takes a body, such as 'POST'",
  (method) => typeof method === 'string' && /^(?!(GET|HEAD|CONNECT|TRAC[EK])$)[A-Z-]+$/i.test(method),
);

export function prepare<V>({ url, method = 'POST', body }: HttpSenderOptions<V>, value: V): Prepared {
  const data = body ? body(value) : value;
  if (data instanceof Promise) throw invalid('httpSender: the result of body', 'the data itself', data);
  const isSentAsItIs = data instanceof Blob || isForm(data) || (body && data === undefined);
  const chosenMethod = typeof method === 'string' ? method : method(value);
  checkMethod(chosenMethod, 'httpSender: the result of method');
  const href = typeof url === 'string' ? url : url(value);
  if (href == null) throw invalid('httpSender: the result of url', 'a string', href);
  const resolved = resolve(String(href));
  return {
    href: resolved?.href ?? href,
    url: resolved,
    method: chosenMethod.toUpperCase(),
    body: isSentAsItIs ? (data as Prepared['body']) : toJson(data),
  };
}

function resolve(href: string): URL | undefined {
  const base = globalThis.document?.baseURI ?? globalThis.location?.href;
  if (href.startsWith('/') && (!base || base === 'about:blank')) return undefined;
  const url = new URL(href, base);
  if (url.username || url.password) throw new TypeError('httpSender: a URL cannot hold credentials. Use headers.');
  return url;
}

export function toHeaders(given: HeadersInit | undefined, idempotencyKey: string, { body }: Prepared): HeadersInit {
  const key = `"${idempotencyKey.replace(/["\\]/g, '\\$&')}"`;
  const isJson = typeof body === 'string';
  // Jest's jsdom may have no `Headers`, and then `fetch` is a mock.
  if (typeof Headers === 'undefined') {
    return { ...(isJson && { 'Content-Type': 'application/json' }), ...given, 'Idempotency-Key': key } as HeadersInit;
  }
  const headers = new Headers(given);
  headers.set('Idempotency-Key', key);
  if (isJson && !headers.has('Content-Type')) headers.set('Content-Type', 'application/json');
  // Only `fetch` knows the boundary between the parts, and a form's type without it is unreadable.
  if (isForm(body) && (body instanceof FormData || /json/i.test(headers.get('Content-Type') ?? ''))) {
    headers.delete('Content-Type');
  }
  return headers;
}

/** The strings and files of which the body is made. */
export function partsOf({ body }: Prepared): (string | Blob)[] {
  return isForm(body) ? [...body].flat() : [body ?? ''];
}
