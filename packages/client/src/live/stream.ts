import { Queue } from '@tabtopics/common/queue';
import { MAX_STREAM_BYTES, TopicError, decodeCopy, defer, type Deferred, type Encoded } from '@tabtopics/core/wire';
import type { Pacer } from '../shared/pacer.ts';
import type { Message } from './types.ts';

const DELIVERY_OVERHEAD_BYTES = 128;

/** Values published to one name. Each is delivered once for every entry of `patterns`, `undefined` being the name itself. */
export interface Delivery {
  channel: string;
  patterns: (string | undefined)[];
  values: Encoded[];
  sizes: number[];
  bytes: number;
}

type Result<V> = IteratorResult<Message<V>, undefined>;

const DONE = { value: undefined, done: true } as const;

/** One `receive()` of a subscription. It buffers from its creation, and decodes only as it is read. */
export class Stream<V> implements AsyncIterableIterator<Message<V>> {
  readonly #pacer: Pacer;
  readonly #onEnd: () => void;
  readonly #deliveries = new Queue<Delivery>();
  readonly #readers = new Queue<Deferred<Result<V>>>();
  /** Counts copies in the first delivery. */
  #index = 0;
  #bytes = 0;
  #isEnded = false;
  /** Thrown to the next reader, after which the stream is simply done. */
  #error: TopicError | undefined;

  constructor(pacer: Pacer, onEnd: () => void) {
    this.#pacer = pacer;
    this.#onEnd = onEnd;
  }

  static push(stream: Stream<unknown>, delivery: Delivery): void {
    const isKeepingUp = stream.#readers.length > 0;
    stream.#deliveries.push(delivery);
    stream.#bytes += delivery.bytes + DELIVERY_OVERHEAD_BYTES;
    while (stream.#readers.length && stream.#deliveries.length) stream.#readers.shift()!.resolve(stream.#take());
    if (!isKeepingUp && stream.#bytes > MAX_STREAM_BYTES + DELIVERY_OVERHEAD_BYTES) Stream.end(stream, overflow());
  }

  static end(stream: Stream<unknown>, error?: TopicError): void {
    if (stream.#isEnded) return;
    stream.#isEnded = true;
    stream.#error = stream.#readers.length ? undefined : error;
    stream.#deliveries.drain();
    stream.#onEnd();
    for (const reader of stream.#readers.drain()) {
      if (error) reader.reject(error);
      else reader.resolve(DONE);
    }
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<Result<V>> {
    const pause = this.#deliveries.length ? this.#pacer.step() : undefined;
    if (pause) await pause;
    if (this.#deliveries.length) return this.#take();
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
    if (this.#isEnded) return DONE;
    const reader = defer<Result<V>>();
    this.#readers.push(reader);
    return reader.promise;
  }

  async return(): Promise<Result<V>> {
    Stream.end(this);
    return DONE;
  }

  #take(): Result<V> {
    const { channel, patterns, values, sizes } = this.#deliveries.peek()!;
    const valueIndex = Math.floor(this.#index / patterns.length);
    const pattern = patterns[this.#index % patterns.length];
    if (++this.#index % patterns.length === 0) this.#bytes -= sizes[valueIndex]!;
    if (this.#index === values.length * patterns.length) {
      this.#deliveries.shift();
      this.#index = 0;
      this.#bytes -= DELIVERY_OVERHEAD_BYTES;
    }
    const message = decodeCopy(values[valueIndex]!) as V;
    return { value: pattern === undefined ? { channel, message } : { channel, pattern, message }, done: false };
  }
}

export function overflow(): TopicError {
  return new TopicError('OVERFLOW', 'A stream fell over 32 MiB behind. Read it faster, or use a subscriber group.');
}
