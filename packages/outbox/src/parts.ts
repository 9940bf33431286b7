import type { Publisher, Session, TopicError } from 'tabtopics';
import { Catalog } from './catalog.ts';
import { unpackForm } from './forms.ts';
import { Outcomes } from './outcomes.ts';
import { Pause } from './pause.ts';
import { KEYS, type ChannelRecord, type Entry, type Notice } from './records.ts';
import { Connectivity } from './sending/attempt.ts';
import { Recorder } from './sending/recorder.ts';
import { Renewals } from './sending/renewal.ts';
import { Sender, type SenderParts } from './sending/sender.ts';
import { announce, openStorage, type Storage } from './storage.ts';
import type { Store } from './store.ts';
import { Tidier } from './tidier.ts';
import type { Options } from './options.ts';

export interface PartsListener {
  /** One of them has ended. `reason` is its error, if it had one. */
  onLost(reason?: TopicError): void;
  /** What `getState` gives may have changed. */
  onChange(): void;
  /** What `watch` gives may have changed, and this tab knows how. */
  onRedraw(): void;
}

/** All of an outbox that ends with its topics and maps, as when the site's data is cleared, and must be opened again. */
export class Parts<V> {
  readonly store: Store<V>;
  readonly queue: Publisher<Entry<V>>;
  readonly pause: Pause;
  readonly tidier: Tidier;
  /** False once any of them has ended. */
  isWhole = true;
  readonly #life = new AbortController();
  readonly #listener: PartsListener;
  readonly #senderParts: SenderParts<V>;
  readonly #closeables: { close(): Promise<void> }[];
  /** The one in use, if this outbox is sending, and any that are finishing. */
  readonly #senders = new Set<Sender<V>>();
  #sender: Sender<V> | undefined;

  static async open<V>(session: Session, name: string, options: Options<V>, listener: PartsListener) {
    const { orderBy } = options;
    const storage = await openStorage<V>(session, name, !!orderBy);
    const onFailure = 'continue';
    const publishers = await Promise.all([
      storage.pending.createPublisher({
        onFailure,
        orderBy: orderBy ? ({ value }) => orderBy(unpackForm(value)) : { id: 0 },
      }),
      storage.state.createPublisher({ onFailure }),
      // Only to hear of their topics' ends, which a handle that others share would go on telling after a close.
      storage.dead.createPublisher(),
      storage.notices.createPublisher(),
    ]);
    return new Parts(storage, publishers, options, listener);
  }

  private constructor(
    storage: Storage<V>,
    publishers: readonly [Publisher<Entry<V>>, Publisher<boolean>, ...Pick<Publisher<never>, 'close' | 'onClose'>[]],
    options: Options<V>,
    listener: PartsListener,
  ) {
    const { signal } = this.#life;
    const results = new Outcomes(storage.outcomes);
    const store = (this.store = { ...storage, results, catalog: new Catalog(storage, results), signal });
    this.#listener = listener;
    this.queue = publishers[0];
    this.pause = new Pause(publishers[1], () => this.#sender?.wake(), signal);
    this.tidier = new Tidier(store);
    this.#senderParts = {
      store,
      options,
      pause: this.pause,
      tidier: this.tidier,
      recorder: new Recorder(store, options),
      renewals: new Renewals(store),
      connectivity: new Connectivity(signal),
    };
    const closeables = [...publishers, store.control, store.outcomes, store.ledger];
    this.#closeables = closeables;
    for (const closeable of closeables) closeable.onClose((reason) => this.#noteLoss(reason));

    results.subscribe(() => {
      for (const sender of this.#senders) sender.wake();
      listener.onRedraw();
    });
    store.control.subscribe((changes) => {
      const retryAtOf = (record: unknown) => (record as ChannelRecord | undefined)?.failure?.retryAt;
      if (changes.some(({ value, previous }) => retryAtOf(value) !== retryAtOf(previous))) listener.onChange();
      if (changes.some(({ key }) => key === KEYS.isTidied)) this.tidier.runSoon();
      // Later, when the outcomes that were stored with this change have been heard of too.
      void Promise.resolve().then(listener.onRedraw);
    });
  }

  setSending(isSending: boolean): void {
    const sender = this.#sender;
    if (isSending === !!sender) return;
    this.#sender = isSending ? new Sender(this.#senderParts, () => this.#noteLoss()) : undefined;
    if (sender) void sender.stop(false).finally(() => this.#senders.delete(sender));
    else this.#senders.add(this.#sender!);
  }

  /** Aborts the sends under way. */
  stopSending(): Promise<unknown> {
    return Promise.all([...this.#senders].map((sender) => sender.stop(true)));
  }

  /** Messages may have been missed. */
  noteGap(): void {
    this.pause.noteChange();
    this.store.catalog.noteGap();
    this.tidier.runSoon();
  }

  async clear(): Promise<void> {
    const { pending, dead, outcomes } = this.store;
    // Otherwise not awaited, so that a transaction which follows this call is kept.
    if (this.queue.getFlowControl().backlog) await this.queue.flush();
    // Sent together, so that a page which goes now leaves nothing half done. The dead letters go first, so that none is
    // redriven into the emptied queue, and again in case a value has died meanwhile.
    const clearing = Promise.all([dead.clear(), pending.clear(), dead.clear(), outcomes.clear()]);
    announce(this.store, 'cleared');
    announce(this.store, 'dropped');
    await clearing;
    this.takeNotice('cleared');
  }

  takeNotice(notice: Notice): void {
    if (notice === 'retry') return this.#sender?.retryNow();
    if (notice === 'unclaim') return this.#sender?.unclaim();
    if (notice === 'tidy') return this.tidier.runSoon();
    if (Array.isArray(notice)) this.store.results.noteUnstored(notice);
    if (notice === 'cleared') {
      this.store.results.forgetUnstored();
      this.#senderParts.recorder.forgetOverdue();
    }
    this.#listener.onChange();
  }

  /** The topics stay open, since the session's other outboxes of this name have the same handles. */
  async close(): Promise<void> {
    this.isWhole = false;
    // A send that is finishing still has its outcome to store.
    await Promise.all([this.stopSending(), this.queue.close()]);
    this.#life.abort();
    await Promise.all(this.#closeables.map((closeable) => closeable.close()));
  }

  #noteLoss(reason?: TopicError): void {
    if (!this.isWhole) return;
    this.isWhole = false;
    this.#listener.onLost(reason);
  }
}
