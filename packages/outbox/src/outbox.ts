import { logError } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { ignore, unlessAborted } from '@tabtopics/common/waiting';
import { coalesce } from './waiting.ts';
import { TopicError, type Message, type Session } from 'tabtopics';
import { packForm, unpackForm } from './forms.ts';
import { joinAsNewest } from './newest.ts';
import { listen } from './listen.ts';
import { withLock } from './lock.ts';
import { createEntry, oldestFirst } from './order.ts';
import { openParts, type Parts } from './parts.ts';
import { GROUP, MAX_NAME_LENGTH, idOf, readAll, topicName, type Notice } from './topics.ts';
import type { Outbox, OutboxOptions, OutboxState } from './types.ts';
import { Watcher } from './watcher.ts';

const checkSession = v.rule('what connect resolves to', (value) => typeof (value as Session)?.getTopic === 'function');
const checkOutboxName = v.rule(
  `a string of 1 to ${MAX_NAME_LENGTH} characters`,
  (name) => typeof name === 'string' && name !== '' && v.isWithinNameLimit(name) && [...name].length <= MAX_NAME_LENGTH,
);
const checkOptions = v.options({
  send: v.checkFunction,
  orderBy: v.checkFunction,
  retry: v.options({ maxAttempts: v.checkCount, minDelayMs: v.checkNonNegative, maxDelayMs: v.checkNonNegative }),
  concurrency: v.checkCount,
  onError: v.checkFunction,
});
const checkEnqueueOptions = v.options({ dedupeKey: v.checkName });
const checkWaitOptions = v.options({ signal: v.checkSignal });
const checkId = v.rule('a string', (value) => typeof value === 'string');

/** Opens the outbox of this name, which all tabs share, and joins in sending what it holds. */
export async function createOutbox<V>(session: Session, name: string, options: OutboxOptions<V>): Promise<Outbox<V>> {
  checkSession(session, 'createOutbox: session');
  checkOutboxName(name, 'createOutbox: name');
  v.checkObject(options, `Outbox "${name}": options`);
  checkOptions(options, `Outbox "${name}": options`);
  v.checkFunction(options.send, `Outbox "${name}": options.send`);
  const captured = { ...options, send: options.send, retry: { ...options.retry } };
  return new Promise((resolve) => new TopicOutbox(session, name, captured, resolve));
}

class TopicOutbox<V> extends Resource implements Outbox<V> {
  readonly #session: Session;
  readonly #name: string;
  readonly #options: OutboxOptions<V>;
  /** Aborts with the reason why calls are refused. */
  readonly #life = new AbortController();
  readonly #watcher: Watcher;
  /** Calls that `close` lets finish. */
  readonly #calls = new Set<Promise<unknown>>();
  readonly #reopen = coalesce(() => this.#run(ignore), this.#life.signal);
  #parts: Parts<V> | undefined;
  /** While the outbox opens or clears, calls line up behind this. */
  #gate: Promise<unknown> | undefined;
  #isNewest = false;
  #leaveLine = ignore;

