import { callSafely, logError } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { Resource, lifetimeOf } from '@tabtopics/common/resource';
import { ignore, onAbort, unlessAborted } from '@tabtopics/common/waiting';
import type { Message, Session, TopicError } from 'tabtopics';
import type { Transaction } from 'tabtopics/state';
import { discard, listLetters, redrive } from './dead-letters.ts';
import { captureValue, enqueue, enqueueIn } from './enqueue.ts';
import { ItemList } from './item-list.ts';
import { listen } from './listen.ts';
import { joinAsNewest } from './newest.ts';
import { Observers, type Observer } from './observers.ts';
import * as checks from './options.ts';
import type { Options } from './options.ts';
import { Parts } from './parts.ts';
import { countPending, findOutcome, listPending, readState } from './reads.ts';
import type { Notice } from './records.ts';
import { cancel } from './removal.ts';
import { announce, nameOf, type Role } from './storage.ts';
import type {
  BatchOutboxOptions,
  EnqueueOptions,
  Outbox,
  OutboxItem,
  OutboxOptions,
  OutboxState,
  Outcome,
} from './types.ts';
import { coalesce } from './waiting.ts';

const DEFAULT_WATCH_LIMIT = 1000;

/** Opens the outbox of this name, which all tabs share, and joins in sending what it holds. */
export async function createOutbox<V, R = unknown>(
  session: Session,
  name: string,
  options: OutboxOptions<V, R> | BatchOutboxOptions<V, R>,
): Promise<Outbox<V, [R] extends [void] ? unknown : R>> {
  const captured = checks.captureOptions<V>(session, name, options as Options<V>);
  return new Promise<Outbox<V>>((resolve) => new TopicOutbox(session, name, captured, resolve)) as Promise<
    Outbox<V, never>
  >;
}

class TopicOutbox<V> extends Resource implements Outbox<V> {
  readonly #session: Session;
  readonly #name: string;
  readonly #options: Options<V>;
  /** Aborts with the reason why calls are refused. */
  readonly #life = new AbortController();
  readonly #observers = new Observers((signal) => this.#listen(['pending'], signal));
  /** Calls that `close` lets finish. */
  readonly #calls = new Set<Promise<unknown>>();
  readonly #reopen = coalesce(() => this.#run(ignore), this.#life.signal);
  #parts: Parts<V> | undefined;
  /** While the outbox opens or clears, calls line up behind this. */
  #gate: Promise<unknown> | undefined;
  #isNewest = false;
  #leaveLine = ignore;

