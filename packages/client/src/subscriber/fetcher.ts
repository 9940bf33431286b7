import { KIB, MIB, afterPendingChains, ignore, type Chunk, type Cursor, type FetchReply } from '@tabtopics/core/wire';
import type { ChannelState } from './channel-state.ts';
import type { Membership } from './membership.ts';
import type { Progress } from './progress.ts';

const MAX_BUFFER_BYTES = 8 * MIB;
const MAX_CHANNEL_BYTES = 2 * MIB;
const MIN_CHANNEL_BYTES = 16 * KIB;
/** From this size a reply takes longer to deliver than the next fetch takes to send, so that goes first. */
const LARGE_REPLY_BYTES = 16 * KIB;

/** What the subscriber's user is waiting for. */
export interface Demand {
  /** Somebody has nothing to go on with, so fetch even though other channels have filled the buffer. */
  isStarving: boolean;
  /** Somebody needs to know whether the engine has anything, as of a fetch with a number above this. */
  askedAt: number | undefined;
  /** Keep a fetch waiting in the engine while there is nothing to read. */
  shouldListen: boolean;
}

/** Keeps each channel stocked, with one fetch at a time. Not fetching is the flow control. */
export class Fetcher {
  fetchCount = 0;
  /** What has come of the reply that is awaited. */
  readonly chunksAhead: { channel: number; chunk: Chunk }[] = [];
  readonly #membership: Membership;
  readonly #progress: Progress;
  readonly #getDemand: () => Demand;
  readonly #onValues: (channels: ChannelState[]) => void;
  #pending: 'waiting' | 'returning' | undefined;
  /** The number of the last fetch that listed every cursor. Later ones are updates, which send only the changes. */
  #listNumber = 0;
  /** The channels for which the engine holds no cursor. Without it, no cursor there can be relied on. */
  #leftOut: ChannelState[] | undefined;
  #isReviewQueued = false;

  constructor(
    membership: Membership,
    progress: Progress,
    getDemand: () => Demand,
    onValues: (channels: ChannelState[]) => void,
  ) {
    this.#membership = membership;
    this.#progress = progress;
    this.#getDemand = getDemand;
    this.#onValues = onValues;
  }

  /** Call when a channel has room or progress to send, or the demand has changed. It acts once, later in this task. */
  review(): void {
    if (this.#isReviewQueued) return;
    this.#isReviewQueued = true;
    void afterPendingChains().then(() => {
      this.#isReviewQueued = false;
      this.#fetch();
      this.#progress.send();
    });
  }

  /** Call when channels have been granted or moved, as they are on each new connection. */
  noteMoved(): void {
    this.#leftOut = undefined;
    this.review();
  }

  #fetch(): void {
    const { channels, buffered, isEnded } = this.#membership;
    if (isEnded || this.#pending === 'returning') return;
    const { isStarving, askedAt, shouldListen } = this.#getDemand();
    const isAsked = (channel: ChannelState) => askedAt !== undefined && channel.isOpen && channel.mayHaveMore(askedAt);
    const isAsking = askedAt !== undefined && [...channels.values()].some(isAsked);
    const hasRoom = buffered.bytes < MAX_BUFFER_BYTES;
    if (!isAsking && !(shouldListen && (hasRoom || isStarving))) return;
    // Idle channels get no share of the buffer. Those that were left out have just had values, or still do.
    const shareBytes = MAX_BUFFER_BYTES / (this.#leftOut?.length ?? channels.size);
    const maxChannelBytes = Math.max(MIN_CHANNEL_BYTES, Math.min(MAX_CHANNEL_BYTES, shareBytes));
    const isWanted = (channel: ChannelState) =>
      (channel.isOpen && (hasRoom ? channel.bytes < maxChannelBytes : channel.isEmpty)) || isAsked(channel);

    if (this.#pending) {
      if (!isAsking && this.#leftOut && !this.#leftOut.some(isWanted)) return;
      this.#pending = 'returning';
      this.#membership.call((remote) => remote.interrupt()).catch(ignore);
      return;
    }

    const candidates = hasRoom && !isAsking ? this.#leftOut : undefined;
    const listNumber = candidates ? this.#listNumber : this.fetchCount + 1;
    const cursors: Cursor[] = [];
    const leftOut: ChannelState[] = [];
    for (const channel of candidates ?? channels.values()) {
      if (isWanted(channel)) cursors.push([channel.number, channel.beginFetch(listNumber)]);
      else leftOut.push(channel);
    }
    if (leftOut.length >= channels.size) return;
    this.fetchCount++;
    this.#listNumber = listNumber;
    this.#leftOut = leftOut;
    this.#pending = isAsking ? 'returning' : 'waiting';
    const received = this.#progress.takeReceived();
    const request = {
      cursors,
      isUpdate: !!candidates,
      maxChannelBytes,
      shouldWait: !isAsking,
      received,
      takesChunksAhead: true,
    };
    void this.#membership
      .poll((remote) => remote.fetch(request))
      .then(
        (reply) => this.#receive(reply, isAsking),
        (error: unknown) => this.#membership.backOff(error, 0).then(() => this.#receive(undefined, false)),
      );
  }

  #receive(reply: FetchReply | undefined, wasAsking: boolean): void {
    const { channels, buffered, session, isInGroup } = this.#membership;
    const bytesBefore = buffered.bytes;
    this.#pending = undefined;
    session.pacer.beginSlice();
    if (reply && wasAsking) {
      const behind = new Set(reply.behind);
      for (const channel of channels.values()) if (!behind.has(channel.number)) channel.noteCaughtUp(this.#listNumber);
    }
    for (const { channel, chunk } of this.chunksAhead.splice(0).reverse()) {
      reply?.reads.find((read) => read.channel === channel)!.chunks.unshift(chunk);
    }
    const filled: ChannelState[] = [];
    for (const read of reply?.reads ?? []) {
      const channel = channels.get(read.channel);
      if (channel?.fill(this.#listNumber, read)) filled.push(channel);
    }
    this.#leftOut = reply?.keepsCursors ? this.#leftOut?.concat(filled) : undefined;
    // What a lost fetch carried may have been lost with it.
    if (!reply && !isInGroup) for (const channel of channels.values()) this.#progress.noteChange(channel);
    if (!wasAsking && buffered.bytes - bytesBefore >= LARGE_REPLY_BYTES) this.#fetch();
    this.#onValues(filled);
    this.review();
  }
}
