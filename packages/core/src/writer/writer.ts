import { hasRetentionWork, retain } from '../log/retention.ts';
import { compareKeys, isInRange, rangeOf, type Change, type Key, type Put, type Store } from '../store/store.ts';
import { TopicError, afterPendingChains, defer, hasCode, ignore, type Deferred } from '../wire/index.ts';
import { GroupCommit, type Audience, type EngineState, type Writes } from './group-commit.ts';
import { JobQueue, type Source } from './job-queue.ts';
import type { Command } from './write-transaction.ts';

export interface WriterListener extends Audience {
  /** The commit is stored and is the engine's state. Its commands have not been answered yet. */
  onStored(commit: GroupCommit): void;
  onFailure(error: unknown): void;
}

interface Job extends Source {
  command: Command<unknown>;
  outcome: Deferred<unknown>;
}

/**
 * The only place where the engine's state changes. Commands run one group at a time, and none is answered
 * before its group is stored. The queue is bounded by what each session lets itself have in flight.
 */
export class Writer {
  /** Once set, every command fails, even one that is being stored. */
  isStopped = false;
  readonly #store: Store;
  readonly #state: EngineState;
  readonly #listener: WriterListener;
  readonly #queue = new JobQueue<Job>();
  #isDraining = false;
  /** Metadata that a full disk refused. It goes with the next write that fits. */
  #postponed: Put[] = [];

  constructor(store: Store, state: EngineState, listener: WriterListener) {
    this.#store = store;
    this.#state = state;
    this.#listener = listener;
  }

  /** False while a full disk keeps some of the state in memory only. */
  get isAllStored(): boolean {
    return !this.#postponed.length;
  }

  isPostponed(key: Key): boolean {
    return this.#postponed.some((put) => !compareKeys(put.key, key));
  }

  run<T>(command: Command<T>, source?: Source): Promise<T> {
    const outcome = defer<unknown>();
    this.#queue.push({ ...source, command, outcome });
    if (!this.#isDraining) void this.#drain();
    return outcome.promise as Promise<T>;
  }

  async #drain(): Promise<void> {
    this.#isDraining = true;
    while (!this.#queue.isEmpty) await this.#runGroup(this.#queue.takeGroup());
    this.#isDraining = false;
  }

  async #runGroup(jobs: Job[], maySweep = true): Promise<void> {
    const commit = new GroupCommit(this.#state, this.#listener);
    const results: unknown[] = [];
    try {
      this.#assertRunning();
      for (const { command } of jobs) results.push(await command(commit));
      await this.#write(await commit.close());
      this.#assertRunning();
    } catch (error) {
      commit.maps.undo();
      this.#listener.onFailure(error);
      if (maySweep && hasCode(error, 'QUOTA_EXCEEDED') && (await this.#sweepNow())) return this.#runGroup(jobs, false);
      if (jobs.length === 1) return jobs[0]!.outcome.reject(error);
      // The group is dropped whole and run again in parts, so that a failure reaches only the command that causes it.
      const cut = results.length < jobs.length ? results.length : jobs.length >> 1;
      for (const part of [jobs.slice(0, cut), jobs.slice(cut, cut + 1), jobs.slice(cut + 1)]) {
        if (part.length) await this.#runGroup(part, maySweep);
      }
      return;
    }
    commit.apply();
    let channelCount = 0;
    for (const draft of commit.drafts.values()) channelCount += draft.newSegments.size;
    if (channelCount) this.#queue.noteSpread(channelCount);
    this.#listener.onStored(commit);
    if (maySweep && this.#postponed.length) await this.#sweepNow();
    await afterPendingChains();
    jobs.forEach(({ outcome }, index) => outcome.resolve(results[index]));
  }

  /** A full disk cannot wait for the sweeper to free what has been consumed. Resolves to whether there was any. */
  async #sweepNow(): Promise<boolean> {
    const jobs = [...this.#state.catalog.topics.values()].filter(hasRetentionWork).map(({ record }): Job => {
      const outcome = defer<unknown>();
      outcome.promise.catch(ignore);
      return { command: (tx) => retain(tx, tx.require(record)), outcome };
    });
    if (jobs.length) await this.#runGroup(jobs, false);
    return jobs.length > 0;
  }

  #assertRunning(): void {
    if (this.isStopped) throw new TopicError('CONNECTION_LOST', 'The engine has stopped.');
  }

  async #write({ durable, volatile, durability, needsSpace, usesEpoch }: Writes): Promise<void> {
    if (usesEpoch && this.#store.saveEpoch) await this.#store.saveEpoch();
    if (durable.length) {
      try {
        await this.#store.write(this.#postponed.length ? [...this.#postponed, ...durable] : durable, durability);
        this.#postponed = [];
      } catch (error) {
        if (!hasCode(error, 'QUOTA_EXCEEDED') || needsSpace) throw error;
        await this.#freeSpace(durable, durability);
      }
    }
    if (volatile.length) await this.#state.pages.volatileStore.write(volatile, 'relaxed');
  }

  /**
   * A full disk refuses even a commit's small record, and then nothing could ever be consumed to make room.
   * So the removals go alone and the records wait. Should the engine die first, values are delivered again.
   */
  async #freeSpace(changes: Change[], durability: Writes['durability']): Promise<void> {
    const removals = changes.filter((change) => 'remove' in change);
    if (removals.length) await this.#store.write(removals, durability);
    for (const change of changes) {
      const replaced = rangeOf(change);
      this.#postponed = this.#postponed.filter(({ key }) => !isInRange(key, replaced));
      if ('key' in change) this.#postponed.push(change);
    }
    if (!removals.length || !this.#postponed.length) return;
    try {
      await this.#store.write(this.#postponed, durability);
      this.#postponed = [];
    } catch (error) {
      if (hasCode(error, 'CONNECTION_LOST')) throw error;
    }
  }
}