  /** The opening goes to a callback, since users could reach any method that returned it. */
  constructor(session: Session, name: string, options: Options<V>, onOpening: (opening: Promise<Outbox<V>>) => void) {
    super(`Outbox "${name}"`, logError, {
      finish: (refusal) => this.#finish(refusal),
      abandon: (error) => this.#stop(error),
    });
    this.#session = session;
    this.#name = name;
    this.#options = options;
    // Chromium gives workers no `online` event, so whoever hears it tells the rest.
    const onOnline = () => this.#parts && announce(this.#parts.store, 'retry');
    globalThis.addEventListener?.('online', onOnline, { signal: this.#life.signal });
    onOpening(this.#open());
  }

  async enqueue(value: V, options?: EnqueueOptions): Promise<{ id: string }> {
    if (options !== undefined) checks.checkEnqueueOptions(options, this.#label('options'));
    // The usual call is spared the bookkeeping of `#run`, since closing the publisher waits for it.
    const parts = this.#getReadyParts();
    if (parts && !options) return enqueue(parts, value);
    const [captured, given] = [parts ? value : captureValue(value, this.#label('')), { ...options }];
    return this.#run((parts) => enqueue(parts, captured, given));
  }

  enqueueIn(tx: Transaction, value: V, options?: Omit<EnqueueOptions, 'dedupeKey'>): string {
    checks.checkTransaction(tx, this.#label('tx'));
    checks.checkEnqueueInOptions(options, this.#label('options'));
    this.#getReadyParts();
    return enqueueIn(this.#parts!.store, tx, value, this.#options.orderBy, options);
  }

  async cancel(id: string, options?: { force?: boolean }): Promise<boolean> {
    checks.checkId(id, this.#label('id'));
    checks.checkCancelOptions(options, this.#label('options'));
    const isForced = !!options?.force;
    return this.#run(({ store }) => cancel(store, id, isForced));
  }

  async outcome(id: string, options?: { signal?: AbortSignal }): Promise<Outcome> {
    checks.checkId(id, this.#label('id'));
    checks.checkWaitOptions(options, this.#label('options'));
    return this.#waitFor<Outcome>(options?.signal, (resolve) => ({
      followsQueue: false,
      redraw: () => {
        const outcome = !this.#gate && this.#parts!.store.results.get(id);
        if (outcome) resolve(structuredClone(outcome));
      },
      refresh: async () => {
        const outcome = await this.#run((parts) => findOutcome(parts, id));
        if (outcome) resolve(structuredClone(outcome));
      },
    }));
  }

  watch(listener: (items: OutboxItem<V>[]) => void, options?: { limit?: number }): () => void {
    v.checkFunction(listener, this.#label('listener'));
    checks.checkWatchOptions(options, this.#label('options'));
    const list = new ItemList<V>(options?.limit ?? DEFAULT_WATCH_LIMIT);
    return this.#observe((signal) => {
      const draw = ({ store }: Parts<V>) => {
        const items = !signal.aborted && list.render(store);
        if (items) void callSafely(() => listener(items));
      };
      return {
        followsQueue: true,
        redraw: () => list.isLoadedFrom(this.#parts!.store) && draw(this.#parts!),
        refresh: () =>
          this.#run(async (parts) => {
            if (!(await parts.tidier.runIfUsed())) await parts.store.catalog.update();
            await list.load(parts.store);
            draw(parts);
          }),
      };
    });
  }

  getPending(): Promise<{ id: string; value: V; attempts: number }[]> {
    return this.#read(({ store }) => listPending(store));
  }

  getDeadLetters(): Promise<{ id: string; value: V; error: string }[]> {
    return this.#read(({ store }) => listLetters(store));
  }

  getState(): Promise<OutboxState> {
    return this.#read(readState);
  }

  async redrive(...ids: string[]): Promise<void> {
    for (const id of ids) checks.checkId(id, this.#label('each id'));
    await this.#read(({ store }) => redrive(store, ids.length ? ids : undefined));
  }

  async discard(...ids: string[]): Promise<void> {
    for (const id of ids) checks.checkId(id, this.#label('each id'));
    await this.#run(({ store }) => discard(store, ids));
  }

  onChange(listener: (state: OutboxState) => void): () => void {
    v.checkFunction(listener, this.#label('listener'));
    let last: string | undefined;
    return this.#observe((signal) => ({
      followsQueue: true,
      refresh: async () => {
        const state = await this.#run((parts) => parts.tidier.runIfUsed().then(() => readState(parts)));
        if (last !== (last = JSON.stringify(state)) && !signal.aborted) void callSafely(() => listener(state));
      },
    }));
  }

  async drain(options?: { signal?: AbortSignal }): Promise<void> {
    checks.checkWaitOptions(options, this.#label('options'));
    options?.signal?.throwIfAborted();
    const flushed = this.#run(({ queue, store }) => queue.flush().then(() => announce(store, 'retry')));
    const wait = (work: Promise<void>) => (options?.signal ? unlessAborted(work, options.signal) : work);
    await wait(flushed);
    await this.#waitFor<void>(options?.signal, (resolve) => ({
      followsQueue: false,
      refresh: async () => void ((await this.#run(({ store }) => countPending(store))) || resolve()),
    }));
    await wait(this.#observers.catchUp());
  }

  pause(): Promise<void> {
    return this.#run(({ pause }) => pause.set(true));
  }

  resume(): Promise<void> {
    return this.#run(({ pause, store }) => pause.set(false).then(() => announce(store, 'retry')));
  }

  clear(): Promise<void> {
    const cleared = this.#run((parts) => parts.clear());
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
      await Promise.all([this.#listen(['state', 'dead', 'notices'], this.#life.signal), this.#run(ignore)]);
    } catch (error) {
      await this.close();
      throw error;
    }
    this.#leaveLine = joinAsNewest(this.#session, this.#name, (isNewest) => {
      this.#isNewest = isNewest;
      if (this.#parts?.isWhole) this.#parts.setSending(isNewest);
    });
    if (!this.isActive()) this.#leaveLine();
    return this;
  }

  async #finish(refusal: TopicError): Promise<void> {
    this.#stop(refusal);
    await Promise.allSettled(this.#calls);
    await this.#parts?.close();
  }

  #stop(refusal: TopicError): void {
    this.#life.abort(refusal);
    this.#observers.end(refusal);
    void this.#parts?.stopSending();
    this.#leaveLine();
  }

  #noteLoss(reason: TopicError | undefined): void {
    if (!reason || this.#session.isActive()) return this.#reopen();
    lifetimeOf(this).end(reason);
    void this.#parts?.close();
  }

  #label(message: string): string {
    return `Outbox "${this.#name}": ${message}`;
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

  /** For a step that must see what this tab has enqueued, and nothing that it has replaced. */
  #read<T>(step: (parts: Parts<V>) => Promise<T>): Promise<T> {
    return this.#run(async (parts) => {
      await parts.queue.flush();
      await parts.tidier.runIfUsed();
      return step(parts);
    });
  }

  /** Returns a function that ends it, as closing the outbox does. */
  #observe(create: (signal: AbortSignal) => Observer): () => void {
    return this.isActive() ? this.#observers.add(create) : ignore;
  }

  async #waitFor<T>(signal: AbortSignal | undefined, create: (resolve: (result: T) => void) => Observer): Promise<T> {
    signal?.throwIfAborted();
    this.#getReadyParts();
    let stop = ignore;
    const done = new Promise<T>((resolve, reject) => {
      stop = this.#observe((ended) => {
        onAbort(ended, () => reject(ended.reason));
        return create(resolve);
      });
    });
    return (signal ? unlessAborted(done, signal) : done).finally(stop);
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
    this.#parts = await Parts.open(this.#session, this.#name, this.#options, {
      onLost: (reason) => this.#noteLoss(reason),
      onChange: () => this.#observers.noteChange(),
      onRedraw: () => this.#observers.redraw(),
    });
    this.#parts.setSending(this.#isNewest && this.isActive());
    this.#observers.noteChange();
    return this.#parts;
  }

  #listen(roles: Role[], signal: AbortSignal): Promise<void> {
    const names = roles.map((role) => nameOf(role, this.#name));
    const isQueue = roles.includes('pending');
    const onMessage = (message?: Message<unknown>) =>
      isQueue ? this.#observers.noteChange() : this.#onMessage(message);
    return listen(this.#session, names, onMessage, signal);
  }

  /** Gets nothing where messages may have been missed. */
  #onMessage(received: Message<unknown> | undefined): void {
    const isFrom = (role: Role) => received?.channel === nameOf(role, this.#name);
    if (isFrom('notices')) return this.#parts?.takeNotice(received!.message as Notice);
    if (!received) this.#parts?.noteGap();
    if (isFrom('state')) this.#parts?.pause.noteChange();
    this.#observers.noteChange();
  }
}
