// Writes to maps, and transactions. Each is checked whole before any of it is applied.
import { isKept } from '../log/append.ts';
import { markRemoved } from '../log/removal.ts';
import type { MapDraft } from '../maps/map-draft.ts';
import type { Extras } from '../maps/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import {
  channelLog,
  cursorOf,
  isBounded,
  isVolatile,
  requireGroup,
  requireReader,
  skipRemoved,
} from '../state/topic.ts';
import { MAX_MAP_BYTES, MAX_MAP_KEYS, TopicError, channelOf, destroyedMapError, detach } from '../wire/index.ts';
import { pack, toWireError, unpack } from '../wire/index.ts';
import type {
  ConnectionId,
  Encoded,
  Lease,
  StateBatch,
  StateReceipt,
  Step,
  StoredValues,
  ValueTraits,
} from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { openMap } from './maps.ts';
import { guardedFromOf, owns } from './membership.ts';
import { moveCursor, type ReaderScope } from './progress.ts';
import { emptyReceipt, findRoom, place } from './publish.ts';
import { takeOnce } from './sequence.ts';

/** Whether another session, which has had to run a write again, is to have this key first. */
export type IsClaimed = (mapId: string, key: string) => boolean;

type PublishStep = Extract<Step, { 0: 'publish' }>;
type Size = [count: number, bytes: number];

/** Settles a batch's writes in order, up to the first that read what has since changed, or must wait its turn. */
export function writeState(
  tx: WriteTransaction,
  id: string,
  connection: ConnectionId,
  batch: StateBatch,
  { isClaimed, isJournaled }: { isClaimed?: IsClaimed; isJournaled?: boolean },
): Promise<StateReceipt | null> {
  return takeOnce<StateReceipt>(tx, id, connection, batch, async (receipts) => {
    const maps: (MapDraft | undefined)[] = [];
    // A connected session has opened its maps on this engine. A journal's has not, and may know them only by name.
    for (const map of batch.maps) maps.push(await (isJournaled ? openMap(tx, map) : tx.maps.open(map)));
    return new BatchWriter(tx, connection.sessionId, batch, maps, receipts).run(isClaimed);
  });
}

function isOnValues(step: Step): step is Extract<Step, { 1: StoredValues }> {
  return step[0] === 'require' || step[0] === 'remove';
}

class BatchWriter {
  readonly #tx: WriteTransaction;
  readonly #sessionId: string;
  readonly #batch: StateBatch;
  readonly #maps: (MapDraft | undefined)[];
  readonly #values: Encoded[];
  readonly #nowMs: number;
  readonly #receipt: StateReceipt;
  /** Those of the session's unanswered batches, this one included. */
  readonly #receipts: StateReceipt[];
  /** They are appended at the end, as one segment for each channel. */
  readonly #publishes: PublishStep[] = [];
  /** By topic, the units and bytes that those will take. */
  #takenRoom = new Map<TopicDraft, Size>();
  #isDurable = false;

  constructor(
    tx: WriteTransaction,
    sessionId: string,
    batch: StateBatch,
    maps: (MapDraft | undefined)[],
    receipts: StateReceipt[],
  ) {
    this.#tx = tx;
    this.#sessionId = sessionId;
    this.#batch = batch;
    this.#maps = maps;
    this.#values = unpack(batch.values);
    this.#nowMs = tx.now();
    this.#receipt = { sequence: batch.sequence, count: 0, revision: tx.maps.nextRevision };
    this.#receipts = [...receipts, this.#receipt];
  }

