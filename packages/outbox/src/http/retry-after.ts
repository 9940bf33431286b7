/** A server's slip must not shut the outbox for years, since nothing but `clear` ends this wait. */
const MAX_DELAY_MS = 24 * 60 * 60_000;

// Date.parse finds a date in almost any text. All three of HTTP's forms have a weekday first and a time of day.
const HTTP_DATE = /^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? .+ \d\d:\d\d:\d\d (GMT|\d{4})$/;

function parseDate(text: string | null): number {
  if (!text || !HTTP_DATE.test(text)) return NaN;
  return Date.parse(text.endsWith('GMT') ? text : `${text} GMT`);
}

/** The wait that a reply asks for, or `undefined` if it names no time in the future. */
export function retryAfterMs(headers: Headers): number | undefined {
  const text = headers.get('Retry-After');
  // The device's clock may be wrong, so a date is measured from the server's own where that can be read.
  const nowMs = parseDate(headers.get('Date')) || Date.now();
  const delayMs = /^\d+$/.test(text ?? '') ? Number(text) * 1000 : parseDate(text) - nowMs;
  return delayMs > 0 ? Math.min(delayMs, MAX_DELAY_MS) : undefined;
}
