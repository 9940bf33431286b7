import { useEffect, useInsertionEffect, useMemo, useRef, useState } from 'react';
import type { ConsumeOptions, Handler, Subscriber, SubscriberOptions } from 'tabtopics';
import { useSource } from './provider.ts';
import { useLatest, useStable, withLatestFunctions } from './stable.ts';
import { useShared } from './use-shared.ts';

/** The options of `createSubscriber` and of `consume`, and a switch. */
export interface UseSubscriberOptions<V, U = V> extends SubscriberOptions<V, U>, ConsumeOptions {
  /** While false, there is no subscriber. */
  enabled?: boolean;
}

/** What `useSubscriber` returns. */
export interface UseSubscriberResult<U> {
  /** Undefined until it is open. */
  subscriber: Subscriber<U> | undefined;
  /** The channels that it owns. */
  channels: number[];
  /** Why it failed to open or has stopped. */
  error: Error | undefined;
}

const NO_CHANNELS: number[] = [];

/** Consumes a topic while the component is mounted. Only a change of topic, or of the options' data, resubscribes. */
export function useSubscriber<V = unknown, U = V>(
  topic: string,
  handler: Handler<U>,
  options: UseSubscriberOptions<V, U> = {},
): UseSubscriberResult<U> {
  const source = useSource();
  const stableOptions = useStable(options);
  const latestOptions = useLatest(options);
  const latestHandler = useLatest(handler);
  const [, setAssigned] = useState(NO_CHANNELS);
  const [failure, setFailure] = useState<{ subscriber: Subscriber<U>; error: Error }>();

  const { subscribers, consumeOptions } = useMemo(() => {
    const { enabled, concurrency, retry, deadLetter, countInterruptions, onError, ...subscriberOptions } =
      withLatestFunctions(stableOptions, latestOptions);
    const onChannelsAssigned: typeof subscriberOptions.onChannelsAssigned = (...call) => {
      setAssigned(call[0]);
      return subscriberOptions.onChannelsAssigned?.(...call);
    };
    const subscribers = source.sessions.derive(
      `The subscriber of topic "${topic}"`,
      (session) => session.createSubscriber<V, U>(topic, { ...subscriberOptions, onChannelsAssigned }),
      (subscriber) => subscriber.close(),
    );
    return {
      subscribers: enabled === false ? undefined : subscribers,
      consumeOptions: { concurrency, retry, deadLetter, countInterruptions, onError },
    };
  }, [source, topic, stableOptions, latestOptions]);
  const { value: subscriber, error } = useShared(subscribers);

  // Consuming starts only once the open subscriber has rendered, so a component that has gone handles nothing.
  const consumed = useRef<Subscriber<U>>(undefined);
  useEffect(() => {
    // The consumer ends with its subscriber: stopping it would abort a running handler. So a second setup keeps it.
    if (!subscriber || consumed.current === subscriber) return;
    consumed.current = subscriber;
    const consume = async () => subscriber.consume((...call) => latestHandler.current(...call), consumeOptions).done;
    consume().catch((cause: Error) => {
      setFailure({ subscriber, error: cause });
      return subscriber.close();
    });
  }, [subscriber, consumeOptions, latestHandler]);

  // Releasing would close it too, but late enough for another value to start. StrictMode does not repeat this effect.
  useInsertionEffect(() => () => void subscriber?.close(), [subscriber]);

  return {
    subscriber,
    channels: useStable(subscriber?.getChannels() ?? NO_CHANNELS),
    error: failure && failure.subscriber === subscriber ? failure.error : error,
  };
}
