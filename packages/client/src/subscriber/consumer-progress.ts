import { MAX_UNCOMMITTED_VALUES, defer, ignore, type CommitRequest, type Deferred } from '@tabtopics/core/wire';
import type { Lane } from './lane.ts';
import type { Seat } from './seat.ts';

/**
 * Stores how far `consume` has come in each lane, and its attempt there. One call is under way at a time and carries
 * all that has changed, so the faster the handler, the more values each commit covers.
 */
export class ConsumerProgress {
  readonly #seat: Seat;
  readonly #countsInterruptions: boolean;
  readonly #changed = new Set<Lane>();
  #isSending = false;
  #handledCount = 0;
  #storedCount = 0;
  /** For the call under way, and for the one after it. */
  #sending: Deferred<void> | undefined;
  #following: Deferred<void> | undefined;

  constructor(seat: Seat, countsInterruptions: boolean) {
    this.#seat = seat;
    this.#countsInterruptions = countsInterruptions;
  }

  get isTooFarAhead(): boolean {
    return this.#handledCount - this.#storedCount >= MAX_UNCOMMITTED_VALUES;
  }

  /** Resolves when the call under way is stored. */
  get caughtUp(): Promise<void> | undefined {
    return this.#sending?.promise;
  }

  noteChange(lane: Lane): void {
    if (this.#seat.isMember) this.#changed.add(lane);
  }

  noteHandled(lane: Lane): void {
    if (this.#seat.isMember) this.#handledCount++;
    else lane.committed = lane.delivered;
    lane.hasCommit = true;
    this.noteChange(lane);
  }

  /** Starts a call unless one is under way. */
  send(): void {
    if (!this.#isSending && this.#changed.size) void this.#sendAll();
  }

  /** Resolves once every change so far is stored, or the subscriber has ended. */
  store(): Promise<void> | undefined {
    if (!this.#changed.size) return this.caughtUp;
    const { promise } = (this.#following ??= defer());
    this.send();
    return promise;
  }

  /** Sends without waiting its turn, for when a call or the end of the page is about to follow. */
  sendNow(): void {
    const requests = this.#toRequests([...this.#changed]);
    // They stay marked as changed, so a failure here is made good by the next call.
    if (requests.length) this.#seat.call((remote) => remote.commit(requests)).catch(ignore);
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    while (this.#changed.size) {
      const lanes = [...this.#changed];
      const handledCount = this.#handledCount;
      this.#changed.clear();
      this.#sending = this.#following ?? defer();
      this.#following = undefined;
      await this.#seat.persist(() => {
        const requests = this.#toRequests(lanes);
        return this.#seat.call((remote) => remote.commit(requests));
      });
      this.#storedCount = handledCount;
      this.#sending.resolve();
    }
    this.#sending = undefined;
    this.#isSending = false;
  }

  /** A lane that is being moved by a seek is left out, since its old place would undo the seek. */
  #toRequests(lanes: Lane[]): CommitRequest[] {
    return lanes
      .filter((lane) => lane.state !== 'gone' && !lane.seekCount)
      .map((lane) => {
        const { channel, lease, received, attempt } = lane;
        const isUncounted = attempt && !attempt.failure && !this.#countsInterruptions;
        lane.committed = Math.max(lane.committed, received);
        return { channel, lease, next: received, attempt: isUncounted ? undefined : (attempt ?? null) };
      });
  }
}
