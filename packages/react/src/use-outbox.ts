import { useEffect, useMemo, useState } from 'react';
import { createOutbox } from 'tabtopics/outbox';
import type { BatchOutboxOptions, Outbox, OutboxOptions, OutboxState } from 'tabtopics/outbox';
import { createSender } from './early-calls.ts';
import { useSource } from './provider.ts';
import { useLatest, useStable, withLatestFunctions } from './stable.ts';
import { useShared } from './use-shared.ts';

/** What `useOutbox` returns: the outbox's state in every tab, and the means to add to it. */
export interface UseOutboxResult<V, R = unknown> extends OutboxState {
  /** Works from the first render, and is the same function until the name or the options' data change. */
  enqueue: Outbox<V>['enqueue'];
  /** Undefined until it is open. */
  outbox: Outbox<V, R> | undefined;
  /** Why it failed to open or has closed. The next `enqueue` opens another, which clears this. */
  error: Error | undefined;
}

const EMPTY: OutboxState = { pending: 0, dead: 0, paused: false };

/** Keeps an outbox open while the component is mounted, and renders with its counts and what blocks it. */
export function useOutbox<V = unknown, R = unknown>(
  name: string,
  options: OutboxOptions<V, R> | BatchOutboxOptions<V, R>,
): UseOutboxResult<V, R> {
  const source = useSource();
  const stableOptions = useStable(options);
  const latest = useLatest(options);
  const { outboxes, enqueue } = useMemo(() => {
    const outboxes = source.sessions.derive(
      `Outbox "${name}"`,
      (session) => createOutbox(session, name, withLatestFunctions(stableOptions, latest)) as Promise<Outbox<V, R>>,
      (outbox) => outbox.close(),
    );
    const enqueue: Outbox<V>['enqueue'] = createSender(outboxes, (outbox, ...call) => outbox.enqueue(...call));
    return { outboxes, enqueue };
  }, [source, name, stableOptions, latest]);
  const { value: outbox, error } = useShared(outboxes);
  const [seen, setSeen] = useState<{ outbox: Outbox<V, R>; state: OutboxState }>();
  useEffect(() => outbox?.onChange((state) => setSeen({ outbox, state })), [outbox]);
  return { ...(seen && seen.outbox === outbox ? seen.state : EMPTY), enqueue, outbox, error };
}
