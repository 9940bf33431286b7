import { useMemo, useSyncExternalStore } from 'react';
import type { Outbox, OutboxItem } from 'tabtopics/outbox';

/** The options of `useOutboxItems`. */
export interface UseOutboxItemsOptions {
  /** How many of the oldest values to give. Default 1,000. */
  limit?: number;
}

const NO_ITEMS: never[] = [];

/** The pending and dead values of the outbox from `useOutbox`, oldest first. Empty until that is open. */
export function useOutboxItems<V>(
  outbox: Pick<Outbox<V>, 'watch' | 'isActive'> | undefined,
  { limit }: UseOutboxItemsOptions = {},
): readonly OutboxItem<V>[] {
  const store = useMemo(() => {
    let items: OutboxItem<V>[] = NO_ITEMS;
    function subscribe(onChange: () => void): () => void {
      if (!outbox?.isActive()) return () => {};
      const show = (latest: OutboxItem<V>[]) => {
        items = latest;
        onChange();
      };
      return outbox.watch(show, { limit });
    }
    return { subscribe, getItems: () => items };
  }, [outbox, limit]);
  return useSyncExternalStore(store.subscribe, store.getItems, () => NO_ITEMS);
}
