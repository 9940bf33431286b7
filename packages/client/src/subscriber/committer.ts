import { defer, ignore, soon } from '@tabtopics/core/wire';
import type { CommitRequest, CommitStatus, Deferred, Grant } from '@tabtopics/core/wire';
import type { CommitResult } from './types.ts';
import type { Lane } from './lane.ts';
import type { Seat } from './seat.ts';

function resultOf(status: CommitStatus): CommitResult {
  return { status, success: status !== 'rejected' };
}

/** Sends the user's commits, those made while one call is under way going together in the next. */
export class Committer {
  readonly #seat: Seat;
  #waiting: { request: CommitRequest; outcome: Deferred<CommitResult> }[] = [];
  #sentCount = 0;

  constructor(seat: Seat) {
    this.#seat = seat;
  }

  async commit(channel: number, next: number): Promise<CommitResult> {
    const lane = this.#seat.laneOf(channel);
    if (!lane) return this.#seat.isMember ? this.#enqueue({ channel, next }) : resultOf('rejected');
    // Only this side knows what has been read, since the engine cannot tell reading from prefetching.
    if (next > Math.max(lane.received, lane.delivered)) return resultOf('rejected');

    const isNew = next > lane.committed;
    // The values just after the last one delivered may have been dropped, and then nobody else will commit them.
    const covered = next >= lane.delivered && this.#seat.isMember ? Math.max(next, lane.received) : next;
    lane.committed = Math.max(lane.committed, covered);
    lane.hasCommit ||= isNew;
    if (!this.#seat.isMember) return resultOf(isNew ? 'committed' : next ? 'already-committed' : 'nothing-to-commit');
    // Two requests in one call, so that the status is about the position given.
    const result = this.#enqueue({ channel, lease: lane.lease, next });
    if (covered > next) this.#enqueue({ channel, lease: lane.lease, next: covered }).catch(ignore);
    return result;
  }

  /** Commits values that were passed over, if all before them are committed, so that they count as done. */
  commitSkipped(lane: Lane): void {
    if (!lane.isOpen || lane.committed < lane.delivered || lane.received <= lane.committed) return;
    const commit = async () =>
      lane.isOpen && lane.committed >= lane.delivered && this.commit(lane.channel, lane.received);
    void this.#seat.persist(commit);
  }

  /** A new engine lacks the commits that a full disk kept the last from storing, and nobody else will make them. */
  restore(grants: Grant[]): void {
    for (const { channel, lease, cursor } of grants) {
      const lane = this.#seat.laneOf(channel);
      if (!lane || cursor >= lane.committed) continue;
      void this.#seat.persist(async () => lane.isOpen && this.#enqueue({ channel, lease, next: lane.committed }));
    }
  }

  /** Sends now, so that a call which follows comes after every commit so far. */
  flush(): void {
    const batch = this.#waiting;
    if (!batch.length) return;
    this.#waiting = [];
    this.#sentCount++;
    void this.#seat
      .call((remote) => remote.commit(batch.map(({ request }) => request)))
      .then(
        (statuses) => batch.forEach(({ outcome }, index) => outcome.resolve(resultOf(statuses[index]!))),
        (error: unknown) => batch.forEach(({ outcome }) => outcome.reject(error)),
      )
      .then(() => {
        if (!--this.#sentCount) this.flush();
      });
  }

  #enqueue(request: CommitRequest): Promise<CommitResult> {
    const outcome = defer<CommitResult>();
    if (this.#waiting.push({ request, outcome }) === 1 && !this.#sentCount) soon(() => this.flush());
    return outcome.promise;
  }
}
