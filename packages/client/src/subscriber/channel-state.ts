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

/** A fetched value. Moves name the value that they are about, so that a late one cannot hit another. */
export interface Fetched {
  readonly offset: number;
  readonly timestamp: number;
  readonly encoded: Encoded;
}

function assert(holds: boolean, rule: string): void {
  if (!holds) throw new Error(`tabtopics has a bug: ${rule}.`);
}

/**
 * One channel under one lease: its buffer, its cursors, and the value that `consume` has in hand. Nothing else changes
 * them, and this does no I/O. A cursor is an offset, one past the values that it covers.
 */
export class ChannelState {
  readonly number: number;
  readonly lease: number;
  /** An owner vanished, and may have attempted any value below this. */
  readonly possiblyAttemptedUntil: number;
  /** Shared by a subscriber's channels. */
  readonly #total: { bytes: number };
  #ownership: 'owned' | 'revoked' | 'gone' = 'owned';
  #seekCount = 0;

  /** Where the next fetch starts. */
  #fetched: number;
  /** Received, handled or sought past. Only the user's commit may cover these. */
  #taken: number;
  /** Given to a handler, which may commit them. */
  #shown = 0;
  #committed: number;
  #hasCommit = false;
  #attempt: Attempt | undefined;
  /** That of the fetch which may fill it. Dropping the buffer outdates that fetch. */
  #fetchNumber = 0;
  #caughtUpAt = 0;

  readonly #chunks = new Queue<Chunk>();
  #bytes = 0;
  /** The first chunk's values, split when first needed, and the one at `#index`. */
  #values: Encoded[] | undefined;
  #index = 0;
  #front: Fetched | undefined;
  /** A value that has left the chunks and is not done with. At most one of the two is set. */
  #inHand: Fetched | undefined;
  #returned: Fetched | undefined;
  /** A chunk counts as buffered until its last value is done with. */
  #handBytes = 0;

  constructor({ channel, lease, cursor, attempt, suspectUntil = 0 }: Grant, total: { bytes: number }) {
    this.number = channel;
    this.lease = lease;
    this.possiblyAttemptedUntil = suspectUntil;
    this.#total = total;
    this.#fetched = this.#taken = this.#committed = cursor;
    this.#attempt = attempt;
  }

  get ownership(): 'owned' | 'revoked' | 'gone' {
    return this.#ownership;
  }

  get isSeeking(): boolean {
    return this.#seekCount > 0;
  }

  /** Values may be fetched and delivered. */
  get isOpen(): boolean {
    return this.#ownership === 'owned' && !this.#seekCount;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get isEmpty(): boolean {
    return !this.#inHand && !this.#returned && !this.#chunks.length;
  }

  get isAtChunkStart(): boolean {
    return !this.#index;
  }

  get inHand(): Fetched | undefined {
    return this.#inHand;
  }

