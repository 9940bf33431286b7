import { MAX_UNCOMMITTED_VALUES, defer, ignore, soon } from '@tabtopics/core/wire';
import type { CommitRequest, CommitStatus, Cursor, Deferred } from '@tabtopics/core/wire';
import type { ChannelState } from './channel-state.ts';
import type { Membership } from './membership.ts';
import type { CommitResult } from './types.ts';

/** What somebody waits for need not queue behind a call that nobody waits for. */
const MAX_AWAITED_CALLS = 2;

function resultOf(status: CommitStatus): CommitResult {
  return { status, success: status !== 'rejected' };
}

/**
 * The one path by which the engine hears how far a subscriber has come: a member's commits, attempts and skips, or what
 * a direct subscriber has received. Each call carries all that has changed, so the faster the reader, the more it covers.
 * A user's commit that fails is rejected. All else is sent again until it is stored.
 */
export class Progress {
  readonly #membership: Membership;
  #commits: { request: CommitRequest; outcome?: Deferred<CommitResult> }[] = [];
  readonly #changed = new Set<ChannelState>();
  /** Changed channels that wait for a seek to end, since their old place would undo it. */
  readonly #seeking = new Set<ChannelState>();
  /** Running totals: so far, as of the last call, and as of the last one that left nothing earlier unstored. */
  readonly #noted = { changes: 0, handled: 0 };
  #sent = { ...this.#noted };
  #stored = this.#sent;
  #callCount = 0;
  #lastCall: Promise<void> = Promise.resolve();
  #failureCount = 0;
  #tries = 0;
  #isBackingOff = false;
  #isGathering = false;
  #nextOutcome: Deferred<void> | undefined;

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** The user's commit, in a channel that is not seeking. */
  commit(number: number, next: number): CommitResult | Promise<CommitResult> {
    const { isInGroup } = this.#membership;
    const channel = this.#membership.find(number);
    if (channel ? !channel.hasRead(next) : !isInGroup) return resultOf('rejected');
    if (channel && !isInGroup) {
      const status = next > channel.committed ? 'committed' : next ? 'already-committed' : 'nothing-to-commit';
      channel.commit(next);
      return resultOf(status);
    }
    if (!this.#commits.length) soon(() => this.send(MAX_AWAITED_CALLS));
    const outcome = defer<CommitResult>();
    const request = { channel: number, lease: channel?.lease, next };
    this.#commits.push({ request, outcome });
    const reach = channel?.reachOf(next) ?? next;
    channel?.commit(reach);
    // A request of its own, so that the status is about the position given.
    if (reach > next) this.#commits.push({ request: { ...request, next: reach } });
    return outcome.promise;
  }

  /** Returns whether the channel was not yet due to be sent. */
  noteChange(channel: ChannelState): boolean {
    const { size } = this.#changed;
    this.#noted.changes++;
    return this.#changed.add(channel).size > size;
  }

  /** Skipped values count as done once all before them are. Returns whether there is something new to send. */
  noteSkipped(channel: ChannelState): boolean {
    if (!this.#membership.isInGroup) return channel.hasSkipped && this.noteChange(channel);
    const reach = channel.reachOf(channel.committed);
    if (reach === channel.committed) return false;
    channel.commit(reach);
    return this.noteChange(channel);
  }

  /** An attempt is stored with a commit of all before its value. A direct subscriber's stay in the tab. */
  noteAttempt(channel: ChannelState): void {
    if (!this.#membership.isInGroup) return;
    channel.commit(channel.received);
    this.noteChange(channel);
  }

  noteHandled(channel: ChannelState): void {
    this.noteChange(channel);
    if (!this.#membership.isInGroup) return;
    channel.commit(channel.received);
    this.#noted.handled++;
  }

  noteSeekEnd(channel: ChannelState): void {
    if (!this.#seeking.delete(channel)) return;
    this.noteChange(channel);
    this.#goOn();
  }

  /** No more may be handled until `store` resolves, since a crash would repeat too many. */
  get isTooFarAhead(): boolean {
    return this.#noted.handled - this.#stored.handled >= MAX_UNCOMMITTED_VALUES;
  }

  /** Resolves once a member's changes so far are stored, or the subscriber has ended. */
  async store(): Promise<void> {
    const { changes } = this.#noted;
    while (this.#membership.isInGroup && this.#stored.changes < changes && !this.#membership.isEnded) {
      if (this.#sent.changes < changes) this.send(MAX_AWAITED_CALLS);
      await (this.#nextOutcome ??= defer()).promise;
    }
  }

  /** Until the next task, sends only what somebody waits for. */
  gather(): void {
    this.#isGathering = true;
    void this.#membership.session.platform.yieldTask().then(() => {
      this.#isGathering = false;
      this.send();
    });
  }

  /** `store`, before channels are given up. It waits for what a seek is holding back too. */
  async storeLast(): Promise<void> {
    await this.store();
    while (this.#seeking.size) {
      await (this.#nextOutcome ??= defer()).promise;
      await this.store();
    }
  }

  /** What a direct subscriber has received, for a fetch to carry. That spares a lone value a call. */
  takeReceived(): Cursor[] | undefined {
    if (this.#membership.isInGroup || !this.#changed.size) return undefined;
    return this.#takeChanged().map(({ number, received }) => [number, received]);
  }

  /** Starts a call unless `maxCalls` are under way, in which case one follows them. */
  send(maxCalls = 1): void {
    if (this.#callCount >= maxCalls || (this.#isGathering && maxCalls === 1)) return;
    if (!this.#isBackingOff || this.#commits.length) this.flush();
  }

  /** Sends now, so that a call which follows comes after all progress so far. */
  flush(): void {
    const commits = this.#commits;
    if (!commits.length && !this.#changed.size) return;
    this.#commits = [];
    const channels = this.#takeChanged();
    const totals = (this.#sent = { ...this.#noted });
    const failureCount = this.#failureCount;
    const reply = this.#call(
      commits.map(({ request }) => request),
      channels,
    );
    reply.catch(ignore);
    this.#callCount++;
    // In the order sent, so that no call counts as stored before an earlier one is known to have failed.
    this.#lastCall = this.#lastCall.then(async () => {
      try {
        const statuses = await reply;
        commits.forEach(({ outcome }, index) => outcome?.resolve(resultOf(statuses![index]!)));
        if (failureCount === this.#failureCount) [this.#stored, this.#tries] = [totals, 0];
      } catch (error) {
        for (const { outcome } of commits) outcome?.reject(error);
        if (channels.length) void this.#sendAgain(channels, error);
        else if (failureCount === this.#failureCount) this.#stored = totals;
      }
      this.#callCount--;
      this.#goOn();
    });
  }

  async #call(commits: CommitRequest[], channels: ChannelState[]): Promise<CommitStatus[] | void> {
    if (!commits.length && !channels.length) return;
    if (!this.#membership.isInGroup) {
      const cursors = channels.map(({ number, received }): Cursor => [number, received]);
      return this.#membership.call((remote) => remote.advance(cursors));
    }
    for (const { number, lease, committed, attempt = null } of channels) {
      commits.push({ channel: number, lease, next: committed, attempt });
    }
    return this.#membership.call((remote) => remote.commit(commits));
  }

  #takeChanged(): ChannelState[] {
    const channels: ChannelState[] = [];
    for (const channel of this.#changed) {
      if (channel.isSeeking) this.#seeking.add(channel);
      else if (channel.ownership !== 'gone') channels.push(channel);
    }
    this.#changed.clear();
    return channels;
  }

  async #sendAgain(channels: ChannelState[], error: unknown): Promise<void> {
    this.#failureCount++;
    for (const channel of channels) this.#changed.add(channel);
    if (this.#isBackingOff) return;
    this.#isBackingOff = true;
    await this.#membership.backOff(error, this.#tries++);
    this.#isBackingOff = false;
    this.#goOn();
  }

  #goOn(): void {
    this.#nextOutcome?.resolve();
    this.#nextOutcome = undefined;
    this.send(this.#commits.length ? MAX_AWAITED_CALLS : 1);
  }
}
