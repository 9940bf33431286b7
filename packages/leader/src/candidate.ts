import { TRANSACTION_STEP, type AddStep, type Extension, type ExtensionContext } from '@tabtopics/client/extension';
import { callSafely } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { closedError } from '@tabtopics/common/lifetime';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { onAbort, settlesWithin, sleep, unlessAborted } from '@tabtopics/common/waiting';
import { defer, hasCode, ignore, type Assignment, type Cancel, type Candidacy, type Lease } from '@tabtopics/core/wire';
import type { Election, LeaderOptions, LeaderTask } from './types.ts';

const DEFAULT_TIMEOUT_MS = 30_000;
const HANDOVER_MS = 3000;
const FIRST_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 30_000;
/** Flicking between tabs must not move the leader. */
const VISIBILITY_DELAY_MS = 1000;

/** Stands in an election until it is closed. Each round has a new id, so that nothing said of one is taken for the next. */
export class Candidate extends Resource implements Election {
  readonly #session: ExtensionContext;
  readonly #task: LeaderTask;
  readonly #listeners = new Set<{ listener(isLeader: boolean): void }>();
  /** Without its id. */
  readonly #candidacy: Candidacy;
  #round = new AbortController();
  #isLeader = false;

  constructor(session: ExtensionContext, name: string, task: LeaderTask, options: LeaderOptions) {
    const { platform } = session;
    const { timeoutMs = DEFAULT_TIMEOUT_MS, prefer, group, onError = platform.logError } = options;
    const topic = group && session.findTopic(group.topic, true);
    if (group && topic?.settings.channelCount !== 1)
      throw v.invalid('group.topic', 'a topic with one channel', group.topic);
    const closed = new AbortController();
    const stop = (reason: unknown) => {
      closed.abort();
      this.#round.abort(reason);
    };
    super(`Election "${name}"`, platform.logError, {
      finish: async (reason) => {
        stop(reason);
        await settlesWithin(platform, running, 2 * HANDOVER_MS);
      },
      abandon: (reason) => {
        session.extensions.delete(extension);
        stop(reason);
      },
    });
    this.#session = session;
    this.#task = task;
    this.#candidacy = { id: '', name: group?.name ?? name, topic: topic?.ref, timeoutMs, isPreferred: false };
    const lifetime = lifetimeOf(this);
    const extension: Extension = { close: () => this.close(), end: (error) => lifetime.end(error) };
    session.extensions.add(extension);
    group?.topic.onClose((reason) => (reason ? lifetime.end(reason) : this.close()));
    if (prefer) this.#followVisibility(closed.signal);
    const running = this.#run(closed.signal, onError);
  }

  get isLeader(): boolean {
    return this.#isLeader;
  }

  onChange(listener: (isLeader: boolean) => void): () => void {
    v.checkFunction(listener, 'onChange: listener');
    const registration = { listener };
    this.#listeners.add(registration);
    return () => void this.#listeners.delete(registration);
  }

  async #run(closed: AbortSignal, onError: (error: unknown) => void): Promise<void> {
    const { platform } = this.#session;
    for (let backoffMs = FIRST_BACKOFF_MS; !closed.aborted;) {
      const startMs = platform.elapsedMs();
      try {
        await this.#runRound();
      } catch (error) {
        void callSafely(() => onError(error), platform.logError);
        if (platform.elapsedMs() - startMs > MAX_BACKOFF_MS) backoffMs = FIRST_BACKOFF_MS;
        await sleep(platform, backoffMs, closed);
        backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS);
      }
    }
  }

  /** Stands, leads if elected, and resigns once the round is aborted. Rejects if standing or the task fails. */
  async #runRound(): Promise<void> {
    const { platform, extensions } = this.#session;
    const round = (this.#round = new AbortController());
    const { signal } = round;
    const id = (this.#candidacy.id = platform.randomId());
    const end = () => round.abort(closedError('This tab no longer leads.'));
    const elected = defer<number>();
    let term: number | undefined;
    let cancelTimer: Cancel = ignore;
    const hear = ({ grants: [grant], isTimedOut }: Assignment) => {
      cancelTimer();
      term ??= grant?.lease;
      if (isTimedOut || grant?.isRevoked || grant?.lease !== term) end();
      else if (grant) elected.resolve(grant.lease);
    };
    const extension: Extension = {
      onEvent: (event) => event.type === 'assignment' && event.subscriberId === id && hear(event.assignment),
      resume: (remote) => !signal.aborted && remote.elections.stand(this.#candidacy).catch(end),
      // By then the engine may have chosen another.
      onLost: () => {
        cancelTimer();
        cancelTimer = platform.setTimer(end, this.#candidacy.timeoutMs);
      },
      onSleep: end,
      onReset: end,
    };
    extensions.add(extension);

    let work: Promise<unknown> = Promise.resolve();
    try {
      const group = await unlessAborted(this.#stand(), signal);
      const lease = { ...group!, subscriberId: id, channel: 0, lease: await unlessAborted(elected.promise, signal) };
      signal.throwIfAborted();
      work = this.#lead(lease, signal);
      await unlessAborted(work, signal);
      await new Promise<void>((resolve) => onAbort(signal, resolve));
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      end();
      cancelTimer();
      extensions.delete(extension);
      await settlesWithin(platform, work, HANDOVER_MS);
      await this.#resign({ ...this.#candidacy, id });
    }
  }

  /** Until this is stored, the engine takes the tab's answers for signs that it still stands. */
  async #resign(candidacy: Candidacy): Promise<void> {
    const { connection, platform } = this.#session;
    const resign = () => connection.call((remote) => remote.elections.resign(candidacy));
    const hasFailed = (error: unknown) => hasCode(error, 'STORAGE_FAILED');
    while (await resign().then(ignore, hasFailed)) await sleep(platform, FIRST_BACKOFF_MS);
  }

  #stand() {
    const { signal } = this.#round;
    const { connection } = this.#session;
    // A sleeping page's call is made again when it wakes.
    return connection.call(async (remote) =>
      signal.aborted || connection.isAsleep ? undefined : remote.elections.stand(this.#candidacy),
    );
  }

  async #lead(lease: Lease, signal: AbortSignal): Promise<unknown> {
    const fence = (tx: unknown) => {
      const addStep = (tx as { [TRANSACTION_STEP]?: AddStep } | undefined)?.[TRANSACTION_STEP];
      if (!addStep) throw v.invalid('fence: tx', "a transaction's tx", tx);
      addStep(this.#session, 'fence', ['fence', lease]);
    };
    onAbort(signal, () => this.#setLeader(false));
    this.#setLeader(true);
    return signal.aborted || this.#task({ signal, term: lease.lease, fence });
  }

  #setLeader(isLeader: boolean): void {
    this.#isLeader = isLeader;
    for (const { listener } of [...this.#listeners])
      void callSafely(() => listener(isLeader), this.#session.platform.logError);
  }

  #followVisibility(closed: AbortSignal): void {
    const page = globalThis.document as Document | undefined;
    const isVisible = () => page?.visibilityState === 'visible';
    let cancel: Cancel = ignore;
    const onChange = () => {
      cancel();
      cancel = this.#session.platform.setTimer(() => {
        this.#candidacy.isPreferred = isVisible();
        this.#stand().catch(ignore);
      }, VISIBILITY_DELAY_MS);
    };
    this.#candidacy.isPreferred = isVisible();
    page?.addEventListener('visibilitychange', onChange);
    onAbort(closed, () => page?.removeEventListener('visibilitychange', onChange));
  }
}
