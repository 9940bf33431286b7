import { useMemo } from 'react';
import type { Publisher, PublisherOptions } from 'tabtopics';
import { createSender } from './early-calls.ts';
import { useSource } from './provider.ts';
import { useLatest, useStable, withLatestFunctions } from './stable.ts';
import { useShared } from './use-shared.ts';

/** What `usePublisher` returns. */
export interface UsePublisherResult<V> {
  /** Works from the first render, and is the same function until the topic or the options' data change. */
  publish: Publisher<V>['publish'];
  /** Undefined until it is open. */
  publisher: Publisher<V> | undefined;
  /** Why it failed to open or has closed. The next `publish` opens another, which clears this. */
  error: Error | undefined;
}

/** Keeps a publisher open while the component is mounted, and until its values are stored. */
export function usePublisher<V = unknown>(topic: string, options: PublisherOptions<V> = {}): UsePublisherResult<V> {
  const source = useSource();
  const stableOptions = useStable(options);
  const latest = useLatest(options);
  const { publishers, publish } = useMemo(() => {
    const publishers = source.sessions.derive(
      `The publisher of topic "${topic}"`,
      (session) => session.createPublisher(topic, withLatestFunctions(stableOptions, latest)),
      (publisher) => publisher.close(),
    );
    const publish: Publisher<V>['publish'] = createSender(publishers, (publisher, ...call) =>
      publisher.publish(...call),
    );
    return { publishers, publish };
  }, [source, topic, stableOptions, latest]);
  const { value: publisher, error } = useShared(publishers);
  return { publish, publisher, error };
}
