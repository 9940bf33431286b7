import { useEffect, useMemo, useState } from 'react';
import { TopicError, type Message, type Subscription } from 'tabtopics';
import { useSource } from './provider.ts';
import { useStable } from './stable.ts';
import { useMessages } from './use-messages.ts';
import { useShared } from './use-shared.ts';

/** The options of `useSubscription`. */
export interface UseSubscriptionOptions<V> {
  /** Topic names. */
  channels?: string[];
  /** Patterns of topic names, such as `'chat.*'`. */
  patterns?: string[];
  /** How many of the latest messages to keep. Default 100; with 0, messages cause no render. */
  limit?: number;
  /** Called for every message, kept or not. */
  onMessage?(message: Message<V>): void;
}

/** What `useSubscription` returns. */
export interface UseSubscriptionResult<V> {
  /** Oldest first, and only for the present names and session. */
  messages: Message<V>[];
  /** The present names are registered, and messages are being read. */
  isReady: boolean;
  /** Why it failed to subscribe or has stopped. */
  error: Error | undefined;
}

const DEFAULT_LIMIT = 100;

/** Adds before it removes, and leaves the names that stay alone, so that no message for those is missed. */
async function setNames(subscription: Subscription<unknown>, channels: string[], patterns: string[]): Promise<void> {
  const staleChannels = [...subscription.getChannels()].filter((name) => !channels.includes(name));
  const stalePatterns = [...subscription.getPatterns()].filter((name) => !patterns.includes(name));
  await Promise.all([
    channels.length && subscription.subscribe(...channels),
    patterns.length && subscription.pSubscribe(...patterns),
    staleChannels.length && subscription.unsubscribe(...staleChannels),
    stalePatterns.length && subscription.pUnsubscribe(...stalePatterns),
  ]);
}

function checkOptions({ channels = [], patterns = [], limit = 0, onMessage, ...rest }: UseSubscriptionOptions<never>) {
  const [problem] = [
    ...Object.keys(rest).map((key) => `${key} is unknown`),
    !Array.isArray(channels) && 'channels must be an array',
    !Array.isArray(patterns) && 'patterns must be an array',
    !(Number.isInteger(limit) && limit >= 0) && 'limit must be an integer of 0 or more',
    onMessage !== undefined && typeof onMessage !== 'function' && 'onMessage must be a function',
  ].filter(Boolean);
  if (problem) throw new TopicError('INVALID_ARGUMENT', `useSubscription: options.${problem}.`);
}

/** The latest live messages for some names and patterns. */
export function useSubscription<V = unknown>(options: UseSubscriptionOptions<V>): UseSubscriptionResult<V> {
  checkOptions(options);
  const { sessions } = useSource();
  // A stream ends quietly when its session closes.
  const sessionError = useShared(sessions).error;
  const names = useStable({ channels: options.channels ?? [], patterns: options.patterns ?? [] });
  const subscriptions = useMemo(
    () =>
      sessions.derive(
        'The subscription',
        async (session) => session.createSubscription<V>(),
        (subscription) => subscription.cancel().catch(() => {}),
      ),
    [sessions],
  );
  const { value: subscription, error } = useShared(subscriptions);
  const { messages, error: streamError } = useMessages(
    subscription,
    names,
    options.limit ?? DEFAULT_LIMIT,
    options.onMessage,
  );
  const [outcome, setOutcome] = useState<{ subscription: unknown; names: unknown; error?: Error }>();

  useEffect(() => {
    if (!subscription) return;
    let isCurrent = true;
    setNames(subscription, names.channels, names.patterns).then(
      () => isCurrent && setOutcome({ subscription, names }),
      (cause: Error) => isCurrent && setOutcome({ subscription, names, error: cause }),
    );
    return () => void (isCurrent = false);
  }, [subscription, names]);

  const current = outcome && outcome.subscription === subscription && outcome.names === names ? outcome : undefined;
  const failure = error ?? current?.error ?? streamError ?? sessionError;
  return { messages, isReady: !!current && !failure, error: failure };
}
