import { comparePositions, type Element, type Position } from 'tabtopics';
import { Condition } from './scope.ts';

const MAX_FLIGHT_BYTES = 4 * 1024 * 1024;
/** A commit is a transaction, so under load it waits for this many values or this long. */
const COMMIT_VALUES = 1024;
const COMMIT_MS = 200;

interface Flight {
  channel: number;
  position: Position;
  /** 0 for a value that was not sent. */
  bytes: number;
  isDone: boolean;
}

export interface PipelineListener {
  commit(positions: Map<number, Position>): Promise<unknown>;
  /** Rejects if the outcomes of values that have been sent are not going to come. */
  watch(outcomes: Promise<unknown>): Promise<unknown>;
  onFailure(error: unknown): void;
}

/** The values on their way up, in order. A value is committed only once it and all before it are done with. */
export class Pipeline {
  bytes = 0;
  readonly changes = new Condition();
  readonly #maxInFlight: number;
  readonly #listener: PipelineListener;
  readonly #flights: Flight[] = [];
  /** By channel, while it is in `#flights`. */
  readonly #lastSent = new Map<number, Flight>();
  #uncommitted = new Map<number, Position>();
  #uncommittedCount = 0;
  #committedAtMs = Date.now();
  #committing: Promise<void> | undefined;
  readonly #unwatched: Promise<unknown>[] = [];
  #isWatching = false;

  constructor(maxInFlight: number, listener: PipelineListener) {
    this.#maxInFlight = maxInFlight;
    this.#listener = listener;
  }

  get isEmpty(): boolean {
    return !this.#flights.length;
  }

  get hasRoom(): boolean {
    const isCommitBehind = this.#committing !== undefined && this.#uncommittedCount >= COMMIT_VALUES;
    return this.#flights.length < this.#maxInFlight && this.bytes < MAX_FLIGHT_BYTES && !isCommitBehind;
  }

  /** The last value sent before this one in its channel, unless all of those are known to be stored. */
  previousOf({ channel, position }: Element<unknown>): Position | undefined {
    const previous = this.#lastSent.get(channel)?.position;
    // A channel that was lost and regained starts again at its commit.
    return previous && comparePositions(previous, position) < 0 ? previous : undefined;
  }

  /** With no `outcome`, the value is done with already. */
  add({ channel, position }: Element<unknown>, outcome?: Promise<unknown>, bytes = 0): void {
    const flight = { channel, position, bytes, isDone: false };
    this.#flights.push(flight);
    this.bytes += bytes;
    if (bytes) this.#lastSent.set(channel, flight);
    (outcome ?? Promise.resolve()).then(() => this.#land(flight), this.#listener.onFailure);
    if (!outcome || !bytes) return;
    this.#unwatched.push(outcome);
    if (!this.#isWatching) this.#watch().catch(this.#listener.onFailure);
  }

  /** Commits all that is done with. */
  async flush(): Promise<void> {
    while (this.#committing || this.#uncommittedCount) await (this.#committing ?? this.#commit());
  }

  /** Many at a time, since a timer for each value would slow them all. */
  async #watch(): Promise<void> {
    this.#isWatching = true;
    while (this.#unwatched.length) await this.#listener.watch(Promise.all(this.#unwatched.splice(0)));
    this.#isWatching = false;
  }

  #land(landed: Flight): void {
    landed.isDone = true;
    while (this.#flights[0]?.isDone) {
      const flight = this.#flights.shift()!;
      this.bytes -= flight.bytes;
      if (this.#lastSent.get(flight.channel) === flight) this.#lastSent.delete(flight.channel);
      this.#uncommitted.set(flight.channel, flight.position);
      this.#uncommittedCount++;
    }
    this.#review();
  }

  #review(): void {
    if (!this.#committing && this.#uncommittedCount) {
      const isDue = this.#uncommittedCount >= COMMIT_VALUES || Date.now() - this.#committedAtMs >= COMMIT_MS;
      if (isDue || this.isEmpty) void this.#commit();
    }
    this.changes.notify();
  }

  #commit(): Promise<void> {
    const positions = this.#uncommitted;
    this.#uncommitted = new Map();
    this.#uncommittedCount = 0;
    this.#committedAtMs = Date.now();
    return (this.#committing = this.#listener
      .commit(positions)
      .catch(this.#listener.onFailure)
      .then(() => {
        this.#committing = undefined;
        this.#review();
      }));
  }
}
