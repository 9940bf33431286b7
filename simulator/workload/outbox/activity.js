import { PermanentError } from 'tabtopics';

const RETRY = { maxAttempts: 3, minDelayMs: 20, maxDelayMs: 500 };
const KEY_COUNT = 3;
const RECENT_WRITES = 6;

/** One page's outbox. In the history a write is known by the call that enqueued it. */
export class OutboxActivity {
  #app;
  #plan;
  #random;
  #ids;
  #server;
  #outbox;
  /** What is stored in the same transactions as the outbox's own changes. */
  #rows;

  constructor(app, plan, { ids, server }) {
    this.#app = app;
    this.#plan = plan;
    this.#random = app.random;
    this.#ids = ids;
    this.#server = server;
  }

  async start() {
    const { session, recorder } = this.#app;
    this.#rows = await this.#app.retry(() =>
      recorder.call('openMap', () => this.#app.extensions.openMap(session, 'rows')),
    );
    await this.#open();
  }

  act() {
    if (!this.#outbox) return;
    const random = this.#random;
    const ids = [...this.#ids];
    const [write, id] = random.pick(random.chance(0.8) ? ids.slice(-RECENT_WRITES) : ids) ?? [];
    random.choose([
      [45, () => this.write()],
      [id && 25, () => this.#cancel(write, id)],
      [id && 8, () => this.#readOutcome(write, id)],
      [id && this.#plan.redrives && 3, () => this.#change('redrive', () => this.#outbox.redrive(id), { write })],
      [this.#plan.redrives && 4, () => this.#change('redrive', () => this.#outbox.redrive())],
      [3, () => this.#pauseAWhile()],
      [4, () => this.#reopen()],
      [4, () => this.#goOfflineAWhile()],
    ]);
  }

  write() {
    for (let count = this.#outbox ? this.#random.pick([1, 1, 2, 4]) : 0; count; count--) void this.#enqueue();
  }

  close() {
    void this.#closeOutbox();
  }

  /** Sends all that is left, and records what became of every write. */
  async audit() {
    const { recorder, session } = this.#app;
    const outbox = this.#outbox;
    await recorder.call('resume', () => outbox.resume());
    await recorder.call('drain', () => outbox.drain());
    const rows = await recorder.call('readRows', () => this.#app.extensions.openMap(session, 'rows'));
    // A page that has ended may have enqueued in a transaction, and never told its id.
    for (const [key, id] of rows) if (key.startsWith('added ')) this.#ids.set(key.slice('added '.length), id);
    const letters = await recorder.call('getDeadLetters', () => outbox.getDeadLetters());
    for (const { id, value } of letters) this.#ids.set(value.id, id);
    await Promise.all([...this.#ids].map(([write, id]) => this.#readOutcome(write, id, true)));
    recorder.note('audit', { dead: letters.map(({ value }) => value.id), rows: Object.fromEntries(rows) });
  }

  async #open() {
    const { session, recorder, extensions } = this.#app;
    const { isKeyed, maxBatch, hasOnSent } = this.#plan;
    const sendBatch = (items, { signal }) => {
      for (const { value, idempotencyKey } of items) this.#ids.set(value.id, idempotencyKey);
      return this.#server.request(this.#app, items, signal);
    };
    const send = async (value, context) => {
      const [result] = await sendBatch([{ value, idempotencyKey: context.idempotencyKey }], context);
      if (result instanceof PermanentError) throw result;
      return result;
    };
    const onSent = (tx, { value, result }) =>
      tx.update(this.#rows, `saved ${value.id}`, (all = []) => [...all, result]);
    const options = {
      ...(maxBatch ? { sendBatch, maxBatch } : { send }),
      ...(isKeyed && { orderBy: ({ key }) => key, concurrency: this.#random.integer(1, 3) }),
      ...(hasOnSent && { onSent }),
      retry: RETRY,
    };
    const create = () => recorder.call('createOutbox', () => extensions.createOutbox(session, 'writes', options));
    this.#outbox = await this.#app.retry(create);
  }

  #closeOutbox() {
    const outbox = this.#outbox;
    this.#outbox = undefined;
    return outbox && this.#app.recorder.call('outbox.close', () => outbox.close());
  }

  async #reopen() {
    await this.#closeOutbox();
    await this.#open();
  }

  async #enqueue() {
    const random = this.#random;
    const { replaces, delays, expires, poisonChance } = this.#plan;
    const key = random.integer(1, KEY_COUNT);
    const traits = { key, isPoison: random.chance(poisonChance), refusals: random.pick([0, 0, 0, 0, 0, 1, 4]) };
    const options = {
      ...(replaces && random.chance(0.6) && { replaceKey: `row${key}` }),
      ...(delays && random.chance(0.3) && { delayMs: Math.round(random.spread(5, 1000)) }),
      ...(expires && random.chance(0.4) && { expiryMs: Math.round(random.spread(5, 3000)) }),
    };
    const outbox = this.#outbox;
    const isInTransaction = random.chance(0.25);
    const enqueueIn = (tx, value) => {
      const id = outbox.enqueueIn(tx, value, options);
      tx.set(this.#rows, `added ${value.id}`, id);
      return { write: value.id, id };
    };
    const enqueue = async (write) => {
      const value = { id: write, ...traits };
      if (isInTransaction) return this.#app.extensions.transaction(this.#app.session, (tx) => enqueueIn(tx, value));
      return { write, id: (await outbox.enqueue(value, options)).id };
    };
    const fields = { ...traits, ...options, isInTransaction };
    const { write, id } = (await this.#change('enqueue', enqueue, fields, ({ id }) => ({ id }))) ?? {};
    if (!id) return;
    this.#ids.set(write, id);
    // An undo, timed to meet the send.
    const undo = () => this.#outbox && this.#cancel(write, id);
    if (random.chance(0.15))
      void this.#app.track('change', this.#app.tab.thread.delay(random.spread(0.1, 100)).then(undo));
  }

  #cancel(write, id) {
    const force = this.#plan.forces && this.#random.chance(0.3);
    const cancel = () => this.#outbox.cancel(id, { force });
    return this.#change('cancel', cancel, { write, force }, (isCancelled) => ({ isCancelled }));
  }

  #readOutcome(write, id, isFinal = false) {
    const describe = ({ status, result, error, by }) => ({ status, result, error, by });
    return this.#app.recorder.call('outcome', () => this.#outbox.outcome(id), { write, id, isFinal }, describe);
  }

  #pauseAWhile() {
    const outbox = this.#outbox;
    return this.#change('pause', async () => {
      await outbox.pause();
      await this.#app.tab.thread.delay(this.#random.spread(10, 1000));
      await outbox.resume();
    });
  }

  #goOfflineAWhile() {
    const { globals, tab } = this.#app;
    globals.navigator.onLine = false;
    tab.thread.setTimer(
      () => {
        globals.navigator.onLine = true;
        globals.dispatchEvent(new Event('online'));
      },
      this.#random.spread(10, 2000),
    );
  }

  #change(...call) {
    return this.#app.track('change', this.#app.recorder.call(...call));
  }
}
