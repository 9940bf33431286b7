import { KIB, MIB, afterPendingChains, ignore, type Cursor, type FetchReply } from '@tabtopics/core/wire';
import type { Lane } from './lane.ts';
import type { Seat } from './seat.ts';

const MAX_BUFFER_BYTES = 8 * MIB;
const MAX_LANE_BYTES = MIB;
const MIN_LANE_BYTES = 16 * KIB;

/** What the subscriber's user is waiting for. */
export interface Demand {
  /** Somebody has nothing to go on with, so fetch even though other channels have filled the buffer. */
  isStarving: boolean;
  /** Somebody needs to know whether the engine has anything, as of a fetch with a number above this. */
  askedAt: number | undefined;
  /** Keep a fetch waiting in the engine while there is nothing to read. */
  shouldListen: boolean;
}

/** Keeps each lane stocked, with one fetch at a time. Not fetching is the flow control. */
export class Prefetcher {
  fetchCount = 0;
  readonly #seat: Seat;
  readonly #getDemand: () => Demand;
  readonly #onValues: (lanes: Lane[]) => void;
  #pending: { lanes: Map<Lane, number>; isWaiting: boolean } | undefined;
  /** A direct subscriber's lanes that have moved on since the engine was told. */
  readonly #advanced = new Set<Lane>();
  #isAdvancing = false;
  #isReviewQueued = false;

  constructor(seat: Seat, getDemand: () => Demand, onValues: (lanes: Lane[]) => void) {
    this.#seat = seat;
    this.#getDemand = getDemand;
    this.#onValues = onValues;
  }

  /** Call when a lane has room or the demand has changed. The work is done once, later in this task. */
  review(): void {
    if (this.#isReviewQueued) return;
    this.#isReviewQueued = true;
    void afterPendingChains().then(() => {
      this.#isReviewQueued = false;
      if (this.#seat.isEnded) return;
      this.#fetch();
      this.#advance();
    });
  }

  noteAdvance(lane: Lane): void {
    if (this.#advanced.has(lane)) return;
    this.#advanced.add(lane);
    this.review();
  }

  /** Tells the engine at once, so that a call which follows sees what has been received. */
  flushAdvance(): void {
    const received = this.#takeAdvanced();
    if (received) this.#seat.call((remote) => remote.advance(received)).catch(ignore);
  }

  #takeAdvanced(): Cursor[] | undefined {
    const lanes = [...this.#advanced].filter((lane) => lane.isOpen);
    this.#advanced.clear();
    return lanes.length ? lanes.map((lane) => [lane.channel, lane.received]) : undefined;
  }

  #advance(): void {
    if (this.#isAdvancing) return;
    const received = this.#takeAdvanced();
    if (!received) return;
    this.#isAdvancing = true;
    void this.#seat
      .persist(() => this.#seat.call((remote) => remote.advance(received)))
      .then(() => {
        this.#isAdvancing = false;
        this.#advance();
      });
  }

  #fetch(): void {
    const { isStarving, askedAt, shouldListen } = this.#getDemand();
    const open = [...this.#seat.lanes.values()].filter((lane) => lane.isOpen);
    const laneBytes = Math.max(MIN_LANE_BYTES, Math.min(MAX_LANE_BYTES, MAX_BUFFER_BYTES / open.length));
    const hasRoom = open.reduce((total, lane) => total + lane.bytes, 0) < MAX_BUFFER_BYTES;
    const wanted = open.filter((lane) => (hasRoom ? lane.bytes < laneBytes : isStarving && lane.isEmpty));
    const isAsking = askedAt !== undefined && wanted.some((lane) => lane.isEmpty && lane.caughtUpAt <= askedAt);
    if (!wanted.length || !(isAsking || shouldListen)) return;

    const pending = this.#pending;
    if (pending) {
      const isOutdated = isAsking || wanted.some((lane) => pending.lanes.get(lane) !== lane.generation);
      if (!isOutdated || !pending.isWaiting) return;
      pending.isWaiting = false;
      this.#seat.call((remote) => remote.interrupt()).catch(ignore);
      return;
    }

    const lanes = new Map(wanted.map((lane) => [lane, lane.generation]));
    const number = ++this.fetchCount;
    const cursors = wanted.map((lane): Cursor => [lane.channel, lane.fetched]);
    const request = { cursors, maxChannelBytes: laneBytes, shouldWait: !isAsking, received: this.#takeAdvanced() };
    this.#pending = { lanes, isWaiting: request.shouldWait };
    let isRetry = false;
    void this.#seat
      .persist(async () => {
        // After a failure and its pause, the next fetch is worked out afresh.
        if (isRetry) return undefined;
        isRetry = true;
        return this.#seat.poll((remote) => remote.fetch(request));
      })
      .then((reply) => this.#receive(lanes, request.shouldWait ? 0 : number, reply));
  }

  #receive(lanes: Map<Lane, number>, answeredAt: number, reply: FetchReply | undefined): void {
    this.#pending = undefined;
    this.#seat.session.pacer.beginSlice();
    const isCurrent = (lane: Lane | undefined): lane is Lane => !!lane && lanes.get(lane) === lane.generation;
    const filled: Lane[] = [];
    if (reply) {
      for (const read of reply.reads) {
        const lane = this.#seat.lanes.get(read.channel);
        if (!isCurrent(lane)) continue;
        lane.add(read);
        filled.push(lane);
      }
      const behind = new Set(reply.behind);
      for (const lane of answeredAt ? lanes.keys() : []) {
        if (isCurrent(lane) && !behind.has(lane.channel)) lane.caughtUpAt = answeredAt;
      }
    } else if (!this.#seat.isMember) {
      // What the lost fetch carried may have been lost with it.
      for (const lane of this.#seat.lanes.values()) this.#advanced.add(lane);
    }
    this.#onValues(filled);
    this.review();
  }
}
