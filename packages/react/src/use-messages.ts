import { logError } from '@tabtopics/common/callbacks';
import { useEffect, useMemo, useRef, useState } from 'react';
import type { Message, Subscription } from 'tabtopics';
import { useLatest } from './stable.ts';

export interface Names {
  channels: string[];
  patterns: string[];
}

interface Feed<V> {
  subscription: Subscription<V> | undefined;
  messages: Message<V>[];
  error?: Error;
}

/** A burst renders at this pace, however many messages it has. */
const RENDER_INTERVAL_MS = 16;

function isFor({ channels, patterns }: Names, { channel, pattern }: Message<unknown>): boolean {
  return pattern === undefined ? channels.includes(channel) : patterns.includes(pattern);
}

/** The same object if nothing has to go. */
function narrow<V>(feed: Feed<V>, subscription: Subscription<V> | undefined, names: Names): Feed<V> {
  if (feed.subscription !== subscription) return { subscription, messages: [] };
  const messages = feed.messages.filter((message) => isFor(names, message));
  return messages.length === feed.messages.length ? feed : { ...feed, messages };
}

/** Reads a subscription, and keeps its latest messages for the present names alone. */
export function useMessages<V>(
  subscription: Subscription<V> | undefined,
  names: Names,
  limit: number,
  onMessage: ((message: Message<V>) => void) | undefined,
): Omit<Feed<V>, 'subscription'> {
  const latest = useLatest({ subscription, names, limit, onMessage });
  const [stored, setStored] = useState<Feed<V>>({ subscription, messages: [] });
  // While rendering, since an effect would let one frame show the old messages under the new names.
  const feed = useMemo(() => narrow(stored, subscription, names), [stored, subscription, names]);
  if (feed !== stored) setStored(feed);

  const unrendered = useRef<Message<V>[]>([]);
  useEffect(() => {
    unrendered.current = unrendered.current.filter((message) => isFor(names, message));
  }, [names]);

  useEffect(() => {
    if (!subscription) return;
    const stream = subscription.receive()[Symbol.asyncIterator]();
    let isMounted = true;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const isWanted = (message: Message<V>) =>
      isMounted && latest.current.subscription === subscription && isFor(latest.current.names, message);
    const update = (change: (kept: Feed<V>) => Feed<V>) =>
      setStored((kept) => (kept.subscription === subscription ? change(kept) : kept));
    const render = () => {
      const added = unrendered.current.splice(0);
      const { limit } = latest.current;
      timer = added.length ? setTimeout(render, RENDER_INTERVAL_MS) : undefined;
      if (added.length)
        update((kept) => ({ ...kept, messages: limit ? [...kept.messages, ...added].slice(-limit) : [] }));
    };
    const read = async () => {
      for (let next = await stream.next(); !next.done && isMounted; next = await stream.next()) {
        try {
          if (isWanted(next.value)) latest.current.onMessage?.(next.value);
        } catch (cause) {
          logError(cause);
        }
        const { limit } = latest.current;
        // Asked again, since `onMessage` may have changed the names.
        if (!limit || !isWanted(next.value)) continue;
        if (unrendered.current.push(next.value) > 2 * limit) unrendered.current = unrendered.current.slice(-limit);
        if (timer === undefined) render();
      }
    };
    read().catch((error: Error) => isMounted && update((kept) => ({ ...kept, error })));
    return () => {
      isMounted = false;
      unrendered.current = [];
      clearTimeout(timer);
      void stream.return?.();
    };
  }, [subscription, latest]);

  return feed;
}
