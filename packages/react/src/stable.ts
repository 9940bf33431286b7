import { useInsertionEffect, useRef, useState } from 'react';

type Fields = Record<string, unknown>;

/** Any two functions count as the same, since the latest is the one that gets called. */
function isSame(a: unknown, b: unknown, depth = 0): boolean {
  if (Object.is(a, b) || (typeof a === 'function' && typeof b === 'function')) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b || a.constructor !== b.constructor) return false;
  if (a instanceof Date) return a.getTime() === (b as Date).getTime();
  // A URL or a TrustedScriptURL, which has no fields to compare.
  if (a instanceof RegExp || /URL\]$/.test(Object.prototype.toString.call(a))) return String(a) === String(b);
  // Anything deeper, a cycle included, is refused as an option anyway.
  if (depth > 40) return true;
  const keys = new Set([...Object.keys(a), ...Object.keys(b)]);
  return [...keys].every((key) => isSame((a as Fields)[key], (b as Fields)[key], depth + 1));
}

export function useLatest<T>(value: T): { readonly current: T } {
  const latest = useRef(value);
  useInsertionEffect(() => {
    latest.current = value;
  });
  return latest;
}

/** The same object for as long as its data is the same, so that a literal can be written inline. */
export function useStable<T>(value: T): T {
  const [stable, setStable] = useState({ value });
  if (isSame(stable.value, value)) return stable.value;
  setStable({ value });
  return value;
}

/** As `useStable`, for a value that may differ on every render, such as a random one. */
export function useSteady<T>(value: T): T {
  const shown = useRef(value);
  const steady = isSame(shown.current, value) ? shown.current : value;
  useInsertionEffect(() => {
    shown.current = steady;
  });
  return steady;
}

/** A copy of the options in which each function calls whichever one the latest render gave. */
export function withLatestFunctions<T extends object>(options: T, latest: { readonly current: T }): T {
  const entries = Object.entries(options).map(([key, option]) => {
    if (typeof option !== 'function') return [key, option];
    return [
      key,
      (...parameters: unknown[]) => {
        const current = (latest.current as Fields)[key];
        return (typeof current === 'function' ? current : option)(...parameters);
      },
    ];
  });
  return Object.fromEntries(entries) as T;
}