  async run(isClaimed: IsClaimed | undefined): Promise<[receipt: StateReceipt, isDurable: boolean]> {
    const receipt = this.#receipt;
    for (const steps of this.#batch.writes) {
      // What no new run could mend comes first, and what a new run might not ask for comes last.
      let failure = this.#attempt(() => this.#checkStanding(steps));
      if (!failure && this.#isOutdated(steps, isClaimed)) {
        // Otherwise the tab would read an expired value again.
        for (const draft of this.#maps) draft?.expire(this.#nowMs);
        break;
      }
      failure ??= this.#attempt(() => this.#checkMaps(steps));
      if (!failure && steps.some(([kind]) => kind === 'publish')) failure = await this.#takeRoom(steps);
      if (failure) (receipt.failures ??= {})[receipt.count] = toWireError(failure);
      else for (const step of steps) this.#apply(step, steps);
      receipt.count++;
    }
    // Those of failed writes too, since a later read may name one.
    if (receipt.count && this.#maps.length) this.#tx.maps.takeRevisions(this.#batch.sizes.length);
    if (this.#publishes.length) await this.#appendPublishes();
    return [receipt, this.#isDurable];
  }

  #attempt(check: () => void): TopicError | undefined {
    try {
      check();
      return undefined;
    } catch (error) {
      if (error instanceof TopicError) return error;
      throw error;
    }
  }

  #checkStanding(steps: Step[]): void {
    for (const step of steps) {
      if (step[0] === 'publish') this.#tx.require(step[1]);
      else if (step[0] === 'commit') this.#checkCommit(step[1], step[2]);
      else if (step[0] === 'fence') this.#checkFence(step[1]);
      else if (isOnValues(step)) this.#checkValues(step[1]);
      else if (!this.#maps[step[1]]) throw destroyedMapError(this.#batch.maps[step[1]]!.name);
    }
  }

  #scopeOf({ topic, readerId, subscriberId }: Lease): ReaderScope {
    const draft = this.#tx.require(topic);
    return { tx: this.#tx, draft, reader: requireReader(draft, readerId), subscriberId };
  }

  #checkCommit(lease: Lease, offset: number): void {
    const { draft, reader, subscriberId } = this.#scopeOf(lease);
    const place = `channel ${lease.channel} of topic "${draft.record.name}"`;
    if (!owns(reader, subscriberId, lease.channel, lease.lease)) {
      throw new TopicError('NOT_OWNER', `The transaction was not stored: ${place} has moved to another member.`);
    }
    if (offset < cursorOf(draft, reader, lease.channel)) {
      throw new TopicError('CONFLICT', `The transaction was not stored: its element in ${place} is already committed.`);
    }
  }

  #checkFence({ topic, readerId, subscriberId, channel, lease }: Lease): void {
    const group = this.#tx.find(topic.name)?.readers.get(readerId);
    if (group && owns(group, subscriberId, channel, lease)) return;
    throw new TopicError('NOT_LEADER', `The transaction was not stored: the leader's term ${lease} has ended.`);
  }

  #checkValues({ topic, channel, offsets, group: name, isGuarded }: StoredValues): void {
    const draft = this.#tx.require(topic);
    const log = channelLog(draft, channel);
    const group = name === undefined ? undefined : requireGroup(draft, name);
    const from = Math.max(log.head.offset, group ? cursorOf(draft, group, channel) : 0);
    if (offsets.some((offset) => offset < from || offset >= log.tail.offset || skipRemoved(log, offset) > offset)) {
      throw new TopicError('CONFLICT', `A value has left topic "${topic.name}".`);
    }
    if (isGuarded && offsets.some((offset) => offset < guardedFromOf(group!, channel))) {
      throw new TopicError('NOT_OWNER', `An earlier release may hold a value of topic "${topic.name}".`);
    }
  }

  #isOutdated(steps: Step[], isClaimed: IsClaimed | undefined): boolean {
    return steps.some((step) => {
      if (step[0] === 'set' || step[0] === 'delete') return isClaimed?.(this.#batch.maps[step[1]]!.id, step[2]);
      if (step[0] !== 'read') return false;
      const [, map, key, read] = step;
      const revision = this.#maps[map]!.revisionOf(key, this.#nowMs);
      if (typeof read === 'number') return revision !== read;
      const receipt = this.#receipts.find(({ sequence }) => sequence === read[0]);
      return !receipt || revision !== receipt.revision + read[1];
    });
  }

