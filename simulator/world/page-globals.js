export const PAGE_GLOBALS = [
  'globalThis',
  'setTimeout',
  'clearTimeout',
  'queueMicrotask',
  'performance',
  'Date',
  'Math',
  'crypto',
  'navigator',
  'document',
  'console',
];

/** The globals that a page's extensions see, all drawn from its `Platform`. */
export function createPageGlobals(platform) {
  const events = new EventTarget();
  const page = {
    addEventListener: events.addEventListener.bind(events),
    dispatchEvent: events.dispatchEvent.bind(events),
    setTimeout: (action, delayMs = 0) => platform.setTimer(action, delayMs),
    clearTimeout: (cancel) => cancel?.(),
    queueMicrotask: (action) => void Promise.resolve().then(action),
    performance: { now: platform.elapsedMs },
    Date: Object.create(Date, { now: { value: platform.now } }),
    Math: Object.create(Math, { random: { value: platform.random } }),
    crypto: { randomUUID: platform.randomId },
    navigator: { onLine: true },
    document: Object.assign(new EventTarget(), { visibilityState: 'visible' }),
    console: { error: (...parts) => platform.logError(parts.at(-1)) },
  };
  return Object.assign(page, { globalThis: page });
}
