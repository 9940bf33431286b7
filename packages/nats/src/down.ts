// The stream's messages to the local topic.
import { Match, type Msg } from '@nats-io/nats-core';
import { onAbort, unlessAborted } from '@tabtopics/common/waiting';
import type { Publisher } from 'tabtopics';
import type { Leadership } from 'tabtopics/leader';
import { transaction } from 'tabtopics/state';
import { whenAnswered } from './answers.ts';
import { CheckpointStore } from './checkpoint.ts';
import { ORIGIN, setAside, type Context } from './context.ts';
import { Cursor } from './cursor.ts';
import { ID_HEADER, KEY_HEADER, PLACE_HEADER, SENDER_HEADER } from './headers.ts';
import { checkKey, formatKey, parseKey, parsePlace } from './headers.ts';
import { decodeJson } from './json.ts';
import { MAX_NAME_LENGTH } from './options.ts';
import { Reader, type Delivery } from './reader.ts';
import { Repeats } from './repeats.ts';
import { isAboutValue } from './storage.ts';
import { checkStream } from './stream.ts';

/** On the empty message that `subject_delete_marker_ttl` has the server leave in place of a subject's last. */
const MARKER_HEADER = 'Nats-Marker-Reason';

/** Far less than it takes to lose the lead. */
const FRESH_ANSWER_MS = 2000;

interface Arrival {
  delivery: Delivery;
  value: unknown;
  orderId: string | number;
}

/**
 * Publishes the subject's messages until the term ends or something fails. The checkpoint is
 * stored after each batch, so a crash between the two repeats one batch at most, and its dedupe keys absorb that.
 * The values stay out of the checkpoint's transaction, which could neither take those keys nor wait for room.
 */
export async function bringDown(context: Context, term: Leadership): Promise<void> {
  const { session, settings, reporter } = context;
  const { signal } = term;
  const store = await CheckpointStore.open(session, settings, term);
  const cursor = new Cursor(settings.subject, store.latest?.cursor, (gap) => reporter.emit('gap', gap));
  const repeats = new Repeats(store.latest?.runs);
  let publisher: Publisher<unknown> | undefined;
  let reader: Reader | undefined;

  async function save(isCaughtUp: boolean): Promise<void> {
    if (isCaughtUp) cursor.noteCaughtUp();
    await store.save(cursor.stored, () => repeats.toStored());
  }

  try {
    publisher = await context.topic.createPublisher();
    for (;;) {
      const stream = await whenAnswered(context, context.manager.streams.info(settings.stream), signal);
      checkStream(settings, 'down', stream);
      const isSameStream = cursor.noteStream(stream);
      if (!reader || !isSameStream) {
        reader?.close();
        reader = await Reader.open(context, stream.config, cursor.stored, signal);
        await save(reader.isCaughtUp);
        if (reader.isCaughtUp) reporter.noteRecovery('down');
      }
      for await (const batch of reader.pull()) {
        for (const { sequence, timeMs, pending } of batch) cursor.noteMessage(sequence, timeMs, pending);
        const fresh = batch.filter(({ message }) => isFresh(message, context.senderId, repeats));
        await deliver(context, term, publisher, fresh);
        await save(reader.isCaughtUp);
        reporter.noteRecovery('down');
      }
      await save(reader.isCaughtUp);
    }
  } finally {
    reader?.close();
    await Promise.all([publisher?.close(), store.close()]);
  }
}

/** Some clients change the case of a header's name. */
function headerOf(message: Msg, name: string): string {
  try {
    return message.headers?.get(name, Match.IgnoreCase) ?? '';
  } catch {
    // The server passes on header blocks that this client refuses to parse.
    return '';
  }
}

function isFresh(message: Msg, ownId: string, repeats: Repeats): boolean {
  const sender = headerOf(message, SENDER_HEADER);
  if (sender === ownId || (!message.data.length && headerOf(message, MARKER_HEADER))) return false;
  const place = sender && sender.length <= MAX_NAME_LENGTH && parsePlace(headerOf(message, PLACE_HEADER));
  return !(place && repeats.note(sender, place));
}

/** Resolves when each message is stored in the topic or set aside. */
async function deliver(
  context: Context,
  term: Leadership,
  publisher: Publisher<unknown>,
  batch: Delivery[],
): Promise<void> {
  const { signal } = term;
  const arrivals: Arrival[] = [];
  for (const delivery of batch) {
    try {
      arrivals.push(await unlessAborted(decode(context, delivery), signal));
    } catch (error) {
      signal.throwIfAborted();
      await setMessageAside(context, delivery, error);
    }
  }
  if (!arrivals.length) return;

  await confirmLead(context, term);
  // A full topic can hold these up for any time, and they must not outlast the term.
  const waits = arrivals.map(() => new AbortController());
  const forget = onAbort(signal, () => waits.forEach((wait) => wait.abort(signal.reason)));
  let storedCount = 0;
  const storing = arrivals.map(async ({ delivery, value, orderId }, index) => {
    const dedupeKey = dedupeKeyOf(context.settings.stream, delivery);
    try {
      await publisher.publish(value, { orderId, dedupeKey, origin: ORIGIN, signal: waits[index]!.signal });
      storedCount++;
    } catch (error) {
      if (!isAboutValue(error)) throw error;
      await setMessageAside(context, delivery, error);
    }
  });
  await Promise.all(storing).finally(forget);
  context.reporter.count('received', storedCount);
}

/** A tab that has been hung may have messages to handle before it hears that it was replaced. */
async function confirmLead({ session }: Context, term: Leadership): Promise<void> {
  for (let askedAtMs = -Infinity; Date.now() - askedAtMs > FRESH_ANSWER_MS;) {
    askedAtMs = Date.now();
    const asking = transaction(session, (tx) => term.fence(tx));
    await unlessAborted(asking, term.signal);
  }
}

async function decode({ settings: { codec, orderBy } }: Context, delivery: Delivery): Promise<Arrival> {
  const { message } = delivery;
  const value = codec ? await codec.decode(bodyOf(message)) : decodeJson(message.data);
  const key = headerOf(message, KEY_HEADER) || (orderBy ? formatKey(checkKey(orderBy(value))) : '0');
  return { delivery, value, orderId: parseKey(key) };
}

/** A copy, since the client's bytes are a view of a larger buffer, all of which would be stored with them. */
function bodyOf(message: Msg): Uint8Array {
  return new Uint8Array(message.data);
}

/** The time tells apart two streams that have had one name. */
function nameOf(stream: string, { sequence, timeMs }: Delivery): string {
  return `${stream}/${sequence}@${timeMs}`;
}

function dedupeKeyOf(stream: string, delivery: Delivery): string {
  const id = headerOf(delivery.message, ID_HEADER);
  const key = `nats:${stream} ${id}`;
  return id && key.length <= MAX_NAME_LENGTH ? key : `nats:${nameOf(stream, delivery)}`;
}

function setMessageAside(context: Context, delivery: Delivery, cause: unknown): Promise<void> {
  const { message, sequence, timeMs: timestamp } = delivery;
  const source = { id: nameOf(context.settings.stream, delivery), subject: message.subject, sequence, timestamp };
  return setAside(context, { direction: 'down', value: bodyOf(message), group: null, channel: 0, ...source }, cause);
}
