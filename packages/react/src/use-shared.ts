import { useEffect, useInsertionEffect, useReducer, useSyncExternalStore } from 'react';
import { PENDING, type Lease, type Opening, type Shared } from './shared.ts';

const getPending = () => PENDING;
const subscribeToNothing = () => () => {};

/** Holds it open while the component is mounted and shown. The result is empty until it opens, and on the server. */
export function useShared<T extends object>(shared: Shared<T> | undefined): Opening<T> {
  const opening = useSyncExternalStore<Opening<T>>(
    shared?.subscribe ?? subscribeToNothing,
    shared?.getOpening ?? getPending,
    getPending,
  );
  useEffect(() => {
    if (!shared) return;
    let held: Lease<T> | undefined;
    const hold = () => {
      held?.release();
      held = shared.acquire();
    };
    hold();
    const stopFollowing = shared.onRenewal(hold);
    return () => {
      stopFollowing();
      held?.release();
    };
  }, [shared]);

  // A hidden <Activity> ends every other effect, and may be shown again without rendering, with what has since closed.
  const [, render] = useReducer((count: number) => count + 1, 0);
  useInsertionEffect(() => shared?.subscribe(() => shared.getOpening() === PENDING && render()), [shared]);
  // Ahead of other effects, which may answer the error with a call.
  useInsertionEffect(() => opening.noteReported?.(), [opening]);
  return opening;
}
