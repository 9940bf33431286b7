// What the bridge keeps in topics of its own. docs/guides/nats.md specifies it.
import { TopicError, type NamedTopic, type Session, type TopicConfig } from 'tabtopics';
import type { Settings } from './options.ts';
import type { SetAside } from './types.ts';

/** How long a hung tab keeps the work from the others. */
export const TAKEOVER_MS = 10_000;

/** In full, so that an app's mapping for `'*'` cannot make these topics forget. */
export const OWN_CONFIG: TopicConfig = {
  channelCount: 1,
  subscriberGroups: [],
  elementCalculator: 'binary',
  capacity: Infinity,
  expiryMs: Infinity,
  durability: 'relaxed',
};

/** The topic whose groups elect the working tab. It holds no values. */
export function openHome(session: Session, { homeTopic }: Settings): Promise<NamedTopic<null>> {
  return session.getTopic(homeTopic, { ...OWN_CONFIG, retainConsumed: false, subscriberTimeoutMs: TAKEOVER_MS });
}

/** Names this device's copy of the topic. Every tab gets the status of the first publish, and an id is never reused. */
export async function readSenderId(home: NamedTopic<null>): Promise<string> {
  const publisher = await home.createPublisher();
  const status = await publisher.publish(null, { dedupeKey: 'sender' }).finally(() => publisher.close());
  return status.id;
}

/** Stores a dead letter once, however often it is given. Resolves to it as stored. */
export async function storeDeadLetter(session: Session, settings: Settings, letter: SetAside): Promise<SetAside> {
  const topic = await session.getTopic<SetAside>(settings.deadLetter, { retainConsumed: true });
  const publisher = await topic.createPublisher({ orderBy: { id: 0 }, failOnFull: true });
  const options = { dedupeKey: `${letter.direction} ${letter.id}` };
  try {
    await publisher.publish(letter, options);
    return letter;
  } catch (error) {
    if (!isAboutValue(error)) throw error;
    const message = `${letter.error.message} It could not be kept: ${error.message}`;
    const bare = { ...letter, value: undefined, error: { ...letter.error, message } };
    await publisher.publish(bare, options);
    return bare;
  } finally {
    await publisher.close();
  }
}

/** Whether the value itself was refused, so that trying again cannot help. */
export function isAboutValue(error: unknown): error is TopicError {
  return error instanceof TopicError && (error.code === 'INVALID_VALUE' || error.code === 'TOO_LARGE');
}
