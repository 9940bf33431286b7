import type { IsClaimed } from '../commands/write-state.ts';
import { defer, type Cancel, type Deferred, type Runtime, type StateBatch } from '../wire/index.ts';
import type { Connection } from './connection.ts';

/** How long others wait for a tab that has its turn. It doubles for a tab that was too slow, so that even that one gets through. */
const FIRST_TURN_MS = 250;
const LONGEST_TURN_MS = 4000;

interface Claim {
  /** Each is a map's id and a key. */
  keys: Set<string>;
  turn: Deferred<void>;
  /** Present once its turn has come. */
  cancelTimer?: Cancel;
}

const claimKey = (mapId: string, key: string) => `${mapId} ${key}`;

/**
 * Keeps a session from losing the race for a key again and again. One whose write must run again claims the keys,
 * and claims are served in order: until one has had its turn, no later write changes its keys.
 */
export class Claims {
  readonly #runtime: Runtime;
  /** Oldest first. */
  readonly #claims = new Map<Connection, Claim>();
  readonly #turnsMs = new WeakMap<Connection, number>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The test for this connection's writes, unless no claim is ahead of them. */
  aheadOf(connection: Connection): IsClaimed | undefined {
    const earlier = this.#before(connection);
    return earlier.length ? (mapId, key) => earlier.some(({ keys }) => keys.has(claimKey(mapId, key))) : undefined;
  }

  /** Call once `count` of a batch's writes are settled. Resolves when the connection should send the rest again. */
  note(connection: Connection, batch: StateBatch, count: number): Promise<void> | undefined {
    const isWhole = count === batch.writes.length || connection.isMuted;
    if ((count || isWhole) && this.#end(connection)) this.#turnsMs.delete(connection);
    if (isWhole) return undefined;

    // One that has settled nothing keeps its place.
    const claim = this.#claims.get(connection);
    claim?.cancelTimer?.();
    const keys = new Set<string>();
    for (const step of batch.writes.slice(count).flat()) {
      if (step[0] === 'read' || step[0] === 'set' || step[0] === 'delete') {
        keys.add(claimKey(batch.maps[step[1]]!.id, step[2]));
      }
    }
    const turn = defer();
    this.#claims.set(connection, { keys, turn });
    this.#giveTurns();
    return turn.promise;
  }

  #before(connection: Connection): Claim[] {
    const earlier: Claim[] = [];
    for (const [owner, claim] of this.#claims) {
      if (owner === connection) break;
      if (!owner.isMuted) earlier.push(claim);
    }
    return earlier;
  }

  #end(connection: Connection): boolean {
    const claim = this.#claims.get(connection);
    if (!claim) return false;
    claim.cancelTimer?.();
    claim.turn.resolve();
    this.#claims.delete(connection);
    this.#giveTurns();
    return true;
  }

  #giveTurns(): void {
    for (const [connection, claim] of this.#claims) {
      const overlaps = ({ keys }: Claim) => [...claim.keys].some((key) => keys.has(key));
      if (claim.cancelTimer || this.#before(connection).some(overlaps)) continue;
      const turnMs = this.#turnsMs.get(connection) ?? FIRST_TURN_MS;
      claim.cancelTimer = this.#runtime.setTimer(() => {
        this.#turnsMs.set(connection, Math.min(2 * turnMs, LONGEST_TURN_MS));
        this.#end(connection);
      }, turnMs);
      claim.turn.resolve();
    }
  }
}
