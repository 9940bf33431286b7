import { logError } from '@tabtopics/common/callbacks';
import { useCallback, useEffect, useMemo, useRef, useState, useSyncExternalStore } from 'react';
import type { Dispatch, SetStateAction } from 'react';
import { TopicError } from 'tabtopics';
import type { SharedMap } from 'tabtopics/state';
import { storeFor, type MapStore } from './map-store.ts';
import { useSource } from './provider.ts';
import { useLatest, useSteady } from './stable.ts';
import { useShared } from './use-shared.ts';

/** The third item that `useSharedState` returns. */
export interface SharedStateStatus {
  /** The map is open, so the value is what is stored, or the fallback because nothing is. */
  isReady: boolean;
  /** Why the map failed to open or has closed, or why the last write failed and was undone. */
  error: Error | undefined;
}

/** The value, its setter and its status. Setting `undefined` removes the key. */
export type UseSharedStateResult<V> = [value: V, setValue: Dispatch<SetStateAction<V>>, status: SharedStateStatus];

/**
 * `useState` for one key of a map, which is given by name or already open. Every tab sees the value, and it outlasts a
 * reload. `fallback` stands in while the key has no value, and is never written.
 */
export function useSharedState<V>(
  map: string | SharedMap<V>,
  key: string,
  fallback: V | (() => V),
): UseSharedStateResult<V> {
  if (typeof key !== 'string' || !key || !(typeof map === 'string' || typeof map?.subscribe === 'function')) {
    throw new TopicError('INVALID_ARGUMENT', 'useSharedState needs a map or its name, then a key that is a string.');
  }
  const { sessions } = useSource();
  const store = useMemo(() => storeFor(sessions, map as string | SharedMap<unknown>), [sessions, map]);
  const opening = useShared(store.shared);
  const stored = useSyncExternalStore(
    store.subscribe,
    () => store.get(key) as V | undefined,
    () => undefined,
  );

  const steady = useSteady(fallback);
  const initial = useMemo(() => (typeof steady === 'function' ? (steady as () => V)() : steady), [steady, key]);
  const latestInitial = useLatest(initial);

  const [failure, setFailure] = useState<{ store: MapStore; key: string; error: Error }>();
  const writer = useRef({ isMounted: false, hasFailed: false }).current;
  useEffect(() => {
    writer.isMounted = true;
    return () => void (writer.isMounted = false);
  }, [writer]);

  const setValue = useCallback(
    (action: SetStateAction<V>) => {
      store
        .write(key, typeof action === 'function' ? fromFallback(action as Change<V>, latestInitial.current) : action)
        .then(
          () => {
            if (writer.hasFailed) setFailure(undefined);
            writer.hasFailed = false;
          },
          (error: Error) => {
            writer.hasFailed = true;
            setFailure({ store, key, error });
            if (!writer.isMounted) logError(error);
          },
        );
    },
    [store, key, latestInitial, writer],
  );

  const error = opening.error ?? (failure?.store === store && failure.key === key ? failure.error : undefined);
  return [stored === undefined ? initial : stored, setValue, { isReady: !!opening.value && !opening.error, error }];
}

type Change<V> = (current: V) => V;

function fromFallback<V>(change: Change<V>, fallback: V): Change<V | undefined> {
  return (current) => {
    if (current !== undefined) return change(current);
    const next = change(fallback);
    return Object.is(next, fallback) ? undefined : next;
  };
}
