import { afterEach, expect, test, vi } from 'vitest';
import { retryAfterMs } from './retry-after.ts';

afterEach(() => vi.useRealTimers());

test.for([
  ['120', 120_000],
  ['9'.repeat(400), 86_400_000],
  ['Sun, 06 Nov 2044 08:49:37 GMT', 37_000],
  ['Sunday, 06-Nov-44 08:49:37 GMT', 37_000],
  ['Sun Nov  6 08:49:37 2044', 37_000],
  ...['0', '-5', '1.5', '1e3', '', 'soon', 'soon 2099', '2099-01-01', 'Sun, 99 Nov 2044 08:49:37 GMT'].map((junk) => [
    junk,
  ]),
  ['Sun, 06 Nov 2044 08:48:00 GMT'],
])('Retry-After: %s', ([text, expectedMs]) => {
  vi.useFakeTimers({ now: Date.UTC(2044, 10, 6, 8, 49) });
  expect(retryAfterMs(new Headers({ 'Retry-After': text }))).toBe(expectedMs);
});

test("a date is measured from the server's clock", () => {
  const headers = { Date: 'Sun, 06 Nov 1994 08:49:00 GMT', 'Retry-After': 'Sun, 06 Nov 1994 08:49:37 GMT' };
  expect(retryAfterMs(new Headers(headers))).toBe(37_000);
});
