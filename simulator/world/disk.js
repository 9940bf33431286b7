import { MemoryDatabase } from '@tabtopics/core';
import { TopicError } from '@tabtopics/core/wire';
import { clone } from './clone.js';
import { Pipe } from './scheduler.js';

/** The engine takes a record that fails once more than this for a damaged one, and carries on without it. */
const MAX_FAILURES_PER_RECORD = 2;

/** After so long without a write, or after one that failed, the store looks whether another has been opened since. */
const LONG_PAUSE_MS = 500;

const LOST_WRITE = 'write on a lost connection';

const everything = (kind) => ({ from: [kind], to: [kind, '\uffff'] });
const isPut = (change) => 'key' in change;

/**
 * The fake IndexedDB. Transactions land one at a time, in the order begun, and their thread hears of it later.
 * A transaction whose thread has died may land or not.
 */
export class Disk {
  /** Each counts the faults of its kind that are in force. */
  conditions = { full: 0, failingWrites: 0, failingReads: 0 };
  /** Each is called with the thread of one coming write: `before` it lands, or `after`. */
  traps = [];
  /** So many openings in a row get a new epoch on a full disk, as with IndexedDB. The next has `saveEpoch`. */
  spareEpochs = 32;
  #world;
  #records = new MemoryDatabase('simulated').open();
  #transactions;
  #storedEpoch = 0;
  #spareEpochsUsed = 0;
  #latest;
  /** The connection that may write. An opening on a full disk can only remove it, and then the first to write wins. */
  #fence;
  /** Connections whose engines hold back records that a full disk refused. Those die with them. */
  #refused = new Set();

  constructor(world) {
    this.#world = world;
    this.#transactions = new Pipe(world.scheduler);
  }

  /** Resolves to a `Store`, whose `loseConnection` makes it fail for good. */
  async open(thread) {
    const { random, scheduler } = this.#world;
    const replies = new Pipe(scheduler);
    const transact = (apply) =>
      new Promise((resolve) => {
        this.#transactions.send(this.#world.latencyMs(), () => {
          if (!thread.isAlive && random.chance(0.5)) return;
          const outcome = apply();
          outcome.catch(() => {});
          replies.send(this.#world.latencyMs(), () => thread.run(() => resolve(outcome)));
        });
      });

    const connection = { thread, isLost: false, hasFailed: false, failuresByRecord: new Map() };
    const { epoch, isEpochStored } = await transact(async () => this.#claim(connection));
    let lastWriteMs = scheduler.timeMs;
    const saveEpoch = async () => {
      await this.#write(connection, [{ key: ['epoch'], value: epoch }]);
      this.#storedEpoch = epoch;
      store.saveEpoch = undefined;
    };
    const store = {
      storeId: this.#records.storeId,
      epoch,
      saveEpoch: isEpochStored ? undefined : () => transact(saveEpoch),
      read: (range, limit) => transact(() => this.#read(connection, 'read', range, limit)),
      readKeys: (range, limit) => transact(() => this.#read(connection, 'readKeys', range, limit)),
      write: (changes) => {
        const copy = clone(changes);
        const hasPaused = scheduler.timeMs - lastWriteMs > LONG_PAUSE_MS;
        lastWriteMs = scheduler.timeMs;
        return transact(() => this.#write(connection, copy, hasPaused));
      },
      loseConnection: () => (connection.isLost = true),
    };
    return store;
  }

  /** What is stored now, read without the engine's help. */
  async inspect() {
    return {
      records: await this.#records.read(everything('meta')),
      segmentKeys: await this.#records.readKeys(everything('segment')),
    };
  }

  #claim(connection) {
    if (this.#refused.size) this.#world.record({ type: 'rollback' });
    this.#refused.clear();
    const epoch = this.#storedEpoch + 1;
    const hasRoom = !this.conditions.full || epoch === 1;
    if (!hasRoom) this.#world.noteFault('opening on a full disk');
    this.#spareEpochsUsed = hasRoom ? 0 : this.#spareEpochsUsed + 1;
    const isEpochStored = this.#spareEpochsUsed <= this.spareEpochs;
    if (isEpochStored) this.#storedEpoch = epoch;
    this.#fence = hasRoom ? connection : undefined;
    this.#latest = connection;
    return { epoch, isEpochStored };
  }

  async #read({ isLost, failuresByRecord }, method, range, limit) {
    if (isLost) throw this.#failure('CONNECTION_LOST', 'read on a lost connection');
    if (this.conditions.failingReads && this.#world.random.chance(0.5)) {
      const record = String(range.from) === String(range.to) && String(range.from);
      const failures = record ? (failuresByRecord.get(record) ?? 0) + 1 : 0;
      failuresByRecord.set(record, failures);
      if (failures <= MAX_FAILURES_PER_RECORD) throw this.#failure('STORAGE_FAILED', 'failed read');
    }
    return clone(await this.#records[method](range, limit));
  }

  async #write(connection, changes, hasPaused = false) {
    const { random, bug } = this.#world;
    const { thread, isLost } = connection;
    const confirmsClaim = hasPaused || connection.hasFailed;
    connection.hasFailed = true;
    const isFenced = (this.#fence ?? connection) !== connection || (confirmsClaim && connection !== this.#latest);
    if (isFenced && !bug.skipsFence) throw this.#failure('CONNECTION_LOST', 'fenced write');
    if (isLost && (this.conditions.full || random.chance(0.5))) throw this.#failure('CONNECTION_LOST', LOST_WRITE);
    const trap = isLost ? undefined : this.traps.shift();
    if (trap?.before) return trap.before(thread);
    // With no fence, two engines serve at once, and what one of them does will be lost.
    if (!this.#fence && connection !== this.#latest) this.#world.record({ type: 'rollback' });
    const hasPuts = changes.some(isPut);
    if (this.conditions.full && hasPuts) {
      this.#refused.add(connection);
      if (this.#world.history.at(-1)?.type !== 'disk-full') this.#world.record({ type: 'disk-full' });
      throw this.#failure('QUOTA_EXCEEDED', 'write to a full disk');
    }
    const mayFail = this.conditions.failingWrites && !isLost;
    if (mayFail && random.chance(0.5)) throw this.#failure('STORAGE_FAILED', 'failed write');
    if (changes.some(({ key }) => key && key[0] !== 'epoch')) this.#refused.delete(connection);
    if (!this.conditions.full) this.#fence ??= connection;
    connection.hasFailed = this.conditions.full > 0;
    this.#world.trace?.('disk', changes);
    await this.#records.write(changes);
    if (isLost) throw this.#failure('CONNECTION_LOST', LOST_WRITE);
    trap?.after(thread);
  }

  #failure(code, name) {
    this.#world.noteFault(name);
    return new TopicError(code, `Simulated: ${name}.`);
  }
}