  /** The opening goes to a callback, since users could reach any method that returned it. */
  constructor(
    session: Session,
    name: string,
    options: OutboxOptions<V>,
    onOpening: (opening: Promise<Outbox<V>>) => void,
  ) {
    super(`Outbox "${name}"`, logError, {
      finish: (refusal) => this.#finish(refusal),
      abandon: (error) => this.#stop(error),
    });
    this.#session = session;
    this.#name = name;
    this.#options = options;
    this.#watcher = new Watcher({
      read: () => this.#run(readState),
      follow: (signal) => this.#listen(['pending', 'dead'], signal),
    });
    // Chromium gives workers no `online` event, so whoever hears it tells the rest.
    globalThis.addEventListener?.('online', () => this.#announce('retry'), { signal: this.#life.signal });
    onOpening(this.#open());
  }

  async enqueue(given: V, options?: { dedupeKey?: string }): Promise<{ id: string }> {
    if (options !== undefined) checkEnqueueOptions(options, this.#label('options'));
    const value = packForm(given);
    const dedupeKey = options?.dedupeKey;
    const publishOptions = dedupeKey === undefined ? undefined : { dedupeKey };
    const queue = this.#getReadyParts()?.queue;
    if (queue) return { id: (await queue.publish(createEntry(value), publishOptions)).id };
    const captured = this.#capture(value);
    return { id: (await this.#run((parts) => parts.queue.publish(createEntry(captured), publishOptions))).id };
  }

  getPending(): Promise<{ id: string; value: V; attempts: number }[]> {
    return this.#run(async ({ queue, topics: { pending } }) => {
      await queue.flush();
      const channels = Array.from({ length: pending.getChannelCount() }, (_, channel) =>
        readAll(pending, channel, { group: GROUP }),
      );
      const elements = oldestFirst(await Promise.all(channels));
      return elements.map((element) => ({
        id: idOf(element),
        value: unpackForm(element.value.value),
        attempts: element.attempts,
      }));
    });
  }

  getDeadLetters(): Promise<{ id: string; value: V; error: string }[]> {
    return this.#run(({ deadLetters }) => deadLetters.list());
  }

  getState(): Promise<OutboxState> {
    return this.#run(async (parts) => {
      await parts.queue.flush();
      return readState(parts, true);
    });
  }

  redrive(...ids: string[]): Promise<void> {
    return this.#removeDeadLetters(ids, true);
  }

  discard(...ids: string[]): Promise<void> {
    return this.#removeDeadLetters(ids, false);
  }

  onChange(listener: (state: OutboxState) => void): () => void {
    v.checkFunction(listener, this.#label('listener'));
    return this.isActive() ? this.#watcher.add(listener) : ignore;
  }

  async drain(options: { signal?: AbortSignal } = {}): Promise<void> {
    checkWaitOptions(options, this.#label('options'));
    const { signal } = options;
    signal?.throwIfAborted();
    const wait = <T>(work: Promise<T>) => unlessAborted(signal ? unlessAborted(work, signal) : work, this.#life.signal);
    await wait(this.#run(({ queue }) => queue.flush()));
    this.#announce('retry');
    let remove = ignore;
    try {
      await wait(new Promise<void>((resolve) => (remove = this.onChange(({ pending }) => pending || resolve()))));
    } finally {
      remove();
    }
  }

  pause(): Promise<void> {
    return this.#run(({ state }) => state.set('paused', true));
  }

  resume(): Promise<void> {
    return this.#run(async ({ state }) => {
      await state.set('paused', false);
      this.#announce('retry');
    });
  }

  clear(): Promise<void> {
    const cleared = this.#run(async ({ queue, topics }) => {
      await queue.flush();
      await this.#withLock(async () => {
        // Sent together, so that a page which goes now leaves nothing half done.
        const clearing = Promise.all([topics.pending.clear(), topics.dead.clear()]);
        this.#announce('dropped');
        await clearing;
      });
    });
    // What is enqueued after this call is kept, whether or not the call was awaited.
    this.#extendGate(cleared);
    return cleared;
  }

  override isActive(): boolean {
    return super.isActive() && this.#session.isActive();
  }

  async #open(): Promise<this> {
    try {
      // Listening comes first, so that no pause can fall between reading the state and hearing of changes.
      await Promise.all([this.#listen(['state', 'notices'], this.#life.signal), this.#run(ignore)]);
    } catch (error) {
      await this.close();
      throw error;
    }
    this.#leaveLine = joinAsNewest(this.#session, this.#name, (isNewest) => {
      this.#isNewest = isNewest;
      if (this.#parts?.isWhole) this.#parts.setSending(isNewest);
    });
    return this;
  }

  async #finish(refusal: TopicError): Promise<void> {
    this.#stop(refusal);
    await Promise.allSettled(this.#calls);
    await this.#parts?.close();
  }

  #stop(refusal: TopicError): void {
    this.#life.abort(refusal);
    this.#watcher.stop();
    void this.#parts?.sender?.stop();
    this.#leaveLine();
  }

  #noteLoss(reason: TopicError | undefined): void {
    if (reason && !this.#session.isActive()) lifetimeOf(this).end(reason);
    else this.#reopen();
  }

  #label(message: string): string {
    return `Outbox "${this.#name}": ${message}`;
  }

  #capture(value: V): V {
    try {
      return structuredClone(value);
    } catch (cause) {
      const message = this.#label(`it takes only values that structured clone can store: ${String(cause)}`);
      throw new TopicError('INVALID_VALUE', message, { cause });
    }
  }

  /** Nothing, if a call must line up instead. Throws once the outbox is closed. */
  #getReadyParts(): Parts<V> | undefined {
    if (!this.#session.isActive()) void this.close();
    this.#life.signal.throwIfAborted();
    return !this.#gate && this.#parts?.isWhole ? this.#parts : undefined;
  }

  /** Starts steps in the order of their calls, each on parts that are open. */
  async #run<T>(step: (parts: Parts<V>) => T | Promise<T>): Promise<T> {
    const ready = this.#getReadyParts();
    const opened = ready ? undefined : Promise.resolve(this.#gate).then(() => this.#openParts());
    const result = opened ? opened.then(step) : Promise.resolve(step(ready!));
    if (opened) this.#extendGate(opened);
    this.#calls.add(result);
    return result.finally(() => this.#calls.delete(result));
  }

  #extendGate(until: Promise<unknown>): void {
    const gate = until.catch(ignore).then(() => {
      if (this.#gate === gate) this.#gate = undefined;
    });
    this.#gate = gate;
  }

  async #openParts(): Promise<Parts<V>> {
    if (this.#parts?.isWhole) return this.#parts;
    await this.#parts?.close();
    this.#parts = await openParts(this.#session, this.#name, this.#options, {
      announce: (notice) => this.#announce(notice),
      onLost: (reason) => this.#noteLoss(reason),
    });
    this.#parts.setSending(this.#isNewest && this.isActive());
    this.#watcher.noteChange();
    return this.#parts;
  }

  async #removeDeadLetters(ids: string[], shouldRedrive: boolean): Promise<void> {
    for (const id of ids) checkId(id, this.#label('each id'));
    const chosen = shouldRedrive && !ids.length ? undefined : new Set(ids);
    await this.#run(({ deadLetters }) =>
      this.#withLock((assertHeld) => deadLetters.remove(chosen, shouldRedrive, assertHeld)),
    );
    this.#announce('dropped');
  }

  /** Whatever copies a dead letter holds this lock, so that it cannot bring back one that was dropped meanwhile. */
  #withLock(work: Parameters<typeof withLock>[1]): Promise<void> {
    return withLock(`tabtopics-outbox:${JSON.stringify([this.#session.name, this.#name])}`, work);
  }

  #announce(notice: Notice): void {
    // A tab that misses a notice has lost its link, and looks again when it has a new one.
    this.#session.publish(topicName('notices', this.#name), notice).catch(ignore);
  }

  #listen(roles: Parameters<typeof topicName>[0][], signal: AbortSignal): Promise<void> {
    const names = roles.map((role) => topicName(role, this.#name));
    return listen(this.#session, names, (message) => this.#onMessage(message), signal);
  }

  #onMessage(received: Message<unknown> | undefined): void {
    const isFrom = (role: 'state' | 'dead' | 'notices') => received?.channel === topicName(role, this.#name);
    const notice = isFrom('notices') ? (received!.message as Notice) : undefined;
    if (notice === 'retry') return this.#parts?.sender?.retryNow();
    if (!received || isFrom('state')) this.#parts?.state.noteChange();
    if (!received || isFrom('dead') || notice === 'dropped') this.#parts?.deadLetters.noteChange();
    this.#watcher.noteChange();
  }
}

/** The queue is counted first, so that a value on its way to the dead letters is never in neither count. */
async function readState<V>({ topics, deadLetters, state }: Parts<V>, isUnwatched = false): Promise<OutboxState> {
  const pending = await topics.pending.getRemainingMessages(GROUP);
  if (isUnwatched) deadLetters.noteChange();
  const [dead, { paused = false }] = await Promise.all([deadLetters.count(), state.get()]);
  return { pending, dead, paused };
}
