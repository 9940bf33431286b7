import { useMemo, useSyncExternalStore } from 'react';
import type { SharedMap } from 'tabtopics/state';
import { storeFor } from './map-store.ts';
import { useSource } from './provider.ts';
import { useShared } from './use-shared.ts';

/** What `useMap` returns. */
export interface UseMapResult<V> {
  /** Keys and values in key order. Empty until the map is open, and the same array until it changes. */
  entries: readonly (readonly [string, V])[];
  /** For writing. Undefined until it is open. */
  map: SharedMap<V> | undefined;
  /** Why it failed to open or has closed. */
  error: Error | undefined;
}

const NO_ENTRIES: never[] = [];

/** Keeps a map open while the component is mounted, and renders when any tab changes it. */
export function useMap<V = unknown>(name: string): UseMapResult<V> {
  const { sessions } = useSource();
  const store = useMemo(() => storeFor(sessions, name), [sessions, name]);
  const { value: map, error } = useShared(store.shared);
  const entries = useSyncExternalStore(
    store.subscribe,
    () => store.getEntries() ?? NO_ENTRIES,
    () => NO_ENTRIES,
  );
  return { entries, map, error } as UseMapResult<V>;
}
