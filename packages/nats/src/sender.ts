import {
  DiscardPolicy,
  JetStreamApiError,
  type JetStreamClient,
  type PubAck,
  type StreamConfig,
} from '@nats-io/jetstream';
import { headers as createHeaders, type MsgHdrs } from '@nats-io/nats-core';
import { unlessAborted } from '@tabtopics/common/waiting';
import { TopicError, type Element } from 'tabtopics';
import { CLIENT_TIMEOUT_MS, whenAnswered } from './answers.ts';
import { ORIGIN, setAside, type Context } from './context.ts';
import { bridgeError } from './errors.ts';
import { ID_HEADER, KEY_HEADER, PLACE_HEADER, SENDER_HEADER, checkKey, formatKey, type Place } from './headers.ts';
import { encodeJson, tooLarge } from './json.ts';
import type { Pipeline } from './pipeline.ts';
import { limitReached, sizeLimitOf, storedSubjectOf } from './stream.ts';

/** The client's timeout gets longer for each byte ahead of the acknowledgement. */
const SLOWEST_BYTES_PER_MS = 8;
/** `NATS/1.0` and two line ends; then for each header, a colon, a space and a line end. */
const HEADER_BLOCK_BYTES = 12;
const HEADER_LINE_BYTES = 4;
/** JetStream's codes for a message, and a header block, over the stream's limit. */
const TOO_LARGE_CODES = [10054, 10097];

const utf8 = /* @__PURE__ */ new TextEncoder();

/** Turns each element into a message, or sets it aside, and adds it to the pipeline. */
export class Sender {
  readonly #context: Context;
  readonly #client: JetStreamClient;
  readonly #stream: StreamConfig;
  readonly #pipeline: Pipeline;
  readonly #signal: AbortSignal;
  readonly #maxBytes: number;
  #ackCount = 0;

  constructor(context: Context, stream: StreamConfig, pipeline: Pipeline, signal: AbortSignal) {
    this.#context = context;
    this.#client = context.manager.jetstream();
    this.#stream = stream;
    this.#pipeline = pipeline;
    this.#signal = signal;
    const [, streamBytes] = sizeLimitOf(context.settings.subject, stream);
    this.#maxBytes = Math.min(streamBytes, context.connection.info?.max_payload ?? Infinity);
  }

  takeAckCount(): number {
    const count = this.#ackCount;
    this.#ackCount = 0;
    return count;
  }

  /** Returns a promise only while a codec is at work. The next element must wait for it. */
  forward(element: Element<unknown>): Promise<void> | void {
    this.#signal.throwIfAborted();
    if (element.origin === ORIGIN) return this.#pipeline.add(element);
    const { codec } = this.#context.settings;
    const refuse = (error: unknown) => {
      this.#signal.throwIfAborted();
      this.#pipeline.add(element, this.#setAside(element, error));
    };
    try {
      const body = codec ? codec.encode(element.value) : encodeJson(element.value, this.#maxBytes);
      if (typeof body === 'string' || body instanceof Uint8Array) return this.#send(element, body);
      return unlessAborted(body, this.#signal)
        .then((encoded) => this.#send(element, encoded))
        .catch(refuse);
    } catch (error) {
      refuse(error);
    }
  }

  #send(element: Element<unknown>, encoded: unknown): void {
    this.#signal.throwIfAborted();
    const body = typeof encoded === 'string' ? utf8.encode(encoded) : encoded;
    if (!(body instanceof Uint8Array)) {
      throw new TopicError('INVALID_VALUE', 'codec.encode must return a Uint8Array or a string.');
    }
    const { headers, headerBytes } = this.#headersFor(element);
    const bytes = headerBytes + body.length;
    if (bytes > this.#maxBytes) throw tooLarge(this.#maxBytes);

    const timeout = CLIENT_TIMEOUT_MS + Math.ceil((this.#pipeline.bytes + bytes) / SLOWEST_BYTES_PER_MS);
    // The client sends the bytes later, and a codec may use its buffer again before then.
    const payload = body === encoded ? new Uint8Array(body) : body;
    const publish = () => this.#client.publish(this.#context.settings.subject, payload, { headers, timeout });
    const mustAsk = this.#stream.discard === DiscardPolicy.New && this.#stream.num_replicas > 1;
    const outcome = (mustAsk ? this.#checkRoom(bytes).then(publish) : publish()).then(
      (ack) => this.#takeAck(ack),
      (error: unknown) => {
        if (!isTooLarge(error)) throw error;
        return this.#setAside(element, error);
      },
    );
    this.#pipeline.add(element, outcome, bytes);
  }

  /** A cluster of nats-server 2.10 that refuses a message takes no other with its id for the whole duplicate window. */
  async #checkRoom(bytes: number): Promise<void> {
    const { manager, settings } = this.#context;
    const counting = { subjects_filter: storedSubjectOf(settings.subject, this.#stream) };
    const stream = await whenAnswered(this.#context, manager.streams.info(settings.stream, counting), this.#signal);
    const limit = limitReached(settings.subject, bytes, stream);
    if (limit) throw bridgeError(settings, 'STORAGE_FAILED', `stream "${settings.stream}" is full, at its ${limit}.`);
  }

  /** The client takes any reply without an error for success. Only a sequence in this stream means stored. */
  #takeAck({ stream, seq }: PubAck): void {
    const { settings } = this.#context;
    if (stream !== settings.stream) {
      const other = stream ? `stream "${stream}"` : 'a subscriber';
      const message = `${other} answers on subject "${settings.subject}", in place of stream "${settings.stream}".`;
      throw bridgeError(settings, 'INVALID_ARGUMENT', `${message} Check the server's mappings and services.`);
    }
    if (!(seq > 0)) {
      const message = `stream "${stream}" has not stored a value, but may remember its id until duplicate_window ends.`;
      throw bridgeError(settings, 'STORAGE_FAILED', message);
    }
    this.#ackCount++;
  }

  #headersFor(element: Element<unknown>): { headers: MsgHdrs; headerBytes: number } {
    const { id, channel, timestamp, position, value } = element;
    const { senderId, settings } = this.#context;
    const previous = this.#pipeline.previousOf(element);
    const place: Place = previous ? [channel, timestamp, position, previous] : [channel, timestamp, position];
    const key = settings.orderBy ? formatKey(checkKey(settings.orderBy(value))) : String(channel);

    const headers = createHeaders();
    let headerBytes = HEADER_BLOCK_BYTES;
    const add = (name: string, text: string, textBytes = text.length) => {
      headers.append(name, text);
      headerBytes += name.length + textBytes + HEADER_LINE_BYTES;
    };
    add(ID_HEADER, id);
    add(SENDER_HEADER, senderId);
    add(PLACE_HEADER, JSON.stringify(place));
    // Last, since a server looks for a header at the first place where its name occurs, even within a value.
    add(KEY_HEADER, key, key.startsWith('"') ? utf8.encode(key).length : key.length);
    return { headers, headerBytes };
  }

  #setAside({ value, id, channel, timestamp }: Element<unknown>, cause: unknown): Promise<void> {
    const { group } = this.#context.settings;
    return setAside(this.#context, { direction: 'up', value, id, group, channel, timestamp }, cause);
  }
}

function isTooLarge(error: unknown): boolean {
  // The store's own refusal has a general code, and some versions spell it "to large".
  return (
    error instanceof JetStreamApiError && (TOO_LARGE_CODES.includes(error.code) || /too? large/.test(error.message))
  );
}