  /** A write sets or deletes each key at most once. */
  #checkMaps(steps: Step[]): void {
    const growth = new Map<MapDraft, Size>();
    for (const step of steps) {
      if (step[0] !== 'expect' && step[0] !== 'set' && step[0] !== 'delete') continue;
      const draft = this.#maps[step[1]]!;
      const key = step[2];
      if (step[0] === 'expect') {
        const revision = draft.revisionOf(key, this.#nowMs);
        if (revision === step[3]) continue;
        throw new TopicError(
          'CONFLICT',
          `Map "${draft.record.name}": "${key}" is at revision ${revision}, not ${step[3]}.`,
        );
      }
      const old = draft.contents.entries.get(key);
      let [count, bytes] = growth.get(draft) ?? [0, 0];
      if (old) [count, bytes] = [count - 1, bytes - key.length - old.bytes];
      if (step[0] === 'set') [count, bytes] = [count + 1, bytes + key.length + this.#batch.sizes[step[3]]!];
      growth.set(draft, [count, bytes]);
    }
    for (const [{ record, contents }, [count, bytes]] of growth) {
      const hasTooManyKeys = contents.entries.size + count > MAX_MAP_KEYS;
      if (!hasTooManyKeys && contents.bytes + bytes <= MAX_MAP_BYTES) continue;
      const limit = hasTooManyKeys ? '100,000 keys' : '64 MiB';
      throw new TopicError('TOO_LARGE', `Map "${record.name}" would pass its limit of ${limit}. Delete some keys.`);
    }
  }

  async #takeRoom(steps: Step[]): Promise<TopicError | undefined> {
    const taken = new Map(this.#takenRoom);
    for (const step of steps) {
      if (step[0] !== 'publish') continue;
      const [, topic, orderKey, index, cost] = step;
      const draft = this.#tx.require(topic);
      if (!isBounded(draft)) continue;
      const { channelCount, elementCalculator } = draft.record.settings;
      const [units, bytes] = taken.get(draft) ?? [0, 0];
      const needed: Size = [units + (elementCalculator === 'fixed' ? 1 : cost), bytes + this.#batch.sizes[index]!];
      const room = await findRoom(this.#tx, draft, ...needed);
      if (room.units <= units || room.bytes <= bytes) {
        return new TopicError('TOPIC_FULL', `Topic "${topic.name}" is full. Consume from it, or raise its capacity.`);
      }
      if (isKept(draft, channelOf(orderKey, channelCount))) taken.set(draft, needed);
    }
    this.#takenRoom = taken;
    return undefined;
  }

  #apply(step: Step, write: Step[]): void {
    if (step[0] === 'read' || step[0] === 'expect' || step[0] === 'fence') return;
    if (isOnValues(step)) {
      const [kind, { topic, channel, offsets }] = step;
      if (kind === 'remove') markRemoved(this.#tx.require(topic), channel, offsets);
      this.#isDurable ||= kind === 'remove';
      return;
    }
    if (step[0] === 'publish') return void this.#publishes.push(step);
    if (step[0] === 'commit') {
      const [, lease, offset] = step;
      const scope = this.#scopeOf(lease);
      if (offset >= cursorOf(scope.draft, scope.reader, lease.channel)) moveCursor(scope, lease.channel, offset + 1);
      this.#isDurable ||= !isVolatile(scope.draft);
      // A full disk puts a lone commit off. One that is part of more must be stored with the rest.
      scope.draft.needsSpace ||=
        !isVolatile(scope.draft) && write.some(([kind]) => kind === 'set' || kind === 'delete');
      return;
    }
    const draft = this.#maps[step[1]]!;
    draft.isRequested = true;
    this.#isDurable ||= !draft.isVolatile;
    if (step[0] === 'delete') return draft.delete(step[2]);
    if (step[0] === 'clear') return draft.contents.entries.forEach((_, key) => draft.delete(key));
    const [, , key, index, traits] = step;
    const revision = this.#receipt.revision + index;
    draft.set(key, detach(this.#values[index]!), this.#batch.sizes[index]!, revision, this.#extrasFor(traits));
  }

  #extrasFor(traits: ValueTraits | undefined): Extras | undefined {
    if (!traits) return undefined;
    return {
      ...(traits.expiryMs && { expiry: [this.#nowMs, traits.expiryMs] }),
      ...(traits.ephemeral && { ownerId: this.#sessionId }),
      ...(traits.hasBlob && { hasBlob: true }),
    };
  }

  async #appendPublishes(): Promise<void> {
    const byTopic = new Map<string, PublishStep[]>();
    const runs: PublishStep[][] = [];
    for (const step of this.#publishes) {
      const { id } = step[1];
      if (!byTopic.has(id)) byTopic.set(id, []);
      byTopic.get(id)!.push(step);
      if (runs.at(-1)?.[0]![1].id === id) runs.at(-1)!.push(step);
      else runs.push([step]);
    }
    const gather = (steps: PublishStep[]) => ({
      topicName: steps[0]![1].name,
      values: pack(steps.map((step) => this.#values[step[3]]!)),
      sizes: steps.map((step) => this.#batch.sizes[step[3]]!),
    });
    for (const steps of byTopic.values()) {
      const draft = this.#tx.require(steps[0]![1]);
      const batch = { ...gather(steps), orderKeys: steps.map((step) => step[2]), costs: steps.map((step) => step[4]) };
      await place(this.#tx, draft, batch, unpack(batch.values), emptyReceipt(0, 0), {
        units: Infinity,
        bytes: Infinity,
      });
      this.#isDurable ||= !isVolatile(draft);
    }
    for (const run of runs) this.#tx.deliver(gather(run));
  }
}
