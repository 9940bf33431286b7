import { ignore } from '@tabtopics/common/waiting';
import type { Message, Session } from 'tabtopics';
import { hasCode } from './storage.ts';

/**
 * Follows topics until the signal aborts. `onMessage` gets `undefined` where messages may have been missed, which
 * includes the time before the subscription took effect.
 */
export async function listen(
  session: Session,
  topicNames: string[],
  onMessage: (message: Message<unknown> | undefined) => void,
  signal: AbortSignal,
): Promise<void> {
  signal.throwIfAborted();
  const subscription = session.createSubscription();
  const noteGap = () => onMessage(undefined);
  const removers = [session.on('reconnecting', noteGap), session.on('reconnected', noteGap)];
  signal.addEventListener('abort', () => {
    for (const remove of removers) remove();
    subscription.cancel().catch(ignore);
  });

  async function read(): Promise<void> {
    try {
      for await (const message of subscription.receive()) onMessage(message);
    } catch (error) {
      if (signal.aborted || !hasCode(error, 'OVERFLOW')) return;
      void read();
      noteGap();
    }
  }
  void read();
  await subscription.subscribe(...topicNames);
  noteGap();
}
