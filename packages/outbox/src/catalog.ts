import { ignore } from '@tabtopics/common/waiting';
import type { NamedTopic, StoredElement } from 'tabtopics';
import { offsetOf } from './log-steps.ts';
import { oldestFirst } from './order.ts';
import { KEPT_OUTCOMES, type Outcomes } from './outcomes.ts';
import { GROUP, enqueuedAtOf, errorOf, idOf, type Entry, type Letter } from './records.ts';
import { channelsOf, readFirst, scan, type Storage } from './storage.ts';
import { shared } from './waiting.ts';

/** Where a pending value or a dead letter is, and what is needed of it without reading it. */
export interface Ref {
  readonly id: string;
  /** That of the pending element, which unlike the value's is new after each redrive. */
  readonly elementId: string;
  readonly channel: number;
  readonly offset: number;
  readonly enqueuedAt: number;
  readonly attempts: number;
  readonly replaceKey: string | undefined;
  readonly ledger?: string;
  readonly expiresAt?: number;
  readonly isRedriven?: boolean;
  /** Only a dead letter has these. Letters are listed in the order of `firstOffset`. */
  readonly error?: string;
  readonly firstOffset?: number;
}

export function pendingRef(element: StoredElement<Entry<unknown>>): Ref {
  const { id: elementId, channel, attempts, value: entry } = element;
  const { replaceKey, ledger, expiresAt } = entry;
  const [id, offset, enqueuedAt] = [idOf(element), offsetOf(element), enqueuedAtOf(element)];
  const isRedriven = entry.enqueuedAt !== undefined;
  return { id, elementId, channel, offset, enqueuedAt, attempts, replaceKey, ledger, expiresAt, isRedriven };
}

function letterRef(letter: Letter<unknown>, offset: number): Ref {
  const { id: elementId, attempts, firstPosition, value } = letter;
  const firstOffset = firstPosition ? offsetOf({ position: firstPosition }) : offset;
  const [id, enqueuedAt, error] = [idOf(letter), enqueuedAtOf(letter), errorOf(letter)];
  return { id, elementId, channel: 0, offset, enqueuedAt, attempts, replaceKey: value.replaceKey, error, firstOffset };
}

/** Sets of refs by a key. */
class Groups<K> extends Map<K, Set<Ref>> {
  add(key: K | undefined, ref: Ref): void {
    if (key !== undefined) this.set(key, (this.get(key) ?? new Set<Ref>()).add(ref));
  }

  remove(key: K | undefined, ref: Ref): void {
    const refs = this.get(key!);
    if (refs?.delete(ref) && !refs.size) this.delete(key!);
  }
}

/** The refs of one topic. Each channel's are in the order of their offsets. */
class Refs {
  /** By element id, in the order of adding. */
  readonly all = new Map<string, Ref>();
  /** Release 276b0d1 leaves two for one value if a redrive is cut short. */
  readonly byId = new Groups<string>();
  readonly byReplaceKey = new Groups<string>();
  readonly byChannel = new Groups<number>();
  /** By channel, the offset after the last record read. */
  readonly ends = new Map<number, number>();
  /** A new object after each change. */
  version = {};

  find(id: string): Ref[] {
    return [...(this.byId.get(id) ?? [])];
  }

  add(ref: Ref): void {
    this.remove(ref.elementId);
    this.version = {};
    this.all.set(ref.elementId, ref);
    this.byId.add(ref.id, ref);
    this.byReplaceKey.add(ref.replaceKey, ref);
    this.byChannel.add(ref.channel, ref);
  }

  remove(elementId: string): void {
    const ref = this.all.get(elementId);
    if (!ref) return;
    this.version = {};
    this.all.delete(elementId);
    this.byId.remove(ref.id, ref);
    this.byReplaceKey.remove(ref.replaceKey, ref);
    this.byChannel.remove(ref.channel, ref);
  }

  removeBefore(channel: number, offset: number): void {
    for (const ref of this.byChannel.get(channel) ?? []) {
      if (ref.offset >= offset) break;
      this.remove(ref.elementId);
    }
  }
}

