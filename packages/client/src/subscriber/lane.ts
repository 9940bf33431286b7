import { Queue } from '@tabtopics/common/queue';
import { unpack, type Attempt, type ChannelRead, type Chunk, type Encoded, type Grant } from '@tabtopics/core/wire';

/** What it costs to hold a chunk at all, so that a limit on bytes bounds their number too. */
const CHUNK_OVERHEAD_BYTES = 256;

export function offsetIn({ offsets }: Chunk, index: number): number {
  return typeof offsets === 'number' ? offsets + index : offsets[index]!;
}

export function timestampIn({ timestamps }: Chunk, index: number): number {
  return typeof timestamps === 'number' ? timestamps : timestamps[index]!;
}

/** One owned channel, under one lease: its prefetched values and how far the user has come. */
export class Lane {
  readonly channel: number;
  readonly lease: number;
  readonly suspectUntil: number;
  /** Where the next fetch starts. */
  fetched: number;
  /** One past the last value that the user was given, or sought past. */
  delivered: number;
  /** One past the last value for which a commit has been made. */
  committed: number;
  hasCommit = false;
  attempt: Attempt | undefined;
  bytes = 0;
  /** The number of the last fetch that left nothing behind in the engine. */
  caughtUpAt = 0;
  /** Rises when the buffer is dropped, which outdates any fetch or handler under way. */
  generation = 0;
  seekCount = 0;
  /** Resolves when the latest seek has ended. */
  seeking: Promise<void> | undefined;
  state: 'owned' | 'revoked' | 'gone' = 'owned';

  readonly #chunks = new Queue<Chunk>();
  /** The first chunk's values, split when first needed. */
  #values: Encoded[] | undefined;
  #index = 0;

  constructor({ channel, lease, cursor, attempt, suspectUntil = 0 }: Grant) {
    this.channel = channel;
    this.lease = lease;
    this.fetched = this.delivered = this.committed = cursor;
    this.attempt = attempt;
    this.suspectUntil = suspectUntil;
  }

  get isOpen(): boolean {
    return this.state === 'owned' && !this.seekCount;
  }

  get isEmpty(): boolean {
    return !this.#chunks.length;
  }

  get isAtChunkStart(): boolean {
    return !this.#index;
  }

  /** The first buffered value's offset. Everything below it has been taken or passed over. */
  get received(): number {
    const chunk = this.#chunks.peek();
    return chunk ? offsetIn(chunk, this.#index) : this.fetched;
  }

  get frontTimestamp(): number {
    return timestampIn(this.#chunks.peek()!, this.#index);
  }

  get frontValue(): Encoded {
    return (this.#values ??= unpack(this.#chunks.peek()!.values))[this.#index]!;
  }

  add({ chunks, next }: ChannelRead): void {
    for (const chunk of chunks) {
      this.#chunks.push(chunk);
      this.bytes += chunk.bytes + CHUNK_OVERHEAD_BYTES;
    }
    this.fetched = next;
  }

  shift(): void {
    if (++this.#index < this.#chunks.peek()!.count) return;
    this.bytes -= this.#chunks.shift()!.bytes + CHUNK_OVERHEAD_BYTES;
    this.#values = undefined;
    this.#index = 0;
  }

  /** Drops the buffer and carries on from `next`. */
  restart(next: number): void {
    this.#chunks.drain();
    this.#values = undefined;
    this.#index = this.bytes = this.caughtUpAt = 0;
    this.fetched = next;
    this.generation++;
  }
}
