import { ignore, sleep, systemTimers } from '@tabtopics/common/waiting';
import { RetryLater, type Consumer, type Element, type HandlerContext } from 'tabtopics';
import { CLAIMING_MEMBER, leaseOf, offsetOf } from '../log-steps.ts';
import { GROUP, KEYS, type Entry } from '../records.ts';
import { Slots } from '../waiting.ts';
import { BatchSize } from './retries.ts';
import { Run, type RunContext } from './run.ts';

const REJOIN_DELAY_MS = 1000;
/** After a run has failed, as when its value was cleared while it was being sent. */
const RERUN_DELAY_MS = 100;
const DEFAULT_MAX_BATCH = 100;

export type SenderParts<V> = Omit<RunContext<V>, 'slots' | 'stopping' | 'assignedAt'>;

/**
 * This tab's share of the sending. The group gives it channels, and `consume` says when one has a value at its front.
 * A run then sends from there, and commits as it goes.
 */
export class Sender<V> {
  readonly #context: RunContext<V>;
  readonly #onLost: () => void;
  readonly #stopping = new AbortController();
  readonly #joined: Promise<{ close(): Promise<void> } | void>;
  readonly #runs = new Set<Run<V>>();
  /** What outlasts a run. `consume` goes on to offer the values below `committed`, which the run has dealt with. */
  readonly #channels = new Map<number, { committed: number; batchSize: BatchSize }>();
  readonly #unsubscribe: () => void;
  #consumer: Consumer | undefined;
  #stopped: Promise<void> | undefined;

  /** `onLost` hears if it stops though nobody asked it to. */
  constructor(parts: SenderParts<V>, onLost: () => void) {
    const slots = new Slots(parts.options.concurrency ?? 1);
    this.#context = { ...parts, slots, stopping: this.#stopping.signal, assignedAt: Date.now() };
    this.#onLost = onLost;
    this.#unsubscribe = parts.store.control.subscribe((changes) => {
      if (changes.some(({ key }) => key === KEYS.removal)) this.wake();
    });
    // Nobody waits for this, since a hand-over takes as long as another tab's send.
    this.#joined = this.#join().catch(async () => {
      await sleep(systemTimers, REJOIN_DELAY_MS, this.#stopping.signal);
      this.#noteLoss();
    });
  }

  wake(): void {
    for (const run of this.#runs) run.wake();
  }

  retryNow(): void {
    for (const run of this.#runs) run.retryNow();
  }

  unclaim(): void {
    for (const run of this.#runs) run.unclaim();
  }

  /** Starts no more sends. Those under way are given a few seconds, or else aborted at once. */
  stop(shouldAbort: boolean): Promise<void> {
    this.#stopping.abort();
    this.wake();
    if (shouldAbort) void this.#consumer?.stop();
    return (this.#stopped ??= this.#joined.then((subscriber) => subscriber?.close()).finally(this.#unsubscribe));
  }

  async #join(): Promise<{ close(): Promise<void> }> {
    const { store, recorder } = this.#context;
    const onChannelsAssigned = () => {
      this.#context.assignedAt = Date.now();
      // The last owner may have gone between a commit and the word of it.
      recorder.announce();
    };
    const subscriber = await store.pending.createSubscriber({ group: GROUP, onChannelsAssigned, ...CLAIMING_MEMBER });
    if (this.#stopping.signal.aborted) return subscriber;
    subscriber.onClose(() => this.#noteLoss());
    this.#consumer = subscriber.consume((element, context) => this.#handle(element, context), {
      // The slots set the limit instead, so that a key which is waiting holds up no other.
      concurrency: Infinity,
      countInterruptions: false,
      onError: ignore,
    });
    return subscriber;
  }

  #noteLoss(): void {
    if (!this.#stopping.signal.aborted) this.#onLost();
  }

  /** Returning commits the element, so this throws unless the element has been dealt with. */
  #handle(element: Element<Entry<V>>, { signal }: HandlerContext): Promise<void> | undefined {
    const { send, maxBatch = DEFAULT_MAX_BATCH } = this.#context.options;
    const offset = offsetOf(element);
    const channel = this.#channels.get(element.channel) ?? {
      committed: 0,
      batchSize: new BatchSize(send ? 1 : maxBatch),
    };
    this.#channels.set(element.channel, channel);
    if (offset < channel.committed) return undefined;

    const lease = leaseOf(element, this.#context.store.pending);
    const run = new Run(this.#context, lease, channel.batchSize, offset, signal);
    this.#runs.add(run);
    const end = (hasMoved: boolean, delayMs: number) => {
      this.#runs.delete(run);
      channel.committed = Math.max(channel.committed, lease.committed);
      if (!hasMoved && offset >= channel.committed) throw new RetryLater(delayMs);
    };
    return run.work().then(
      (hasMoved) => end(hasMoved, 0),
      () => end(false, RERUN_DELAY_MS),
    );
  }
}