/**
 * This tab's index of the pending values and dead letters. It is made from the topics, and not kept in a map, because
 * tabs of release 276b0d1 change those too. An update reads only what is new. The pending half is built on first use.
 */
export class Catalog {
  pending = new Refs();
  readonly dead = new Refs();
  /** Hears of each ref that is added. */
  onAdded: (ref: Ref) => void = ignore;
  readonly #storage: Storage<unknown>;
  readonly #outcomes: Outcomes;
  readonly #update = shared(() => this.#read());
  #isPendingWanted = false;
  #hasMissedRemovals = false;

  constructor(storage: Storage<unknown>, outcomes: Outcomes) {
    this.#storage = storage;
    this.#outcomes = outcomes;
    // A value that leaves from the middle of the queue gets an outcome, or else a dead letter.
    outcomes.subscribe((added) => {
      if (added.length >= KEPT_OUTCOMES) this.noteGap();
      for (const [id] of added) for (const ref of this.pending.find(id)) this.pending.remove(ref.elementId);
    });
  }

  /** Outcomes may have come and gone unseen. */
  noteGap(): void {
    this.#hasMissedRemovals = true;
  }

  /** Takes in all that was stored before the call. */
  update(): Promise<void> {
    this.#isPendingWanted = true;
    return this.#update();
  }

  updateDead(): Promise<void> {
    return this.#update();
  }

  /** In this order a value that moves between the topics is seen in one or both. It is all applied in one step. */
  async #read(): Promise<void> {
    const { pending, dead } = this.#storage;
    const isRebuilding = this.#hasMissedRemovals;
    const refs = isRebuilding ? new Refs() : this.pending;
    const channels = this.#isPendingWanted ? channelsOf(this.#storage) : [];
    this.#hasMissedRemovals = false;
    try {
      const fronts = await Promise.all(
        [...refs.byChannel.keys()].map(async (channel) => [channel, await readFirst(this.#storage, channel)] as const),
      );
      const head = this.dead.all.size ? await dead.browse(0, { max: 1 }) : undefined;
      const records = await readNew(dead, 0, this.dead, undefined, (element) => {
        return 'removed' in element.value ? element.value : letterRef(element.value, offsetOf(element));
      });
      const added = await Promise.all(channels.map((channel) => readNew(pending, channel, refs, GROUP, withoutValue)));

      this.pending = refs;
      for (const [channel, front] of fronts) refs.removeBefore(channel, front ? offsetOf(front) : Infinity);
      if (head) this.dead.removeBefore(0, head[0] ? offsetOf(head[0]) : Infinity);
      for (const record of records.items) {
        if ('removed' in record) for (const elementId of record.removed) this.dead.remove(elementId);
        else this.#add(this.dead, record);
        if ('elementId' in record) refs.remove(record.elementId);
      }
      this.dead.ends.set(0, records.end);
      const elements = added.map(({ items }) => items).filter((items) => items.length);
      for (const element of elements.length > 1 ? oldestFirst(elements) : (elements[0] ?? [])) {
        if (!this.#outcomes.get(idOf(element))) this.#add(refs, pendingRef(element));
      }
      added.forEach(({ end }, channel) => refs.ends.set(channel, end));
    } catch (error) {
      this.#hasMissedRemovals ||= isRebuilding;
      throw error;
    }
  }

  #add(refs: Refs, ref: Ref): void {
    refs.add(ref);
    this.onAdded(ref);
  }
}

function withoutValue(element: StoredElement<Entry<unknown>>): StoredElement<Entry<unknown>> {
  element.value = { ...element.value, value: undefined };
  return element;
}

async function readNew<T, U>(
  topic: NamedTopic<T>,
  channel: number,
  refs: Refs,
  group: string | undefined,
  pick: (element: StoredElement<T>) => U,
): Promise<{ items: U[]; end: number }> {
  const items: U[] = [];
  let end = refs.ends.get(channel) ?? 0;
  for await (const page of scan(topic, channel, { from: end, group })) {
    for (const element of page) items.push(pick(element));
    end = offsetOf(page.at(-1)!) + 1;
  }
  return { items, end };
}