  /** The first buffered value that is not in hand. */
  get next(): Fetched | undefined {
    const known = this.#returned ?? this.#front;
    const chunk = this.#chunks.peek();
    if (known || !chunk) return known;
    const index = this.#index;
    const encoded = (this.#values ??= unpack(chunk.values))[index]!;
    return (this.#front = { offset: offsetIn(chunk, index), timestamp: timestampIn(chunk, index), encoded });
  }

  /** That of `next`, without splitting its chunk. */
  get nextTimestamp(): number | undefined {
    const chunk = this.#chunks.peek();
    return this.#returned?.timestamp ?? (chunk && timestampIn(chunk, this.#index));
  }

  /** Everything below this has been taken, finished or skipped. */
  get received(): number {
    const chunk = this.#chunks.peek();
    return (this.#inHand ?? this.#returned)?.offset ?? (chunk ? offsetIn(chunk, this.#index) : this.#fetched);
  }

  /** It may be ahead of what the engine has stored. */
  get committed(): number {
    return this.#committed;
  }

  get hasCommit(): boolean {
    return this.#hasCommit;
  }

  /** The latest attempt at a value that is still to be done. */
  get attempt(): Attempt | undefined {
    const attempt = this.#attempt;
    return attempt && attempt.offset >= this.#committed && attempt.offset >= this.received ? attempt : undefined;
  }

  /** Only this side knows what has been read, since the engine cannot tell reading from prefetching. */
  hasRead(next: number): boolean {
    return next <= this.#shown || next <= this.received;
  }

  /** Nothing is buffered, and no fetch after the one numbered `askedAt` has found the engine empty too. */
  mayHaveMore(askedAt: number): boolean {
    return this.nextTimestamp === undefined && this.#caughtUpAt <= askedAt;
  }

  /** Returns where to fetch from. */
  beginFetch(fetchNumber: number): number {
    this.#fetchNumber = fetchNumber;
    return this.#fetched;
  }

  /** Returns false if the fetch is outdated. */
  fill(fetchNumber: number, { chunks, next }: ChannelRead): boolean {
    if (fetchNumber !== this.#fetchNumber) return false;
    assert((chunks[0] ? offsetIn(chunks[0], 0) : next) >= this.#fetched, 'a fetch went backwards');
    for (const chunk of chunks) {
      this.#chunks.push(chunk);
      this.#addBytes(chunk.bytes + CHUNK_OVERHEAD_BYTES);
    }
    this.#fetched = next;
    this.#fetchNumber = 0;
    this.#check();
    return true;
  }

  /** The fetch, which has yet to fill it, left nothing behind in the engine. */
  noteCaughtUp(fetchNumber: number): void {
    if (fetchNumber === this.#fetchNumber) this.#caughtUpAt = fetchNumber;
  }

  /** Passes over `next` without delivering it. */
  skip(value: Fetched): void {
    this.#addBytes(-this.#shift(value));
  }

  /** Gives `next` to the user, who is to commit it. */
  take(value: Fetched): void {
    assert(!this.#inHand, 'a value was taken past the one in hand');
    this.skip(value);
    this.#taken = value.offset + 1;
  }

  /** Takes `next` in hand. It stays there until it is finished or put back, or the channel is moved or lost. */
  pickUp(value: Fetched): void {
    assert(!this.#inHand, 'two values were in hand');
    this.#handBytes = this.#shift(value);
    this.#inHand = value;
  }

  /** A handler is about to see the value. */
  show(value: Fetched): void {
    if (value === this.#inHand) this.#shown = value.offset + 1;
  }

  /** This and the two moves below do nothing, and return false, unless the value is still in hand. */
  recordAttempt(value: Fetched, attempt: Attempt | undefined): boolean {
    if (value !== this.#inHand) return false;
    this.#attempt = attempt;
    return true;
  }

  finish(value: Fetched): boolean {
    if (value !== this.#inHand) return false;
    this.#emptyHand();
    this.commit((this.#taken = value.offset + 1));
    return true;
  }

  putBack(value: Fetched): boolean {
    if (value !== this.#inHand) return false;
    this.#inHand = undefined;
    // A copy, so that whoever had it can no longer finish it.
    this.#returned = { ...value };
    return true;
  }

  commit(next: number): void {
    if (next <= this.#committed) return;
    this.#committed = next;
    this.#hasCommit = true;
    this.#check();
  }

  /** How far a commit up to `next` may reach: over the skipped values that follow, which nobody else will commit. */
  reachOf(next: number): number {
    return next >= this.#taken ? Math.max(next, this.received) : next;
  }

  /** Whether values have been skipped since the last one taken. */
  get hasSkipped(): boolean {
    return this.received > this.#taken;
  }

  /** Shuts the channel until `endSeek`, so that no value from the old place is delivered meanwhile. */
  beginSeek(): void {
    this.#seekCount++;
  }

  /** The engine has said where a seek landed. */
  land(next: number, shouldCommit: boolean): void {
    assert(this.isSeeking, 'a seek landed that had not begun');
    this.#taken = this.#shown = next;
    this.#committed = shouldCommit ? next : Math.min(this.#committed, next);
    this.#hasCommit ||= shouldCommit;
    this.#attempt = undefined;
    this.#restart(next);
  }

  endSeek(): void {
    assert(this.#seekCount-- > 0, 'a seek ended that had not begun');
  }

  /** The values below `next` were cleared, have expired or are done. Returns whether any was still to come. */
  dropBefore(next: number): boolean {
    if (this.received >= next) return false;
    this.#restart(next);
    return true;
  }

  /** Forgets the buffer, apart from the value in hand, so that the engine is asked for it again. */
  refetch(): void {
    this.#dropBuffer(this.next?.offset ?? this.#fetched);
  }

  /** The value in hand may be finished and commits made, but no other value is delivered. */
  revoke(): void {
    if (this.#ownership === 'owned') this.#ownership = 'revoked';
  }

  lose(): void {
    this.#ownership = 'gone';
    this.#restart(this.received);
  }

  /** Removes `next`, and returns the bytes that are free once it is done with. */
  #shift(value: Fetched): number {
    assert(value === (this.#returned ?? this.#front), 'a value was moved out of turn');
    if (this.#returned) {
      const bytes = this.#handBytes;
      this.#returned = undefined;
      this.#handBytes = 0;
      return bytes;
    }
    this.#front = undefined;
    if (++this.#index < this.#chunks.peek()!.count) return 0;
    this.#values = undefined;
    this.#index = 0;
    return this.#chunks.shift()!.bytes + CHUNK_OVERHEAD_BYTES;
  }

  #emptyHand(): void {
    this.#addBytes(-this.#handBytes);
    this.#handBytes = 0;
    this.#inHand = this.#returned = undefined;
  }

  #restart(next: number): void {
    this.#emptyHand();
    this.#dropBuffer(next);
  }

  #dropBuffer(next: number): void {
    if (!this.#inHand) this.#emptyHand();
    this.#addBytes(this.#handBytes - this.#bytes);
    this.#chunks.drain();
    this.#values = this.#front = undefined;
    this.#index = this.#fetchNumber = this.#caughtUpAt = 0;
    this.#fetched = next;
    this.#check();
  }

  #addBytes(bytes: number): void {
    this.#bytes += bytes;
    this.#total.bytes += bytes;
  }

  #check(): void {
    const { received } = this;
    assert(this.#taken <= received && received <= this.#fetched, 'a channel’s cursors crossed');
    assert(this.#committed <= Math.max(received, this.#shown), 'an unread value was committed');
  }
}
