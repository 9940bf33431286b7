import type { Publisher, Session, TopicError } from 'tabtopics';
import { DeadLetters } from './dead-letters.ts';
import { unpackForm } from './forms.ts';
import { Sender, type SenderListener } from './sender.ts';
import { SharedState } from './shared-state.ts';
import { openTopics, type Entry, type Topics } from './topics.ts';
import type { OutboxOptions } from './types.ts';

/** All of an outbox that ends with its topics, as when the site's data is cleared, and must then be opened again. */
export interface Parts<V> {
  readonly topics: Topics<V>;
  readonly queue: Publisher<Entry<V>>;
  readonly state: SharedState;
  readonly deadLetters: DeadLetters<V>;
  /** Only the newest outbox of a name in a page has one. */
  sender: Sender<V> | undefined;
  setSending(isSending: boolean): void;
  /** False once any of them has ended. */
  isWhole: boolean;
  /** The topics stay open, since the session's other outboxes of this name have the same handles. */
  close(): Promise<void>;
}

export async function openParts<V>(
  session: Session,
  name: string,
  options: OutboxOptions<V>,
  listener: Omit<SenderListener, 'onLost'> & { onLost(reason?: TopicError): void },
): Promise<Parts<V>> {
  const { orderBy } = options;
  const topics = await openTopics<V>(session, name, !!orderBy);
  const onFailure = 'continue';
  const publishers = await Promise.all([
    topics.pending.createPublisher({
      onFailure,
      orderBy: orderBy ? ({ value }) => orderBy(unpackForm(value)) : { id: 0 },
    }),
    topics.dead.createPublisher({ onFailure, orderBy: { id: 0 } }),
    topics.state.createPublisher({ onFailure }),
    // Only to hear of its topic's end, after which a mapping could make notices be stored.
    topics.notices.createPublisher(),
  ]);
  const [queue, deadPublisher, statePublisher] = publishers;

  function onLost(reason?: TopicError): void {
    if (!parts.isWhole) return;
    parts.isWhole = false;
    listener.onLost(reason);
  }
  const state = new SharedState(statePublisher);
  const parts: Parts<V> = {
    topics,
    queue,
    state,
    deadLetters: new DeadLetters(deadPublisher, queue),
    sender: undefined,
    setSending(isSending) {
      if (!isSending) void parts.sender?.stop();
      parts.sender = isSending
        ? (parts.sender ?? new Sender(topics, state, options, { ...listener, onLost }))
        : undefined;
    },
    isWhole: true,
    async close() {
      parts.isWhole = false;
      // A send that is finishing may still write to the state.
      await Promise.all([parts.sender?.stop(), queue.close()]);
      await Promise.all(publishers.map((publisher) => publisher.close()));
    },
  };
  for (const publisher of publishers) publisher.onClose(onLost);
  return parts;
}
